"""A run as ONNX, and the check that little was lost on the way."""

from typing import Any, NamedTuple

import numpy as np
import onnx

from falldl import metrics
from falldl.common.console import note
from falldl.datasets.windows import Windows, join
from falldl.graphs.quantising import calibration_windows, may_stay_float, quantise
from falldl.graphs.tracing import is_network, to_onnx
from falldl.runtime.model import ExportedModel, Scorer
from falldl.training.runs.run import Run
from falldl.training.splitting.folds import Fold

MOST_CHECKED = 2000
MOST_CHANGED, FEW_CHANGED = 0.01, 2  # decisions: as a share, and as a count that chance may give
LEAST_GAIN = 0.8  # a float layer is slow, so it must cut the error to this share


class Attempt(NamedTuple):
    error: float
    changed: int
    in_float: list[int]
    graph: onnx.ModelProto


def convert(run: Run, fold: Fold) -> dict[str, ExportedModel]:
    """Give a run's `fp32` form and, for a network, its `int8` form."""
    graphs = {"fp32": to_onnx(run.detector, run.provenance)}
    if is_network(run.detector):
        graphs["int8"] = carefully_quantised(graphs["fp32"], fold)
    return {kind: ExportedModel(graph.SerializeToString(), str(run.path)) for kind, graph in graphs.items()}


def carefully_quantised(graph: onnx.ModelProto, fold: Fold) -> onnx.ModelProto:
    """While int8 decides too differently on the training and validation windows, keep its worst layer in float."""
    calibration, known = calibration_windows(fold.train), join([fold.validation, fold.train])
    windows = known.x[:: 1 + len(known) // MOST_CHECKED]
    exact = ExportedModel(graph.SerializeToString())
    expected = exact.score(windows)

    def attempt(in_float: list[int]) -> Attempt:
        small = quantise(graph, calibration, in_float)
        scores = ExportedModel(small.SerializeToString()).score(windows)
        changed = metrics.alarms(scores, exact.threshold) != metrics.alarms(expected, exact.threshold)
        return Attempt(float(np.abs(scores - expected).mean()), int(changed.sum()), in_float, small)

    best = attempt([])
    while best.changed > max(FEW_CHANGED, MOST_CHANGED * len(windows)):
        places = [place for place in may_stay_float(graph) if place not in best.in_float]
        tried = [attempt([*best.in_float, place]) for place in places] if len(places) > 1 else []
        better = min(tried, key=lambda one: one.error, default=best)
        if better.error >= LEAST_GAIN * best.error:
            break
        best = better
    if best.in_float:
        numbers = ", ".join(str(place + 1) for place in sorted(best.in_float))
        note(f"int8 changed too many decisions on the training windows, so these layers stay in float: {numbers}.")
    return best.graph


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
