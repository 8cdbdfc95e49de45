"""A network's weights, read back from its ONNX file: all of them, or none.

A copy of the network, whose parameters are numbered, is exported. Its graph then says where each one went.
"""

import copy
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np
import onnx
import torch
from scipy.special import logit
from torch import Tensor, nn

from falldl.datasets.windows import Windows
from falldl.graphs.graph import DEQUANTISE, LAYERS, QUANTISE, Graph, Node, Unsupported, zero_code
from falldl.graphs.plain import write
from falldl.graphs.reading import read
from falldl.graphs.tracing import NotExportable, in_plain_form, sample_windows, trace
from falldl.models.networks.network import Classifier, Network
from falldl.runtime.model import INPUT, OUTPUT, ExportedModel, open_session
from falldl.runtime.personal import split_filter
from falldl.signals.windows import WindowSpec

NORM_WINDOWS, CHECKED_WINDOWS = 512, 64
FIRST_NUMBER = 1_000_003  # above any constant of a network's own


def has_layers_of(model: ExportedModel, network: nn.Module) -> bool:
    """A quick look, which tells the sizes of one kind of network apart."""
    stored = [tuple(tensor.dims) for tensor in onnx.load_from_string(model.content).graph.initializer]
    own = [tuple(layer.weight.shape) for layer in network.modules() if isinstance(layer, nn.Conv1d | nn.Linear)]
    return all(shape in stored for shape in own)


def load_graph(model: ExportedModel, network: Network, train: Windows) -> bool:
    """Say whether the network now has every weight, and scores as the graph does."""
    proto, windows = split_filter(model)[0], train.x[np.random.default_rng(0).permutation(len(train))[:NORM_WINDOWS]]
    numbered = copy.deepcopy(network)
    start, known = number(numbered, windows[:2])
    try:
        stored = in_float(read(resized(proto, network.spec)))
        own = in_float(read(in_plain_form(numbered, trace(numbered, sample_windows(network.spec, 2)))))
    except (Unsupported, NotExportable):
        return False
    values = np.where(known, start, np.nan).astype(np.float32)
    offered = constants_of(stored)
    for place, numbers in constants_of(own):
        is_weight = (numbers >= FIRST_NUMBER) & (numbers < FIRST_NUMBER + len(values))
        if is_weight.any():
            found = next((found for at, found in offered if (at, found.shape) == (place, numbers.shape)), None)
            if found is None:
                return False
            values[numbers[is_weight].astype(int) - FIRST_NUMBER] = found[is_weight]
    if np.isnan(values).any() or count_layers(stored) != count_layers(own):
        return False
    fill(network, torch.from_numpy(values))
    unfold_norms(network, windows)
    # Any other network's scalers have been fitted on the new data, so it is meant to score otherwise.
    return not isinstance(network, Classifier) or scores_as(write(stored, proto), network, windows[:CHECKED_WINDOWS])


def resized(proto: onnx.ModelProto, spec: WindowSpec) -> onnx.ModelProto:
    """Some networks take windows of another length with the same weights."""
    for size, value in zip(proto.graph.input[0].type.tensor_type.shape.dim[1:], spec.shape):
        size.dim_value = value
    return proto


