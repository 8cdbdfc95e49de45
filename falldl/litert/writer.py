"""Walks an int8 ONNX graph and writes it for LiteRT: convolutions and pools in int8, the rest in float."""

from typing import Any, NamedTuple

import numpy as np
import onnx

from falldl.common.errors import FalldlError
from falldl.firmware.filters import round_up
from falldl.firmware.layers import Weights
from falldl.graphs.graph import Graph, Node, Unsupported, refusal, require, zero_code
from falldl.graphs.primitives import in_primitives
from falldl.graphs.reading import is_int8, read
from falldl.litert import floats
from falldl.litert.file import File, Table, Tensor
from falldl.litert.recurrent import unroll
from falldl.runtime.model import INPUT, OUTPUT, ExportedModel

SAME, VALID = np.int8(0), np.int8(1)
LOWEST = -128
BLOCK = 4  # steps that a narrow convolution takes at once
NARROW = 32  # weights of one tap; past that, blocks cost Micro more than they save LiteRT
LAYERS = ("QuantizeLinear", "DequantizeLinear", "Conv", "MaxPool")


class Image(NamedTuple):
    """A tensor as LiteRT's layers take it, (1, 1, time, channels), which the graph sees in another shape."""

    tensor: Tensor
    by_time: bool = False  # the graph has transposed it, and so sees it in this order


class Convolution(NamedTuple):
    """A convolution that waits for the scale of its output."""

    inputs: list[Tensor]
    options: Table
    block: int = 1  # the steps in each of its outputs
    operator: str = "CONV_2D"


def to_litert(model: ExportedModel) -> bytes:
    proto = onnx.load_from_string(model.content)
    if not is_int8(proto):
        raise FalldlError("LiteRT is written from an int8 graph. Give the model.int8.onnx of a network.")
    try:
        return translate(proto)
    except Unsupported as error:
        raise refusal("The LiteRT export", error) from error


def translate(proto: onnx.ModelProto) -> bytes:
    graph = in_primitives(read(proto)).rewritten(unroll)
    writer = Writer(graph)
    window = writer.file.tensor(graph.shapes[INPUT])
    score = writer.in_onnx_form(graph.translate((*floats.KNOWN, *LAYERS), writer.translate, window), OUTPUT)
    return writer.file.finish(window, score, {entry.key: entry.value for entry in proto.metadata_props})


