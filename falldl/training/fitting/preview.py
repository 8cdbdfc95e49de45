"""What a network will cost and which exports it will reach, found before any time goes into training it."""

import json
from contextlib import suppress
from functools import lru_cache
from typing import Any

import torch

from falldl.firmware.compiler import compile_graph
from falldl.graphs.graph import Unsupported
from falldl.graphs.quantising import quantise
from falldl.graphs.tracing import NotExportable, export, innermost, sample_windows, to_onnx
from falldl.litert.writer import translate
from falldl.models.networks.network import Classifier
from falldl.models.registry import MODELS
from falldl.runtime.model import Metadata
from falldl.runtime.provenance import Provenance
from falldl.signals.windows import WindowSpec

STAGES = {"LiteRT": translate, "C and WebAssembly": compile_graph}


def preview(section: dict[str, Any], spec: WindowSpec) -> str | None:
    """None for a model whose size depends on its data."""
    kind: Any = MODELS[section["name"]]
    if Classifier not in kind.__mro__ or kind.fit_scalers is not Classifier.fit_scalers:
        return None
    shaping = {key: value for key, value in section.items() if key not in ("name", *Classifier.Settings.model_fields)}
    return f"{section['name']}: {cost_and_reach(kind, json.dumps(shaping), spec)}"


@lru_cache(maxsize=64)
def cost_and_reach(kind: Any, settings: str, spec: WindowSpec) -> str:
    with torch.random.fork_rng(devices=[]):
        network = kind(json.loads(settings), spec)
    size = f"{network.size():,} parameters"
    try:
        graph = to_onnx(network, Provenance())
    except NotExportable as error:
        return f"{size}. It will reach no export, and its run will need its code: {error.reason}."
    small, reached, stopped = quantise(graph, sample_windows(spec, 8)), ["ONNX", "int8"], []
    for name, stage in STAGES.items():
        try:
            stage(small)
            reached.append(name)
        except Unsupported as error:
            stopped.append(f"; not to {name}, because of {culprit(network, str(error))}")
    return f"{size}, {Metadata.of(graph).macs:,} MACs. It exports to {', '.join(reached)}{''.join(stopped)}."


def culprit(network: Classifier, reason: str) -> str:
    """Name the first layer that is traced as the operator which `reason` begins with."""
    operator = reason.split()[0].rstrip(",")

    def has_it(layer: torch.nn.Module, inputs: tuple[Any, ...]) -> bool:
        with suppress(Exception):  # a layer that cannot be traced alone is found with its parent
            return any(node.op_type == operator for node in export(layer, inputs).graph.node)
        return False

    return f"{innermost(network, has_it)}, with the operator {reason}"
