"""Walks an ONNX graph and writes the body of its scoring function.

A tensor is held in the cheapest form that its operators allow: a `Series` in a front end, `Codes` between
convolutions, and otherwise a `Tensor`, which any operator takes.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import onnx

from falldl.firmware import dense, floats, front_end, general, layers, lookahead, recurrent, tensors
from falldl.firmware.convolution import Convolution, convolve
from falldl.firmware.floats import Series
from falldl.firmware.layers import Codes, Weights
from falldl.firmware.pointwise import CURVES
from falldl.firmware.program import Program, finite
from falldl.firmware.schedule import NO_POOL, Pool
from falldl.firmware.series import SeriesOperators, as_stored
from falldl.firmware.tensors import Quantised, Stored, Tensor
from falldl.graphs import moves
from falldl.graphs.graph import Graph, Node, Unsupported, directions_of, require, zero_code
from falldl.graphs.primitives import in_primitives
from falldl.graphs.reading import read
from falldl.runtime.model import INPUT


def compile_graph(model: onnx.ModelProto) -> Program:
    """Write statements that leave the result in a float named `score`. Raises `Unsupported`."""
    graph = in_primitives(read(model))
    compiler = Compiler(graph)
    own = [name.removeprefix("on_") for name in dir(compiler) if name.startswith("on_")]
    known = [*floats.FORMULAS, *floats.REDUCTIONS, *moves.MOVES, *own]
    score = graph.translate(known, compiler.translate, floats.stored("window", graph.shapes[INPUT]))
    if not isinstance(score, Series):
        buffer = general.copy(compiler.program, score).array
        score = floats.stored(buffer.name, (1,), buffer)  # type: ignore[union-attr, arg-type]
    compiler.loops.run(score, lambda _, value: f"score = {value};", ["float score = 0.0f;"])
    return compiler.program


def codes_in(value: Any) -> object:
    """Tell which 8-bit codes a value is a function of, if any."""
    if isinstance(value, Codes):
        return value.write, value.pool
    return id(value.offsets) if isinstance(value, Stored) and value.values is not None else None


class Compiler:
    """An `on_` method for each operator that is more than a formula. Its keywords are the node's attributes."""

    node: Node  # the one at hand

    def __init__(self, graph: Graph) -> None:
        self.graph, self.program = graph, Program()
        self.loops = floats.Loops(self.program)
        self.written: dict[Series, Stored] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        return self.graph.shapes[self.node.output]

    def translate(self, node: Node, inputs: list[Any]) -> Any:
        self.node = node
        found = self.as_curve(inputs) or self.as_series(inputs) or self.in_general(inputs)
        if isinstance(found, Codes | Tensor) and lookahead.is_shared(self.graph, node.output):
            return self.for_several_readers(found)
        return found

    def for_several_readers(self, value: Codes | Tensor) -> Tensor:
        margins = lookahead.margins_for(self.graph, self.node.output)
        if isinstance(value, Codes):
            return layers.materialise(self.program, value, self.shape, margins)
        if isinstance(value, Quantised) and any(r.operator == "Conv" for r in self.graph.readers(self.node.output)):
            return general.by_time(self.program, value, margins)
        return general.kept(self.program, value)

    def as_curve(self, inputs: list[Any]) -> Codes | Stored | None:
        """Apply a function of one tensor's codes to what each code stands for."""
        if self.node.operator not in CURVES or self.graph.shapes[self.graph.variables(self.node)[0]] != self.shape:
            return None
        first, *others = (value for value in inputs if not (isinstance(value, np.ndarray) and value.size == 1))
        if not codes_in(first) or any(codes_in(other) != codes_in(first) for other in others):
            return None
        operands = (value.ravel() if isinstance(value, np.ndarray) else value.values for value in inputs)
        with np.errstate(all="ignore"):
            values = finite(CURVES[self.node.operator](*operands))
        return replace(first, values=values) if isinstance(first, Codes) else replace(first, curve=values)

    def as_series(self, inputs: list[Any]) -> Series | None:
        with suppress(Unsupported):
            found = SeriesOperators(self.loops).translate(self.node, inputs)
            require(found.shape == self.shape)
            return found
        return None

    def in_general(self, inputs: list[Any]) -> Any:
        operator, options = self.node.operator, self.node.options
        if hasattr(self, f"on_{operator}"):
            return getattr(self, f"on_{operator}")(*inputs, **options)
        operands = self.operands(inputs)
        if operator in floats.FORMULAS:
            return general.elementwise(self.program, operator, operands)
        if operator in floats.REDUCTIONS:
            return general.reduce(self.program, operator, operands[0], options["axes"], self.shape)
        if operator == "Gather" and isinstance(operands[1], Tensor):
            require(len(operands[0].shape) == 1)
            return general.look_up(self.program, *operands)
        shape, (source, *places) = self.shape, operands
        return tensors.moved(source, lambda offsets: moves.moved(operator, shape, offsets, *places, **options))

    def operands(self, inputs: Any) -> list[Any]:
        return [self.tensor(value, name) for value, name in zip(inputs, self.node.inputs)]

    def tensor(self, value: Any, name: str, pads: tuple[int, int] = (0, 0)) -> Any:
        """Give a value as a `Tensor`, or as the constant that it is."""
        require(not isinstance(value, Convolution | Weights))
        if isinstance(value, Series):
            self.written[value] = self.written.get(value) or as_stored(self.loops, value)
            return self.written[value]
        if isinstance(value, Codes):
            return layers.materialise(self.program, value, self.graph.shapes[name], pads)
        return value

    def codes(self, value: Any, name: str, pads: tuple[int, int] = (0, 0)) -> Stored | Quantised:
        tensor = self.tensor(value, name, pads)
        require(general.has_codes(tensor))
        return tensor

    def on_Cast(self, value: Any, to: int) -> Any:
        """Integers and truth values are floats here, so only a cast that would cut a fraction off has work to do."""
        require(to == onnx.TensorProto.FLOAT or self.graph.types[self.node.inputs[0]] != onnx.TensorProto.FLOAT)
        return value

    def on_QuantizeLinear(self, value: Any, scale: np.ndarray, zero_point: np.ndarray, axis: int = 1) -> Any:
        step, zero = scale.item(), zero_code(zero_point)
        if isinstance(value, Convolution):
            return convolve(self.program, value, step, zero)
        if isinstance(value, Codes):
            values = tensors.dequantised(step, zero, tensors.quantised(value.values, step, zero))
            return replace(value, values=values, scale=step, zero=zero)
        if isinstance(value, Series) and (len(self.shape) == 3 or self.shape[:-1] == (1,)):
            return front_end.as_codes(self.loops, value, step, zero)
        return tensors.rounded(self.tensor(value, self.node.inputs[0]), step, zero)

    def on_DequantizeLinear(self, value: Any, scale: np.ndarray, zero_point: Any = None, axis: int = 1) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        require((zero_point is None or not zero_point.any()) and (scale.size == 1 or axis == 0))
        return Weights(value, scale.ravel())

    def on_Conv(self, value: Any, weights: Weights, bias: Weights | None = None, **options: Any) -> Convolution:
        require(weights.codes.ndim == 3 and weights.codes.dtype == np.int8 and "auto_pad" not in options)
        name, (before, after) = self.node.inputs[0], options.get("pads", (0, 0))

        def source() -> Stored:
            return general.by_time(self.program, self.codes(value, name, (before, after)), (before, after))

        biases = bias.codes if bias else np.zeros(len(weights.codes), np.int32)
        geometry = options.get("strides", [1])[0], options.get("dilations", [1])[0], options.get("group", 1), before
        return Convolution(source, value.scale, weights, biases, self.shape[2], *geometry)

    def on_MaxPool(self, value: Any, kernel_shape: list[int], **options: Any) -> Codes:
        pool = Pool(kernel_shape[0], options.get("strides", [1])[0], options.get("pads", [0])[0])
        if isinstance(value, Codes) and value.pool == NO_POOL and (np.diff(value.values) >= 0).all():
            return replace(value, pool=pool)  # a rising curve may as well follow the pool
        return layers.pooled(self.program, self.codes(value, self.node.inputs[0]), pool)

    def on_Concat(self, *parts: Any, axis: int) -> Codes | Tensor:
        are_channels = len(self.shape) == 3 and axis % 3 == 1 and len(set(self.node.inputs)) == len(parts)
        if are_channels and all(isinstance(part, Codes) for part in parts) and layers.can_share(list(parts)):
            return layers.side_by_side(list(parts))
        return general.join(self.program, self.operands(parts), axis, self.shape)

    def on_MatMul(self, *inputs: Any) -> Tensor:
        left, right = self.operands(inputs)
        return general.product(self.program, left, right, self.shape)

    def on_Gemm(self, value: Any, weights: Any, bias: Any = None, **options: Any) -> Series | Tensor:
        if not isinstance(weights, Weights):
            left, right, *added = self.operands([value, weights, *([] if bias is None else [bias])])
            right = tensors.moved(general.as_tensor(self.program, right), np.transpose)
            sums = general.product(self.program, left, right, self.shape)
            return general.elementwise(self.program, "Add", [sums, *added]) if added else sums
        require(weights.codes.dtype == np.int8)
        # A formula is the cheapest for one score, and for a network of dense layers alone.
        is_formula = self.shape == (1, 1) or (isinstance(value, Codes) and not value.can_pool)
        source = self.codes(value, self.node.inputs[0])
        biases = bias.codes if bias else np.zeros(self.shape[1], np.int32)
        return (dense.dense_series if is_formula else dense.dense)(self.program, source, weights, biases)

    def on_LSTM(self, value: Any, from_input: Any, from_state: Any, biases: Any = None, **options: Any) -> Tensor:
        backwards = directions_of(self.node)
        biases = np.zeros((len(backwards), 2 * from_state.shape[1])) if biases is None else biases
        layer = recurrent.Recurrent(self.node.operator, from_input, from_state, biases, backwards)
        require(self.shape[2] == 1)
        source = self.codes(value, self.node.inputs[0])
        return recurrent.run(self.program, layer, source, lookahead.need_of(self.graph, self.node))

    on_GRU = on_LSTM

    def on_GatherElements(self, *inputs: Any, axis: int = 0) -> Tensor:
        table, indices = self.operands(inputs)
        require(axis in (-1, len(self.shape) - 1))
        return general.look_up(self.program, table, general.as_tensor(self.program, indices))

    def on_TopK(self, value: Any, count: np.ndarray, axis: int = -1, largest: int = 1, sorted: int = 1) -> Tensor:
        require(axis in (-1, len(self.shape) - 1))
        ordered = general.sort(self.program, self.tensor(value, self.node.inputs[0]))
        return tensors.moved(ordered, lambda places: places[..., :: -1 if largest else 1][..., : count.item()])
