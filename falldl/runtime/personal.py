"""Adapting a detector to one wearer, from their ordinary activity alone (after Medrano et al. 2016).

A bounded table holds the second around each of the wearer's most fall-like movements. A window near one
of them gets the lowest score, and the surer the general model is, the nearer it must be. The filter is
appended to the ONNX graph, so the file runs anywhere.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import onnx
from onnx import helper, numpy_helper

from falldl.common.errors import FalldlError
from falldl.runtime.model import INPUT, OUTPUT, ExportedModel
from falldl.signals.trigger import format_version
from falldl.signals.windows import WindowSpec

MAX_ROWS = 256
SPAN_S, BIN_S = 0.5, 0.04  # a signature is each axis's mean in bins over this span on either side of the peak
# The radius, a root mean square, is for a window that only just raises an alarm.
MIN_RADIUS_G, MAX_RADIUS_G = 0.3, 0.475
RADIUS_IN_SPACINGS = 2.8
SHRINK = 0.085  # the share of the radius lost each time the model's doubt falls by a factor of e
LEAST_DOUBT = 1e-3
PREFIX = "personal/"
GENERAL_SCORE = f"{PREFIX}general_score"


@dataclass(frozen=True)
class Filter:
    """Signatures, a row each, with the general model's score for each and the distance that counts as alike."""

    table: np.ndarray
    scores: np.ndarray
    radius_g: float
    bins: np.ndarray  # (length, bins): a window times this is its signature
    floor: float
    doubt: np.ndarray  # (a, b): the model's doubt is a - b * score, from 1 at the threshold down to LEAST_DOUBT

    @classmethod
    def empty(cls, model: ExportedModel) -> "Filter":
        bins, threshold = bin_weights(model.spec), model.threshold
        doubt = np.full(2, 1 / (1 - threshold)) if 0 < threshold < 1 else np.array([LEAST_DOUBT**0.5, 0])
        table = np.empty((0, model.spec.shape[0] * bins.shape[1]), np.float32)
        return cls(table, np.empty(0), MIN_RADIUS_G, bins, 0.0 if threshold > 0 else threshold - 1, doubt)


