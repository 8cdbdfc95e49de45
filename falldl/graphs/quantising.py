"""Static quantisation: int8 weights, and QuantizeLinear and DequantizeLinear around each layer."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import onnx

from falldl.datasets.windows import Windows
from falldl.graphs.foreign import by_onnx_runtime
from falldl.graphs.graph import DEQUANTISE, LAYERS, QUANTISE, RECURRENT, Graph, Node, Unsupported, is_plain_dense
from falldl.graphs.moves import MOVES
from falldl.graphs.plain import PRODUCER, plain, write
from falldl.graphs.probing import ranges
from falldl.graphs.reading import read
from falldl.runtime.model import INPUT

CALIBRATION_WINDOWS = 512
LARGEST_WEIGHT = 64  # 7 bits: CPUs without VNNI saturate on 8
LARGEST_BIAS = 2**30
LARGEST = 1e30
FEW_WEIGHTS = 512  # so few take less time to multiply than their inputs take to quantise
JOINING = ("Add", "Mul", "Concat", "AveragePool")
LEAST_RESCALING = 4.25  # a convolution's output step, in steps of its sums; the kernels need more than 4


def layers_of(graph: Graph) -> list[Node]:
    """List the nodes whose weights can be int8."""

    def is_known(node: Node) -> bool:
        is_fixed = all(name in graph.constants for name in node.inputs[1:4] if name)
        if node.operator == "Gemm":
            return is_fixed and is_plain_dense(node.options)
        return is_fixed and len(graph.shapes[node.inputs[1]]) == 3

    return [node for node in graph.nodes if node.operator in LAYERS and is_known(node)]


def may_stay_float(model: onnx.ModelProto) -> list[int]:
    """List the places of the layers that every export can also compute in float."""
    with suppress(Unsupported):
        return [place for place, layer in enumerate(layers_of(read(model))) if layer.operator not in RECURRENT]
    return []


def quantise(model: onnx.ModelProto, windows: np.ndarray, in_float: Collection[int] = ()) -> onnx.ModelProto:
    """Calibrate on these windows. `in_float` has the places, among `layers_of`, of those that are left as they are."""
    if model.producer_name != PRODUCER:
        return by_onnx_runtime(model, windows)
    graph = read(model)
    layers = [layer for place, layer in enumerate(layers_of(graph)) if place not in in_float]
    small = {layer.output for layer in too_small(graph, layers)}
    quantiser = Quantiser(graph, {layer.output for layer in layers} - small, small)
    if quantiser.layers:
        quantiser.calibrate(model, windows)
    return plain(write(graph.rewritten(quantiser.rule), model))


def too_small(graph: Graph, layers: list[Node]) -> list[Node]:
    """Find the dense layers that keep float arithmetic: a tiny network's, and a tiny one that reads floats."""
    sizes = {layer.output: graph.constants[layer.inputs[1]].size for layer in layers}
    dense = [layer for layer in layers if layer.operator == "Gemm"]
    if len(dense) == len(layers):
        return dense if sum(sizes.values()) <= FEW_WEIGHTS else []
    tiny = [layer for layer in dense if graph.shapes[layer.output][0] * sizes[layer.output] <= FEW_WEIGHTS]
    return [layer for layer in tiny if not reads_codes(graph, layer)]


def reads_codes(graph: Graph, layer: Node) -> bool:
    """Whether a dense layer reads a convolution's codes."""
    sources = (
        node for node in graph.upstream(layer.inputs[0]) if node.operator not in (*MOVES, "MaxPool", "Relu", "Tanh")
    )
    return getattr(next(sources, None), "operator", None) == "Conv"


