"""A LiteRT file in int8 from its input to its output, as an NPU needs it."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import onnx
from scipy.special import expit, logit

from falldl.common.errors import FalldlError
from falldl.firmware.layers import Weights
from falldl.graphs.graph import DEQUANTISE, QUANTISE, Graph, Node, Shape, Unsupported, require, zero_code
from falldl.graphs.moves import MOVES, moved
from falldl.graphs.probing import ranges
from falldl.graphs.reading import is_int8, read
from falldl.litert.file import Table, Tensor
from falldl.litert.writer import LOWEST, VALID, Convolution, Image, Writer, strides
from falldl.runtime.model import INPUT, ExportedModel

Step = tuple[float, int]  # a scale and a zero
SCORE: Step = (1 / 256, LOWEST)  # LiteRT fixes this one, and that of tanh
LOGIT: Step = (1 / 16, 0)
FINEST = 1 / 32  # nearer to 0 or 1, a step of the score is too coarse for a threshold
LONGEST_STRIDE = 3
ARITHMETIC = {"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide}
ACTIVATIONS = {"Relu": "RELU", "LeakyRelu": "LEAKY_RELU", "HardSwish": "HARD_SWISH", "Tanh": "TANH"}
ACTIVATIONS |= {"Sigmoid": "LOGISTIC"}
OVER_TIME = ("ReduceMax", "ReduceMean", "GlobalMaxPool", "GlobalAveragePool")
KNOWN: tuple[str, ...] = (QUANTISE, DEQUANTISE, "Cast", "Conv", "Gemm", "MaxPool", "AveragePool", "Concat", "Clip")
KNOWN += (*MOVES, *ARITHMETIC, *ACTIVATIONS, *OVER_TIME)


class View(NamedTuple):
    """A (1, 1, time, channels) tensor as the graph sees it: the place of each element."""

    tensor: Tensor
    places: np.ndarray

    @classmethod
    def of(cls, tensor: Tensor, shape: Shape | None = None) -> "View":
        _, _, length, channels = tensor.shape
        return cls(tensor, np.arange(length * channels).reshape(length, channels).T.reshape(shape or (1, channels, -1)))

    def sequence(self, time_axis: int = -1) -> Tensor:
        """Give the tensor, if the graph has left its channels and its time as they are."""
        require(np.array_equal(np.moveaxis(self.places, time_axis, -1).ravel(), self.of(self.tensor).places.ravel()))
        return self.tensor


class Dense(NamedTuple):
    """A dense layer that is not written yet, so that what is linear after it folds into its weights."""

    source: Tensor
    rows: np.ndarray  # for each output: its weights, and then its bias
    name: str


def to_integer_litert(model: ExportedModel, windows: np.ndarray) -> bytes:
    """`windows` give the range of each tensor that the int8 graph leaves in float."""
    proto = onnx.load_from_string(model.content)
    stated = replace(model.metadata, threshold=float(np.clip(model.threshold, FINEST, 1 - FINEST)))
    try:
        if not is_int8(proto):
            raise Unsupported("kind that a model without int8 layers has")
        graph = read(proto)
        writer = IntegerWriter(graph, proto, windows, bias_for(model.threshold, stated.threshold))
        window = writer.file.tensor(graph.shapes[INPUT], "int8", *writer.step_of(INPUT))
        score = graph.translate(KNOWN, writer.translate, writer.channels_last(window))
        if not isinstance(score, View) or (score.tensor.scale, score.tensor.zero) != SCORE:
            raise Unsupported("that gives its score, which is no probability")
    except Unsupported as error:
        raise FalldlError(
            f"This model has no form in integers alone, because of the operator {error}. Leave out --integer, or fit "
            "a convolutional network without a front end: cnn4, tcn, resnet, inception or separable."
        ) from error
    return writer.file.finish(window, writer.floats.reshape(score.tensor, (1,)), stated.to_properties())


def bias_for(threshold: float, stated: float) -> float:
    """Give what the logit gains, so that a rounded score reaches `stated` just where the true one has `threshold`."""
    lowest_alarm = (math.ceil(stated / SCORE[0]) - 0.5) * SCORE[0]
    return float(logit(lowest_alarm) - logit(np.clip(threshold, 1e-30, 1 - 2**-25)))


def as_scores_of(model: ExportedModel, scores: np.ndarray, stated: float) -> np.ndarray:
    """Undo that bias, to compare a file's scores with the model's."""
    return expit(logit(scores.astype(float)) - bias_for(model.threshold, stated)).astype(np.float32)


class IntegerWriter(Writer):
    narrow = 0  # blocks only help a CPU

    def __init__(self, graph: Graph, proto: onnx.ModelProto, windows: np.ndarray, logit_bias: float) -> None:
        super().__init__(graph)
        self.graph, self.proto, self.windows, self.logit_bias = graph, proto, windows, logit_bias

    def step_of(self, name: str) -> Step:
        """Take the step that the graph gives a tensor, or else one that covers its range."""
        readers = self.graph.readers(name)
        if [reader.operator for reader in readers] == [QUANTISE]:
            scale, zero = (self.graph.constants[operand] for operand in readers[0].inputs[1:])
            return scale.item(), zero_code(zero) + LOWEST
        ((low, high),) = ranges(self.proto, [name], self.windows) if name != INPUT else [extent(self.windows)]
        return step_for(low, high)

    def channels_last(self, window: Tensor) -> View:
        _, channels, length = window.shape
        order, turned = self.floats.integers([0, 2, 1]), self.file.like(window, (1, length, channels))
        turned = window if channels == 1 else self.file.run("TRANSPOSE", [window, order], turned)
        return View.of(self.floats.reshape(turned, (1, 1, length, channels)))

    def translate(self, node: Node, inputs: list[Any]) -> Any:
        operator, source, shape = node.operator, inputs[0], self.shapes[node.output]
        if operator == DEQUANTISE:
            return self.on_DequantizeLinear(shape, *inputs, **node.options)
        if not any(isinstance(value, View | Dense | Convolution) for value in inputs):  # int8 weights, unpacked
            return source.astype(np.float32) if operator == "Cast" else ARITHMETIC[operator](*inputs)
        if operator == QUANTISE:
            return self.quantised(source, shape, (inputs[1].item(), zero_code(inputs[2]) + LOWEST))
        if isinstance(source, Dense) and (rows := self.folded(node, inputs)) is not None:
            return Dense(source.source, rows, node.output)
        if isinstance(source, Dense) and operator == "Sigmoid" and self.is_the_score(node):
            rows = source.rows + np.eye(source.rows.shape[-1])[-1] * self.logit_bias
            inputs = [self.written(source._replace(rows=rows), LOGIT)]
        inputs = [self.written(value) if isinstance(value, Dense) else value for value in inputs]
        return self.on_views(node, shape, inputs)

    def is_the_score(self, node: Node) -> bool:
        return node is next(last for last in reversed(self.graph.nodes) if last.operator not in MOVES)

    def on_views(self, node: Node, shape: Shape, inputs: list[Any]) -> Any:
        operator, source, options = node.operator, inputs[0], node.options
        if operator in MOVES:
            return source._replace(places=moved(operator, shape, source.places, *inputs[1:], **options))
        if operator == "Conv":
            return self.convolution(shape, source.sequence(), options, *inputs[1:])
        if operator == "MaxPool":
            require(options.get("dilations", [1]) == [1] and not options.get("ceil_mode"))
            return View.of(self.on_MaxPool(shape, Image(source.sequence()), **options).tensor)
        if operator == "Gemm":
            return self.dense(node, *inputs)
        if operator in ARITHMETIC:
            return self.arithmetic(node, inputs)
        if operator in ACTIVATIONS:
            return self.activation(node, source)
        if operator in OVER_TIME:
            return View.of(self.over_time(node, source), shape)
        return getattr(self, f"on_{operator}")(node, *inputs)

    def emit(self, operator: str, inputs: list[Tensor], shape: Any, step: Step, options: Table | None = None) -> Tensor:
        return self.file.run(operator, inputs, self.file.tensor(shape, "int8", *step), options)

    def quantised(self, value: View | Dense | Convolution, shape: Shape, step: Step) -> View:
        if isinstance(value, Convolution):
            return View.of(self.convolve(value, shape[1], shape[2], *step))
        if isinstance(value, Dense):
            return self.written(value, step)
        if (value.tensor.scale, value.tensor.zero) == step:
            return value
        return value._replace(tensor=self.emit("QUANTIZE", [value.tensor], value.tensor.shape, step))

    def convolution(self, shape: Shape, tensor: Tensor, options: dict[str, Any], weights: Weights, *bias: Any) -> Any:
        """A stride longer than an Ethos-U takes is folded into the channels."""
        (stride,), (filters, channels, taps) = options.get("strides", [1]), weights.codes.shape
        if stride <= LONGEST_STRIDE or options.get("group", 1) > 1 or options.get("dilations", [1]) != [1]:
            return self.on_Conv(shape, Image(tensor), weights, *bias, **options)
        reach, before = -(-taps // stride), options.get("pads", [0])[0]
        length = max(shape[2] + reach - 1, -(-(before + tensor.shape[2]) // stride))
        tensor = self.pad(tensor, before, length * stride - before - tensor.shape[2], tensor.zero)
        reach = length - shape[2] + 1
        codes = np.pad(weights.codes, [(0, 0), (0, 0), (0, reach * stride - taps)]).swapaxes(1, 2)
        folded = Weights(codes.reshape(filters, reach, stride * channels).swapaxes(1, 2), weights.scale)
        return self.on_Conv(shape, Image(self.floats.reshape(tensor, (1, 1, length, stride * channels))), folded, *bias)

    def padded(self, source: Image, taps: int, steps: int, fill: int, options: dict[str, Any]) -> tuple[Tensor, Table]:
        (before, after), (stride,) = options.get("pads", (0, 0)), options.get("strides", [1])
        if stride <= LONGEST_STRIDE:
            return super().padded(source, taps, steps, fill, options)
        return self.pad(source.tensor, before, after, fill), {0: VALID} | strides(stride)

    def pool(self, operator: str, given: Tensor, taps: int, steps: int, geometry: Table) -> Tensor:
        """With such a stride, each step of a pool becomes a row of its own."""
        stride, (_, _, length, channels) = int(geometry[1]), given.shape
        if stride <= LONGEST_STRIDE or taps > stride:
            return super().pool(operator, given, taps, steps, geometry)
        given = self.pad(given, 0, max(0, steps * stride - length), given.zero)
        given = self.floats.on_Slice((1, 1, steps * stride, channels), given, [0], [steps * stride], [2])
        rows = self.floats.reshape(given, (1, steps, stride, channels))
        rows = self.floats.on_Slice((1, steps, taps, channels), rows, [0], [taps], [2])
        options = {0: VALID} | strides(1) | {3: np.int32(taps), 4: np.int32(1)}
        pooled = self.file.run(operator, [rows], self.file.like(rows, (1, steps, 1, channels)), options)
        return self.floats.reshape(pooled, (1, 1, steps, channels))

    def dense(self, node: Node, source: View, weights: Any, bias: Any = None) -> Dense:
        weights, bias = (self.in_onnx_form(one, "") if isinstance(one, Weights) else one for one in (weights, bias))
        require(source.places.shape == (1, weights.shape[1]) and node.options.get("transB"))
        rows = np.zeros((len(weights), math.prod(source.tensor.shape) + 1))
        np.add.at(rows.T, source.places[0], weights.T)
        rows[:, -1] = 0 if bias is None else bias
        return Dense(source.tensor, rows[None], node.output)

    def folded(self, node: Node, inputs: list[Any]) -> np.ndarray | None:
        """Apply a move, or a linear step such as the difference of two logits, to a dense layer's rows."""
        layer, other = inputs[0], inputs[-1]
        if node.operator in MOVES:
            numbers = np.arange(layer.rows[..., 0].size).reshape(layer.rows.shape[:-1])
            places = moved(node.operator, self.shapes[node.output], numbers, *inputs[1:], **node.options)
            return layer.rows.reshape(numbers.size, -1)[places]
        if node.operator not in ARITHMETIC:
            return None
        apply, is_sum = ARITHMETIC[node.operator], node.operator in ("Add", "Sub")
        if isinstance(other, np.ndarray):
            return apply(layer.rows, other[..., None] * (np.eye(layer.rows.shape[-1])[-1] if is_sum else 1))
        is_alike = is_sum and isinstance(other, Dense) and other.source == layer.source
        return apply(layer.rows, other.rows) if is_alike else None

    def written(self, layer: Dense, step: Step | None = None) -> View:
        rows = layer.rows.reshape(-1, layer.rows.shape[-1])
        scale = max(float(np.abs(rows[:, :-1]).max()) / 127, 1e-12)
        unit = scale * layer.source.scale
        weights = self.file.constant(np.rint(rows[:, :-1] / scale).astype(np.int8), scale)
        bias = self.file.constant(np.rint(rows[:, -1] / unit).astype(np.int32), unit)
        inputs = [self.floats.reshape(layer.source, (1, weights.shape[1])), weights, bias]
        output = self.emit("FULLY_CONNECTED", inputs, (1, len(rows)), step or self.step_of(layer.name))
        return View.of(self.floats.reshape(output, (1, 1, 1, len(rows))), layer.rows.shape[:-1])

    def arithmetic(self, node: Node, inputs: list[Any]) -> View:
        operator, shape = node.operator, self.shapes[node.output]
        if operator == "Div":
            require(isinstance(inputs[1], np.ndarray))
            operator, inputs = "Mul", [inputs[0], 1 / inputs[1]]
        require(len(shape) in (2, 3))
        operands = [value.sequence() if isinstance(value, View) else self.coded(value, shape) for value in inputs]
        size = np.broadcast_shapes(*(operand.shape for operand in operands))
        require(size[3] == shape[1])
        return View.of(self.emit(operator.upper(), operands, size, self.step_of(node.output)), shape)

    def coded(self, values: np.ndarray, shape: Shape) -> Tensor:
        values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
        scale, zero = step_for(*extent(values))
        codes = np.clip(np.rint(values.reshape(values.shape[1], -1).T / scale) + zero, LOWEST, 127).astype(np.int8)
        return self.file.constant(codes[None, None], scale, zero)

    def activation(self, node: Node, source: View) -> View:
        step = {"Sigmoid": SCORE, "Tanh": (1 / 128, 0)}.get(node.operator) or self.step_of(node.output)
        slope = {0: np.float32(node.options.get("alpha", 0.01))}
        return source._replace(
            tensor=self.emit(ACTIVATIONS[node.operator], [source.tensor], source.tensor.shape, step, slope)
        )

    def over_time(self, node: Node, source: View) -> Tensor:
        (axis,) = node.options.get("axes", [2])
        tensor = source.sequence(axis)
        if "Max" in node.operator:
            return self.pool("MAX_POOL_2D", tensor, tensor.shape[2], 1, {0: VALID} | strides(1))
        inputs, shape = [tensor, self.floats.integers([1, 2])], (1, 1, 1, tensor.shape[3])
        return self.emit("MEAN", inputs, shape, self.step_of(node.output), {0: np.bool_(True)})

    def on_AveragePool(self, node: Node, source: View) -> View:
        options, tensor = node.options, source.sequence()
        (taps,), (stride,), pads = options["kernel_shape"], options.get("strides", [1]), options.get("pads", (0, 0))
        require(not options.get("ceil_mode") and (options.get("count_include_pad") or not any(pads)))
        given, steps = self.pad(tensor, pads[0], pads[1], tensor.zero), self.shapes[node.output][2]
        return View.of(self.pool("AVERAGE_POOL_2D", given, taps, steps, {0: VALID} | strides(stride)))

    def on_Clip(self, node: Node, source: View, low: np.ndarray, high: np.ndarray) -> View:
        """Codes that end where the limits are do the clipping."""
        require(low <= 0 <= high)
        return self.quantised(source, (), step_for(low.item(), high.item()))

    def on_Concat(self, node: Node, *parts: View) -> View:
        step, shape = self.step_of(node.output), self.shapes[node.output]
        require(node.options["axis"] % len(shape) == 1 and len(parts) <= 10)
        inputs = [self.quantised(part, (), step).sequence() for part in parts]
        size = (*inputs[0].shape[:3], shape[1])
        return View.of(self.emit("CONCATENATION", inputs, size, step, {0: np.int32(3)}), shape)


def extent(values: np.ndarray) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def step_for(low: float, high: float) -> Step:
    scale = (max(high, 0) - min(low, 0)) / 255 or 1.0
    return scale, round(-min(low, 0) / scale) + LOWEST