def bin_weights(spec: WindowSpec) -> np.ndarray:
    width = max(1, round(BIN_S * spec.rate_hz))
    offsets = np.arange(-spec.half, spec.half + 1)
    member = np.floor_divide(offsets + width // 2, width)
    weights = member[:, None] == np.unique(member[np.abs(offsets) <= SPAN_S * spec.rate_hz])
    return (weights / weights.sum(0)).astype(np.float32)


def split_filter(model: ExportedModel) -> tuple[onnx.ModelProto, Filter | None]:
    """Take a model apart into the general graph and its wearer's filter, if it has one."""
    proto = onnx.load_from_string(model.content)
    graph = proto.graph
    own = {
        t.name.removeprefix(PREFIX): numpy_helper.to_array(t) for t in graph.initializer if t.name.startswith(PREFIX)
    }
    if not own:
        return proto, None
    for items in (graph.node, graph.initializer):
        kept = [item for item in items if not item.name.startswith(PREFIX)]
        del items[:]
        items.extend(kept)
    rename(graph, GENERAL_SCORE, OUTPUT)
    doubt = np.array([own["a"], own["b"]])
    return proto, Filter(own["table"], own["scores"], float(own["radius"]), own["bins"], float(own["floor"]), doubt)


def rename(graph: onnx.GraphProto, old: str, new: str) -> None:
    for node in graph.node:
        node.output[:] = [new if name == old else name for name in node.output]


def with_filter(general: onnx.ModelProto, wearer: Filter) -> None:
    graph = general.graph
    rename(graph, OUTPUT, GENERAL_SCORE)
    constants = {"table": wearer.table, "scores": wearer.scores, "radius": wearer.radius_g, "bins": wearer.bins}
    constants |= {"floor": wearer.floor, "a": wearer.doubt[0], "b": wearer.doubt[1]}
    constants |= {"least_doubt": LEAST_DOUBT, "one": 1, "shrink": SHRINK * wearer.radius_g}
    graph.initializer.extend(
        numpy_helper.from_array(np.asarray(v, np.float32), PREFIX + k) for k, v in constants.items()
    )
    graph.initializer.append(numpy_helper.from_array(np.array([0, 1, -1]), f"{PREFIX}row"))
    steps: list[tuple[str, str, str, dict]] = [
        ("MatMul", f"{INPUT} bins", "binned", {}),
        ("Reshape", "binned row", "signature", {}),
        ("Sub", "signature table", "gap", {}),
        ("Mul", "gap gap", "square", {}),
        ("ReduceMean", "square", "mean", {"axes": [2], "keepdims": 0}),
        ("ReduceMin", "mean", "least", {"axes": [1], "keepdims": 0}),
        ("Sqrt", "least", "distance", {}),
        ("Mul", "b general_score", "certainty", {}),
        ("Sub", "a certainty", "any_doubt", {}),
        ("Clip", "any_doubt least_doubt one", "doubt", {}),
        ("Log", "doubt", "log_doubt", {}),
        ("Mul", "shrink log_doubt", "lost", {}),
        ("Add", "radius lost", "reach", {}),
        ("Less", "distance reach", "familiar", {}),
        ("Where", "familiar floor general_score", OUTPUT, {}),
    ]
    for operator, inputs, output, attributes in steps:
        *sources, target = (name if name in (INPUT, OUTPUT) else PREFIX + name for name in (*inputs.split(), output))
        if "axes" in attributes and general.opset_import[0].version >= 18:  # from then on, they are an input
            sources.append(f"{PREFIX}{output}_axes")
            graph.initializer.append(numpy_helper.from_array(np.array(attributes.pop("axes"), np.int64), sources[-1]))
        graph.node.append(helper.make_node(operator, sources, [target], PREFIX + output, **attributes))


def personalize(
    model: ExportedModel, batches: Iterable[np.ndarray], radius_g: float | None = None
) -> tuple[bytes, dict[str, int]]:
    """Add batches of a wearer's windows to a model's table. Returns the new file, and counts."""
    if radius_g is not None and not 0 < radius_g < 10:
        raise FalldlError(f"A radius of {radius_g} g is not between 0 and 10. Leave it out to have it chosen.")
    if format_version(model.spec, model.trigger) > 1:
        raise FalldlError(
            f"A wearer's filter is for centred windows of acceleration around a peak, and {model.name} takes others. "
            "Fit with --init on the wearer's recordings."
        )
    proto, wearer = split_filter(model)
    general, wearer = ExportedModel(proto.SerializeToString()), wearer or Filter.empty(model)
    counts = {"peaks": 0, "alarms": 0}
    for windows in batches:
        scores = general.score(windows)
        counts["peaks"] += len(scores)
        counts["alarms"] += int((scores >= model.threshold).sum())
        wearer = extended(wearer, (windows @ wearer.bins).reshape(len(windows), -1), scores)
    if not len(wearer.table):
        raise FalldlError(
            f"No movement in these files reaches the trigger's {model.trigger.peak_g:g} g. Give more activity."
        )
    with_filter(proto, replace(wearer, radius_g=radius_g or radius_for(wearer.table)))
    metadata = replace(model.metadata, provenance=replace(model.provenance, personalized=True))
    helper.set_model_props(proto, metadata.to_properties())
    return proto.SerializeToString(), counts | {"rows": len(wearer.table)}


def distances(table: np.ndarray, signature: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(table - signature).mean(1))


def radius_for(table: np.ndarray) -> float:
    """Follow how far the wearer's own movements lie from each other: a loose phone varies more than a belt."""
    between = np.array([distances(table, row) for row in table])
    spacing = np.median(np.sort(between)[:, min(1, len(table) - 1)])
    return float(np.clip(RADIUS_IN_SPACINGS * spacing, MIN_RADIUS_G, MAX_RADIUS_G))


def extended(wearer: Filter, signatures: np.ndarray, scores: np.ndarray) -> Filter:
    """Keep the most fall-like signatures, passing over any that a kept one already covers well."""
    table, scores = np.concatenate([wearer.table, signatures]), np.concatenate([wearer.scores, scores])
    kept: list[int] = []
    for row in np.argsort(-scores, kind="stable"):
        if distances(table[kept], table[row]).min(initial=np.inf) > MAX_RADIUS_G / 8:
            kept.append(row)
        if len(kept) == MAX_ROWS:
            break
    return replace(wearer, table=table[kept], scores=scores[kept])