def calibration_windows(train: Windows) -> np.ndarray:
    """Draw evenly from falls and ADLs, so that the ranges cover impacts."""
    rng = np.random.default_rng(0)
    sides = (
        rng.permutation(np.flatnonzero(side))[: CALIBRATION_WINDOWS // 2] for side in (train.is_fall, ~train.is_fall)
    )
    return train.x[np.concatenate(list(sides))]


def in_steps(weights: np.ndarray, least_scale: np.ndarray | float = 1e-12) -> tuple[np.ndarray, np.ndarray]:
    """Give int8 codes, and a scale for each filter."""
    reach = np.abs(weights).reshape(len(weights), -1).max(1)
    scale = np.maximum(reach / LARGEST_WEIGHT, least_scale).astype(np.float32)
    return np.rint(weights.T / scale).T.astype(np.int8), scale


@dataclass
class Quantiser:
    """Tensors go by their names in the float graph. Of the `small` layers, only the weights become int8."""

    graph: Graph
    layers: set[str]
    small: set[str]
    steps: dict[str, tuple[np.float32, np.uint8]] = field(default_factory=dict)  # the scale and zero of each

    def calibrate(self, model: onnx.ModelProto, windows: np.ndarray) -> None:
        coded = self.coded_tensors()
        for name, (low, high) in zip(coded, ranges(model, coded, windows)):
            self.steps[name] = self.step_for(name, min(low, 0), max(high, 0))
            self.share_step(name)

    def coded_tensors(self) -> list[str]:
        """List each layer's input, each convolution's output, and the sequences that are made of such alone."""
        graph, layers = self.graph, [node for node in self.graph.nodes if node.output in self.layers]
        coded = {layer.inputs[0] for layer in layers}
        coded |= {self.activated(layer.output) for layer in layers if layer.operator == "Conv"}
        for node in graph.nodes:
            is_sequence = len(graph.shapes[node.output]) == 3 and graph.shapes[node.output][2] > 1
            joins_codes = node.operator in JOINING and all(self.origin(name, coded) in coded for name in node.inputs)
            if is_sequence and joins_codes and self.follows_a_layer(node.output):
                coded.add(self.activated(node.output))
        return [name for name in (INPUT, *(node.output for node in graph.nodes)) if name in coded]

    def activated(self, name: str) -> str:
        readers = self.graph.readers(name)
        return readers[0].output if [reader.operator for reader in readers] == ["Relu"] else name

    def origin(self, name: str, coded: Collection[str]) -> str:
        """Go back through the operators that keep each value as it is, to a tensor with codes."""
        while name not in coded and (node := self.graph.maker(name, "MaxPool", *MOVES)):
            name = node.inputs[0]
        return name

    def follows_a_layer(self, name: str) -> bool:
        return any(node.output in self.layers for node in self.graph.upstream(name))

    def step_for(self, name: str, low: float, high: float) -> tuple[np.float32, np.uint8]:
        scale = max((high - low) / 255, 1e-12) if high > low else 1.0
        layer = next((node for node in self.graph.upstream(name) if node.operator != "Relu"), None)
        if layer and layer.operator == "Conv" and layer.output in self.layers:
            scale = max(scale, LEAST_RESCALING * self.steps[layer.inputs[0]][0] * self.weights_of(layer)[1].max())
        return np.float32(scale), np.uint8(np.clip(round(-low / scale), 0, 255))

    def share_step(self, name: str) -> None:
        """Where codes are only moved or joined, they keep one scale, and need no arithmetic."""
        if moving := self.graph.maker(name, "MaxPool", *MOVES):
            self.steps[name] = self.steps.get(self.origin(moving.inputs[0], self.steps), self.steps[name])
        joining = self.graph.maker(name, "Concat")
        parts = joining.inputs if joining else ()
        if parts and all(part in self.steps and len(self.graph.readers(part)) == 1 for part in parts):
            scale, zero = self.steps[name]
            if not zero or not any(self.graph.maker(part, "Relu") for part in parts):
                shared = max(scale, *(self.steps[part][0] for part in parts)), zero
                self.steps |= dict.fromkeys((name, *parts), shared)

    def weights_of(self, layer: Node) -> tuple[np.ndarray, np.ndarray]:
        weights, *biases = (self.graph.constants[name] for name in layer.inputs[1:] if name)
        least = np.abs(sum(biases)) / self.steps[layer.inputs[0]][0] / LARGEST_BIAS
        return in_steps(weights, np.maximum(least, 1e-12))

    def rule(self, new: Graph, given: Node) -> str:
        node = self.graph.maker(given.output)
        assert node
        if node.output in self.layers:
            found = self.layer(new, node, given.inputs[0])
        elif node.output in self.small:
            weights = stored_small(new, new.constants[node.inputs[1]])
            found = new.add("Gemm", given.inputs[0], weights, *node.inputs[2:], **node.options)
        elif node.operator == "Relu" and self.is_rectified(node.output):
            found = given.inputs[0]
        else:
            found = new.put(given)
        is_in_float = node.operator in ("Conv", "Gemm") and node.output not in self.layers
        feeds_codes = node.output not in self.small or self.activated(node.output) in self.steps
        if is_in_float and feeds_codes and self.follows_a_layer(node.inputs[0]):
            found = new.add("Min", found, LARGEST)  # or ONNX Runtime would see codes on both sides, and quantise it
        # Before the first layer floats cost no memory, so their other readers may have them unrounded.
        is_rounded = node.output in self.steps and self.follows_a_layer(node.output)
        return self.rounded(new, node.output, found) if is_rounded else found

    def is_rectified(self, name: str) -> bool:
        """Whether quantising a tensor does the work of a ReLU."""
        return name in self.steps and not self.steps[name][1] and self.follows_a_layer(name)

    def rounded(self, new: Graph, name: str, value: str) -> str:
        return new.add(DEQUANTISE, new.add(QUANTISE, value, *self.steps[name]), *self.steps[name])

    def layer(self, new: Graph, node: Node, source: str) -> str:
        name = node.inputs[0]
        if not self.follows_a_layer(name):
            source = self.rounded(new, name, source)
        if node.operator in RECURRENT:
            small = (stored_small(new, new.constants[weights]) for weights in node.inputs[1:3])
            return new.add(node.operator, source, *small, *node.inputs[3:], **node.options)
        codes, scale = self.weights_of(node)
        operands = [new.add(DEQUANTISE, codes, scale, np.zeros(len(scale), np.int8), axis=0)]
        for bias in filter(None, node.inputs[2:]):
            unit = scale * self.steps[name][0]
            sums = np.rint(new.constants[bias] / unit.astype(float)).astype(np.int32)
            operands.append(new.add(DEQUANTISE, sums, unit, axis=0))
        return new.add(node.operator, source, *operands, **node.options)


def stored_small(graph: Graph, weights: np.ndarray) -> str:
    """Give int8 weights to float arithmetic, in a form that runtimes fold as they load.

    They would keep a DequantizeLinear. OpenVINO takes Cast and Mul for one, and then miscomputes an LSTM.
    """
    codes, scale = in_steps(weights.reshape(-1, weights.shape[-1]))
    cast = graph.add("Cast", codes.reshape(weights.shape), to=onnx.TensorProto.FLOAT)
    return graph.add("Div", cast, 1 / scale.reshape(*weights.shape[:-1], 1))
