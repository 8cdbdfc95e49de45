"""Deciding before the impact, and what a gyroscope gains: python benchmarks/preimpact.py [TABLE...]

The same command goes on after a stop. Figures "at" a specificity or a rate of triggers are read off the test
recordings' own curve, by hindsight. The others are at the threshold that the fit chose on its validation people.
"""

import argparse
from pathlib import Path

import numpy as np

import falldl
from falldl import metrics
from falldl.common.console import print_table
from falldl.common.files import read_json, write_json
from falldl.export.folder import load_exported
from falldl.runtime import events
from falldl.runtime.descent import DescentRule
from falldl.training.splitting.sources import recordings_of

SEEDS, SPECIFICITY, PER_DAY = (0, 1, 2), 0.97, 15
SENSORS = {"acc": ["acc"], "acc, gyro": ["acc", "gyro"]}
WITH_FALLS = ("sisfall", "umafall", "erciyes", "fallalld")
LEFT_OUT, EVERYDAY = ("fallalld", "sisfall"), "hapt"


def fitted(config, folder, changes):
    return falldl.load_run(folder) if (folder / "run.json").exists() else falldl.fit(config, folder, changes)


def replayed(model, recordings):
    return [events.replay(model, recording) for recording in recordings]


def in_time(model, replays, threshold):
    return events.event_scores(model, replays, threshold)["lead"]["in_time"]


def lead_figures(model, recordings):
    replays = replayed(model, recordings)
    own = events.event_scores(model, replays, model.threshold)
    highest = np.array([one.highest_score() for one in replays if not one.impacts], np.float32)
    hindsight = metrics.threshold_for_specificity(highest, SPECIFICITY)
    found = {"in time": own["lead"]["in_time"], "specificity": own["specificity"], "lead, s": own["lead"]["median_s"]}
    return found | {f"in time at {SPECIFICITY}": in_time(model, replays, hindsight)}


def before(name, seed, folder):
    """On SisFall's unseen people, and on UMAFall's waist, whose sensor runs at 20 Hz."""
    changes = {"data.dataset": "sisfall", "data.sensors": SENSORS[name], "seed_everything": seed}
    run = fitted("preimpact.yaml", folder, changes)
    model, tested = run.detector, list(recordings_of(run.fold().test))
    outside = falldl.load_dataset("umafall").with_gyro().recordings(["waist"])
    return {
        "SisFall": lead_figures(model, tested),
        "SisFall, the rule": lead_figures(DescentRule(model.spec, model.trigger), tested),
        "UMAFall": lead_figures(model, outside),
    }


def after(name, seed, folder):
    changes = {"data.dataset": "sisfall", "data.sensors": SENSORS[name], "seed_everything": seed}
    run = fitted("portable.yaml", folder, changes | {"data.epoch_windows": 4096})
    windows = falldl.cut_windows(falldl.load_dataset("umafall").with_gyro().recordings(["waist"]), run.detector.spec)
    outside = metrics.scores(windows.is_fall, run.detector.score(windows.x), run.detector.threshold)
    return {"SisFall": {"G": run.metrics["test"]["gmean"]}, "UMAFall": {"G": outside["gmean"]}}


def everyday(left_out, seed, folder):
    """Train on all else, and test the int8 model on falls and hours that were left out."""
    changes = {"data.dataset": [one for one in WITH_FALLS if one != left_out], "data.sensors": ["acc"]}
    model = load_exported(fitted("preimpact.yaml", folder, changes | {"data.split": "none", "seed_everything": seed}))
    falls, hours = (replayed(model, falldl.load_dataset(one).recordings(["waist"])) for one in (left_out, EVERYDAY))
    budgeted = events.threshold_for_budget(model, falldl.load_dataset(EVERYDAY), PER_DAY / 24)
    found = {"in time": in_time(model, falls, model.threshold)}
    found["triggers a day"] = events.event_scores(model, hours, model.threshold)["false_alarms_per_day"]
    return {f"{left_out} and {EVERYDAY}": found | {f"in time at {PER_DAY} a day": in_time(model, falls, budgeted)}}


def measured(table, name, seed, out):
    folder = out / f"{table.__name__} {name} {seed}"
    if not (folder / "measured.json").exists():
        write_json(folder / "measured.json", table(name, seed, folder))
    return read_json(folder / "measured.json")


def spread(values):
    form = ".0f" if max(values) > 2 else ".3f"
    return f"{np.mean(values):{form}} ({min(values):{form}} to {max(values):{form}})"


TABLES = {"before": (before, SENSORS), "after": (after, SENSORS), "everyday": (everyday, LEFT_OUT)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--out", type=Path, default=Path("runs/preimpact_benchmark"))
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS)
    args = parser.parse_args()
    for table, names in map(TABLES.get, args.tables):
        results = {name: [measured(table, name, seed, args.out) for seed in args.seeds] for name in names}
        print_table(
            [
                {"variant": name, "tested on": place} | {key: spread([s[place][key] for s in seeds]) for key in figures}
                for name, seeds in results.items()
                for place, figures in seeds[0].items()
            ]
        )
