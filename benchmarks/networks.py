"""Which network should I use? python benchmarks/networks.py [--models NAME...]. The same command goes on after a stop.

Every model gets the same data, augmentation and steps, and the threshold that raises the same false alarms in everyday
recordings which are neither trained on nor reported. With FALLDL_PLUGINS set, --models takes your own network too.
"""

import argparse
from pathlib import Path

import numpy as np

import falldl
from falldl.common.console import print_table
from falldl.common.files import read_json, write_csv, write_json
from falldl.export.folder import load_exported
from falldl.firmware.cost import Cost
from falldl.reports import plots
from falldl.runtime import events
from falldl.runtime.model import window_scores

ZOO = ("lstm", "gru", "cnn_lstm", "tcn", "resnet", "inception", "separable", "transformer")
RECIPE = {
    "extends": "portable.yaml",
    "data": {"position": "waist", "support": ["dsads"], "balance": "sources", "epoch_windows": 4096},
}
SETTINGS = {
    "cnn4": {"model.lr": 1e-2},
    "forest": {"model.features": "motion", "data.drawn_windows": 8192, "model.trees": 30, "model.max_depth": 8},
}
LEFT_OUT, FOR_THRESHOLD, EVERYDAY = ("umafall", "erciyes"), ("motionsense", "hapt"), ("selfback",)
POSITIONS, PER_DAY = ("waist", "pocket", "thigh"), 10


def recordings(names, positions=POSITIONS):
    return (recording for name in names for recording in falldl.load_dataset(name).recordings(positions))


def streamed(model, names, positions=POSITIONS):
    return events.event_scores(
        model, [events.replay(model, one) for one in recordings(names, positions)], model.threshold
    )


def measure(name, seed, folder):
    changes = {"model": name, "seed_everything": seed} | SETTINGS.get(name, {})
    is_fitted = (folder / "run.json").exists()
    run = falldl.load_run(folder) if is_fitted else falldl.fit(RECIPE, folder, changes)
    model = load_exported(run)
    found = {"G": window_scores(model, run.fold().test)["gmean"]}
    found["lost in G"] = run.metrics["test"]["gmean"] - found["G"]
    cost = Cost.measure(model, "cortex-m4").report()
    model.threshold = events.threshold_for_budget(model, recordings(FOR_THRESHOLD), PER_DAY / 24)
    found["caught"] = float(np.mean([streamed(model, [one], ["waist"])["sensitivity"] for one in LEFT_OUT]))
    found["a day"] = 24 * streamed(model, EVERYDAY)["false_alarms_per_hour"]
    return found | {key: cost[key] for key in ("flash_bytes", "ram_bytes", "instructions", "passed")}


def measured(name, seed, out):
    folder = out / f"{name} {seed}"
    if not (folder / "measured.json").exists():
        write_json(folder / "measured.json", measure(name, seed, folder))
    return read_json(folder / "measured.json")


def summary(name, seeds):
    def spread(key, form):
        values = [seed[key] for seed in seeds]
        return f"{np.mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"

    def most(key):
        return max(seed[key] for seed in seeds)

    return {
        "model": name,
        "G on unseen people": spread("G", ".3f"),
        "falls caught, left out": spread("caught", ".2f"),
        "false alarms a day": spread("a day", ".0f"),
        "flash, kB": f"{most('flash_bytes') / 1000:.1f}",
        "RAM, kB": f"{most('ram_bytes') / 1000:.1f}",
        "M4 instructions": f"{round(most('instructions'), -3):,}",
        "most G lost by int8": f"{most('lost in G'):.4f}",
    }


def quality_against_cost(results):
    figure, panels = plots.canvas(10, 4.2, columns=2, sharey=True)
    costs = {"instructions": "thousands of instructions a window, Cortex-M4", "flash_bytes": "flash, kB"}
    for panel, (key, label) in zip(panels, costs.items()):
        for number, (name, seeds) in enumerate(results.items()):
            cost, caught = np.mean([seed[key] for seed in seeds]) / 1000, np.array([seed["caught"] for seed in seeds])
            reach = [[caught.mean() - caught.min()], [caught.max() - caught.mean()]]
            panel.errorbar(cost, caught.mean(), np.clip(reach, 0, 1), fmt="os"[number // 10 % 2], capsize=2, label=name)
        panel.set(xlabel=label, xlim=(0, None))
    panels[0].set(ylabel="falls caught in datasets left out")
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, loc="outside right upper")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/networks"))
    parser.add_argument("--models", nargs="+", default=["cnn4", "portable", *ZOO, "forest"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    args = parser.parse_args()
    results = {name: [measured(name, seed, args.out) for seed in args.seeds] for name in args.models}
    rows = [{"model": name, "seed": seed} | one for name in results for seed, one in zip(args.seeds, results[name])]
    write_csv(args.out / "networks.csv", rows)
    plots.save(quality_against_cost(results), args.out / "networks.png")
    print_table([summary(name, seeds) for name, seeds in results.items()])
    if failed := {row["model"] for row in rows if not row["passed"]}:
        raise SystemExit(f"The C of {', '.join(sorted(failed))} failed its checks on the core.")
