"""Run prepare, fit, export and bench on simulated signals, with no download."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from falldl.cli import options
from falldl.common.console import note, warn

RENEW = "To renew it, run: falldl prepare simulated --force"
REAL_DATA = """For real data:
  falldl prepare sisfall PATH    (or: falldl prepare sisfall --download)
  falldl fit --config sisfall_cnn.yaml --out runs/sisfall
  falldl test runs/sisfall
  falldl export runs/sisfall --out runs/sisfall/export
  falldl bench runs/sisfall/export/model.int8.onnx"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("runs/demo"), help="default: runs/demo")


def run(args: Namespace) -> dict[str, Any]:
    note("1/4 prepare: simulating subjects")
    from falldl import metrics
    from falldl.common.errors import FalldlError
    from falldl.datasets.prepare import load_dataset
    from falldl.export.folder import export_model
    from falldl.export.latency import measure_latency
    from falldl.runtime.model import ExportedModel
    from falldl.signals.windows import smv
    from falldl.training.fitting.fit import fit
    from falldl.training.runs.run import MANIFEST, read_run

    dataset = load_dataset("simulated")
    if all(entry["impact_s"] is None for entry in dataset.index):
        warn(f"{dataset.path} is from an earlier release, and has no labelled impacts. {RENEW}")
    if (args.out / MANIFEST).exists() and read_run(args.out).config.data.dataset != ["simulated"]:
        raise FalldlError(f"{args.out} holds a run that is not a demo. Choose another --out.")
    note("2/4 fit")
    fitted = fit("simulated_cnn.yaml", args.out, overwrite=True)
    note("3/4 export")
    exported = export_model(args.out, args.out / "export", max_drop=0.02)  # one window is 0.014 of this small test
    note("4/4 bench")
    fold = fitted.fold()
    train_peaks, test_peaks = (smv(part.x, 1).max(1) for part in (fold.train, fold.test))
    return {
        "simulated": True,
        "out": str(args.out),
        "positions": dataset.counts(),
        "peak_threshold": metrics.scores(
            fold.test.is_fall, test_peaks, metrics.best_threshold(fold.train.is_fall, train_peaks)
        ),
        "test": fitted.metrics["test"],
        "int8": exported["int8"],
        "passed": exported["passed"],
        "bench": measure_latency(ExportedModel.load(args.out / "export" / "model.int8.onnx")),
    }


def show(result: dict[str, Any]) -> None:
    print("Scores on unseen subjects. The signals are SIMULATED: the figures say nothing about real people.")
    options.print_scores(
        {"peak threshold": result["peak_threshold"], "CNN": result["test"], "CNN, int8": result["int8"]}
    )
    print("int8: {bytes:,} bytes, {p50_us:.0f} µs a window on {cpu}".format(**result["bench"]))
    print(f"Report: {Path(result['out'], 'report.html')}\n\n{REAL_DATA}")