def number(network: Network, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the parameters in place. Gives their values, and which are not numbered but known.

    An export folds a normalisation into the layer before it, so such a one is made to change nothing.
    """
    outputs: dict[Tensor, Any] = {}
    folded: dict[Any, Any] = {}

    def note_output(layer: nn.Module, _: Any, output: Tensor) -> None:
        outputs[output] = layer

    def note_input(norm: nn.Module, given: Any) -> None:
        folded[norm] = outputs.get(given[0])

    with ExitStack() as hooks:
        for layer in network.modules():
            if isinstance(layer, nn.Conv1d | nn.Conv2d | nn.Linear):
                hooks.enter_context(layer.register_forward_hook(note_output))
        for norm in network.norms:
            hooks.enter_context(norm.register_forward_pre_hook(note_input))
        network.score(windows)
    count = sum(parameter.numel() for parameter in network.parameters())
    fill(network, torch.arange(FIRST_NUMBER, FIRST_NUMBER + count))
    for norm, layer in folded.items():
        norm.eps = 1e-30
        norm.reset_running_stats()
        if layer is not None and norm.affine:
            norm.weight.data.fill_(1)
            if layer.bias is not None:
                norm.bias.data.zero_()
    values = nn.utils.parameters_to_vector(network.parameters()).detach().numpy()
    return values, values < FIRST_NUMBER


def fill(network: Network, values: Tensor) -> None:
    parameters = list(network.parameters())
    for parameter, own in zip(parameters, values.split([parameter.numel() for parameter in parameters])):
        parameter.data.copy_(own.view_as(parameter))


def in_float(graph: Graph) -> Graph:
    return graph.rewritten(without_rounding, flatten_by_channel)


def without_rounding(graph: Graph, node: Node) -> str | None:
    source = node.inputs[0]
    if node.operator == QUANTISE:  # which may stand for a ReLU
        return source if zero_code(graph.constants[node.inputs[2]]) else graph.add("Relu", source)
    if node.operator == DEQUANTISE and source in graph.constants:  # weights have no zero point
        return graph.constant((graph.constants[source].T * graph.constants[node.inputs[1]]).T.astype(np.float32))
    if node.operator == "Cast" and source in graph.constants:
        return graph.constant(graph.evaluate(node))
    return source if node.operator == DEQUANTISE else None


def flatten_by_channel(graph: Graph, node: Node) -> str | None:
    """Undo the plain form's turn of a dense layer's input."""
    if node.operator != "Gemm" or node.inputs[1] not in graph.constants:
        return None
    path = [step for step in graph.upstream(node.inputs[0]) if step.operator != "Relu"][:2]
    if [step.operator for step in path] != ["Flatten", "Transpose"] or path[1].options["perm"] != [0, 2, 1]:
        return None
    weights, (_, steps, channels) = graph.constants[node.inputs[1]], graph.shapes[path[1].output]
    by_channel = weights.reshape(-1, steps, channels).swapaxes(1, 2).reshape(weights.shape)
    source = path[1].inputs[0] if node.inputs[0] == path[0].output else graph.add("Relu", path[1].inputs[0])
    return graph.add("Gemm", graph.add("Flatten", source), by_channel, *node.inputs[2:], **node.options)


def constants_of(graph: Graph) -> Iterator[tuple[tuple[str, int], np.ndarray]]:
    """Yield each constant, with the operator that takes it and its place among the inputs."""
    for node in graph.nodes:
        for place, name in enumerate(node.inputs):
            if name in graph.constants:
                yield (node.operator, place), graph.constants[name]


def count_layers(graph: Graph) -> int:
    return sum(node.operator in LAYERS for node in graph.nodes)


def unfold_norms(network: Network, windows: np.ndarray) -> None:
    """Give each normalisation the statistics of its input, and undo them, so that it acts alike in training too."""
    seen: dict[Any, list[Tensor]] = {norm: [] for norm in network.norms}
    with ExitStack() as hooks:
        for norm in seen:
            norm.reset_running_stats()
            norm.running_var -= norm.eps
            hooks.enter_context(norm.register_forward_pre_hook(lambda norm, given: seen[norm].append(given[0])))
        network.score(windows)
    for norm, batches in seen.items():
        if norm.affine:
            variance, mean = torch.var_mean(torch.cat(batches).transpose(0, 1).flatten(1), 1)
            undone = {"weight": norm.weight * (variance + norm.eps).sqrt(), "bias": norm.bias + norm.weight * mean}
            norm.load_state_dict(norm.state_dict() | undone | {"running_mean": mean, "running_var": variance})


def scores_as(graph: onnx.ModelProto, network: Network, windows: np.ndarray) -> bool:
    try:
        (expected,) = open_session(graph.SerializeToString()).run([OUTPUT], {INPUT: windows})
    except Exception:  # ONNX Runtime's errors share no other base
        return False
    found, wanted = (logit(scores.clip(1e-4, 1 - 1e-4)) for scores in (network.score(windows), expected))
    return found.shape == wanted.shape and bool(np.abs(found - wanted).max() <= 0.005 * max(1, np.ptp(wanted)))