class Writer:
    """Leaves a tensor in int8, and with its channels last, until an operator needs it otherwise."""

    narrow = NARROW

    def __init__(self, graph: Graph) -> None:
        self.shapes, self.file = graph.shapes, File()
        self.floats = floats.Floats(self.file)
        self.in_float: dict[int, Tensor] = {}

    def translate(self, node: Node, inputs: list[Any]) -> Any:
        source, shape = inputs[0], self.shapes[node.output]
        if node.operator in ("Conv", "MaxPool"):
            require("auto_pad" not in node.options)
            source = self.as_image(source, node.inputs[0])
        if node.operator in LAYERS:
            return getattr(self, f"on_{node.operator}")(shape, source, *inputs[1:], **node.options)
        if isinstance(source, Image) and (found := self.on_image(node, source, inputs)):
            return found
        operands = [self.in_onnx_form(value, name) for value, name in zip(inputs, node.inputs)]
        return self.floats.translate(node.operator, shape, operands, node.options)

    def on_image(self, node: Node, source: Image, inputs: list[Any]) -> Image | Tensor | None:
        """Apply an operator that can leave the channels last. It runs in float: Micro's int8 forms fix their scales."""
        shape, (_, _, length, channels) = self.shapes[node.output], source.tensor.shape
        if node.operator == "Flatten" and node.options.get("axis", 1) == 1:
            return source
        if node.operator == "Transpose" and node.options["perm"] == [0, 2, 1]:
            return source._replace(by_time=not source.by_time)
        if node.operator == "Gemm" and isinstance(inputs[1], Weights | np.ndarray):
            weights, *bias = (self.in_onnx_form(value, name) for value, name in zip(inputs[1:], node.inputs[1:]))
            if not source.by_time:
                weights = weights.reshape(len(weights), channels, -1).swapaxes(1, 2).reshape(weights.shape)
            flat = self.floats.reshape(self.dequantised(source.tensor), (1, weights.shape[1]))
            return self.floats.dense(shape, flat, weights, *bias)
        ranks = (len(self.shapes.get(name, ())) for name in node.inputs)
        sequences = [isinstance(value, Image) and not value.by_time and rank == 3 for value, rank in zip(inputs, ranks)]
        is_scalar = [isinstance(value, np.ndarray) and value.size == 1 for value in inputs]
        if len(shape) > 3 or not np.logical_or(sequences, is_scalar).all():
            return None
        if node.operator in floats.REDUCTIONS and node.options["axes"] == [2]:
            over_time = floats.REDUCTIONS[node.operator], (1, 1, 1, channels), self.dequantised(source.tensor), [2], 1
            return self.floats.reshape(self.floats.reduce(*over_time), shape)
        is_joining = node.operator == "Concat" and node.options["axis"] % 3 == 1 and all(sequences)
        if not (is_joining or node.operator in floats.ELEMENTWISE):
            return None
        operands = [self.dequantised(value.tensor) if isinstance(value, Image) else value.ravel() for value in inputs]
        if is_joining:
            return Image(self.floats.on_Concat((1, 1, length, shape[1]), *operands, axis=3))
        return Image(self.floats.each(floats.ELEMENTWISE[node.operator], *operands))

    def as_image(self, value: Image, name: str) -> Image:
        """Give a sequence with its channels last, also one that the graph has transposed."""
        if not value.by_time:
            return value
        _, channels, length = self.shapes[name]
        turned = self.floats.on_Transpose((1, 1, length, channels), self.dequantised(value.tensor), [0, 1, 3, 2])
        return Image(self.file.run("QUANTIZE", [turned], self.file.like(value.tensor, turned.shape)))

    def in_onnx_form(self, value: Any, name: str) -> Any:
        if isinstance(value, Weights):
            return (value.codes.T * value.scale).T.astype(np.float32)
        if isinstance(value, Image):
            tensor, (_, _, length, channels) = self.dequantised(value.tensor), value.tensor.shape
            tensor = (
                tensor if value.by_time else self.floats.on_Transpose((1, 1, channels, length), tensor, [0, 1, 3, 2])
            )
            return self.floats.reshape(tensor, self.shapes[name])
        require(not isinstance(value, Convolution))
        return self.dequantised(value) if isinstance(value, Tensor) else value

    def dequantised(self, tensor: Tensor) -> Tensor:
        if tensor.scale is not None and tensor.number not in self.in_float:
            self.in_float[tensor.number] = self.file.run("DEQUANTIZE", [tensor], self.file.tensor(tensor.shape))
        return self.in_float.get(tensor.number, tensor)

    def on_QuantizeLinear(
        self, shape: Any, value: Any, scale: np.ndarray, zero_point: np.ndarray, axis: int = 1
    ) -> Any:
        step, zero = scale.item(), zero_code(zero_point) + LOWEST

        def quantised(tensor: Tensor) -> Tensor:
            if (tensor.scale, tensor.zero) == (step, zero):
                return tensor
            return self.file.run(
                "QUANTIZE", [self.dequantised(tensor)], self.file.tensor(tensor.shape, "int8", step, zero)
            )

        if isinstance(value, Convolution):
            return Image(self.convolve(value, shape[1], shape[2], step, zero))
        if isinstance(value, Image):
            return value._replace(tensor=quantised(value.tensor))
        if len(shape) != 3 or shape[0] != 1:
            return quantised(value)
        _, channels, length = shape
        value = self.dequantised(value)
        turned = value if channels == 1 else self.floats.on_Transpose((1, length, channels), value, [0, 2, 1])
        return Image(quantised(self.floats.reshape(turned, (1, 1, length, channels))))

    def on_DequantizeLinear(self, shape: Any, value: Any, scale: np.ndarray, zero: Any = None, axis: int = 1) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        require((zero is None or not zero.any()) and (scale.size == 1 or axis == 0))
        return Weights(value, scale.ravel())

    def on_Conv(self, shape: Any, source: Image, weights: Weights, bias: Weights | None = None, **options: Any) -> Any:
        require(weights.codes.dtype == np.int8)
        (count, channels, taps), tensor = weights.codes.shape, source.tensor
        filters, scales = weights.codes.swapaxes(1, 2), np.broadcast_to(weights.scale, count)
        biases = bias.codes if bias else np.zeros(count, np.int32)
        groups, (dilation,) = options.get("group", 1), options.get("dilations", [1])
        is_plain = groups == dilation == 1 and options.get("strides", [1]) == [1]
        block = BLOCK if channels * count <= self.narrow and is_plain else 1
        if block == 1:
            given, geometry = self.padded(source, (taps - 1) * dilation + 1, shape[2], tensor.zero, options)
            if channels == 1 < groups:
                kernel = self.file.constant(filters.T[None], scales, filters_last=True)
                inputs = [given, kernel, self.file.constant(biases, scales * tensor.scale)]
                geometry |= {3: np.int32(count // groups), 5: np.int32(dilation), 6: np.int32(1)}
                return Convolution(inputs, geometry, operator="DEPTHWISE_CONV_2D")
            geometry |= {4: np.int32(dilation), 5: np.int32(1)} if dilation > 1 else {}
        else:
            filters, scales, biases = in_blocks(filters), np.tile(scales, block), np.tile(biases, block)
            blocks = -(-shape[2] // block) + filters.shape[1] - 1
            given, geometry = self.blocks_of(tensor, blocks, options.get("pads", [0])[0]), {0: VALID} | strides(1)
        constants = [self.file.constant(filters[:, None], scales), self.file.constant(biases, scales * tensor.scale)]
        return Convolution([given, *constants], geometry, block)

    def blocks_of(self, tensor: Tensor, blocks: int, before: int) -> Tensor:
        """Pad a tensor and fold it into blocks. It is padded as one row, since LiteRT takes as long for every row."""
        _, _, length, channels = tensor.shape
        row, after = self.floats.reshape(tensor, (1, 1, 1, length * channels)), blocks * BLOCK - before - length
        row = self.pad(row, before * channels, after * channels, tensor.zero, axis=3)
        return self.floats.reshape(row, (1, 1, blocks, BLOCK * channels))

    def convolve(self, layer: Convolution, channels: int, length: int, scale: float, zero: int) -> Tensor:
        blocks = -(-length // layer.block)
        output = self.file.tensor((1, 1, blocks, layer.block * channels), "int8", scale, zero)
        self.file.run(layer.operator, layer.inputs, output, layer.options)
        output = self.floats.reshape(output, (1, 1, blocks * layer.block, channels))
        return self.floats.on_Slice((1, 1, length, channels), output, [0], [length], [2])

    def on_MaxPool(self, shape: Any, source: Image, kernel_shape: list[int], **options: Any) -> Image:
        given, geometry = self.padded(source, kernel_shape[0], shape[2], LOWEST, options)
        return Image(self.pool("MAX_POOL_2D", given, kernel_shape[0], shape[2], geometry))

    def pool(self, operator: str, given: Tensor, taps: int, steps: int, geometry: Table) -> Tensor:
        output = self.file.like(given, (1, 1, steps, given.shape[3]))
        return self.file.run(operator, [given], output, geometry | {3: np.int32(taps), 4: np.int32(1)})

    def padded(self, source: Image, taps: int, steps: int, fill: int, options: dict[str, Any]) -> tuple[Tensor, Table]:
        """Give a layer's input, and its padding and strides. SAME is not always torch's padding."""
        tensor, length = source.tensor, source.tensor.shape[2]
        (before, after), (stride,) = options.get("pads", (0, 0)), options.get("strides", [1])
        if before and steps == -(-length // stride) and before == ((steps - 1) * stride + taps - length) // 2:
            return tensor, {0: SAME} | strides(stride)
        return self.pad(tensor, before, after, fill), {0: VALID} | strides(stride)

    def pad(self, tensor: Tensor, before: int, after: int, fill: int, axis: int = 2) -> Tensor:
        if not before and not after:
            return tensor
        require(tensor.scale)
        margins = np.zeros((4, 2), int)
        margins[axis] = before, after
        inputs = [tensor, self.floats.integers(margins)]
        if fill != tensor.zero:
            inputs.append(self.file.constant(np.array([fill], np.int8), tensor.scale, tensor.zero))
        output = self.file.like(tensor, (tensor.shape + margins.sum(1)).tolist())
        return self.file.run("PAD" if fill == tensor.zero else "PADV2", inputs, output)


def strides(stride: int) -> Table:
    return {1: np.int32(stride), 2: np.int32(1)}


def in_blocks(filters: np.ndarray) -> np.ndarray:
    """Shift (filters, taps, channels) weights to each step of a block. LiteRT takes as long for 1 channel as for 8."""
    count, taps, channels = filters.shape
    reach = round_up(taps + BLOCK - 1, BLOCK)
    shifted = [np.pad(filters, [(0, 0), (step, reach - taps - step), (0, 0)]) for step in range(BLOCK)]
    return np.reshape(shifted, (BLOCK * count, -1, BLOCK * channels))
