"""A run as ONNX, and the check that little was lost on the way."""

from typing import Any

import numpy as np

from falldl import metrics
from falldl.datasets.windows import Windows
from falldl.graphs.quantising import calibration_windows, quantise
from falldl.graphs.tracing import is_network, to_onnx
from falldl.runtime.model import ExportedModel, Scorer
from falldl.training.runs.run import Run
from falldl.training.splitting.folds import Fold


def convert(run: Run, fold: Fold) -> dict[str, ExportedModel]:
    """Give a run's `fp32` form and, for a network, its `int8` form."""
    graphs = {"fp32": to_onnx(run.detector, run.provenance)}
    if is_network(run.detector):
        graphs["int8"] = quantise(graphs["fp32"], calibration_windows(fold.train))
    return {kind: ExportedModel(graph.SerializeToString(), str(run.path)) for kind, graph in graphs.items()}


def compare(run: Run, exported: dict[str, ExportedModel], windows: Windows, max_drop: float) -> dict[str, Any]:
    models: dict[str, Scorer] = {"torch": run.detector, **exported}
    scores = {kind: model.score(windows.x) for kind, model in models.items()}
    found = {kind: metrics.scores(windows.is_fall, score, exported["fp32"].threshold) for kind, score in scores.items()}
    quality = "accuracy" if found["torch"]["gmean"] is None else "gmean"
    drop = max(found["torch"][quality] - found[kind][quality] for kind in exported)
    return {
        **found,
        "max_score_difference": {kind: float(np.abs(scores[kind] - scores["torch"]).max()) for kind in exported},
        "drop": drop,
        "max_drop": max_drop,
        "passed": drop <= max_drop,
    }
