"""Float operators, spelt with those that LiteRT Micro has long had."""

import math
from typing import Any

import numpy as np

from falldl.graphs.graph import Shape, require
from falldl.graphs.moves import RESHAPES, spans
from falldl.litert.file import File, Tensor

Operand = Tensor | np.ndarray | float
ELEMENTWISE = {
    **{"Add": "ADD", "Sub": "SUB", "Mul": "MUL", "Div": "DIV", "Max": "MAXIMUM", "Min": "MINIMUM", "Less": "LESS"},
    **{"Neg": "NEG", "Abs": "ABS", "Sqrt": "SQRT", "Log": "LOG", "Relu": "RELU", "Tanh": "TANH"},
    **{"Sigmoid": "LOGISTIC", "Where": "SELECT_V2", "Exp": "EXP"},
}
REDUCTIONS = {"ReduceSum": "SUM", "ReduceMean": "MEAN", "ReduceMax": "REDUCE_MAX"}
# atan(r) / r from -1 to 1, as a polynomial in r * r, highest power first. It is within 3e-7.
ATAN_SERIES = (0.00283384, -0.01600413, 0.04258611, -0.07495314, 0.10636689, -0.14202552, 0.19992481, -0.33333066, 1)


class Floats:
    """An `on_` method for each ONNX operator that LiteRT spells otherwise. It is given its output's shape first."""

    def __init__(self, file: File) -> None:
        self.file = file

    def translate(self, operator: str, shape: Shape, inputs: list[Any], options: dict[str, Any]) -> Tensor:
        if operator in ELEMENTWISE:
            return self.each(ELEMENTWISE[operator], *inputs)
        if operator in REDUCTIONS:
            return self.reduce(REDUCTIONS[operator], shape, inputs[0], **options)
        if operator in RESHAPES:
            return self.reshape(inputs[0], shape)
        return getattr(self, f"on_{operator}")(shape, *inputs, **options)

    def tensor(self, value: Operand) -> Tensor:
        return value if isinstance(value, Tensor) else self.file.constant(np.array(value, np.float32, ndmin=1))

    def integers(self, values: Any) -> Tensor:
        return self.file.constant(np.array(values, np.int32))

    def each(self, operator: str, *operands: Operand) -> Tensor:
        inputs = list(map(self.tensor, operands))
        shape = np.broadcast_shapes(*(tensor.shape for tensor in inputs))
        return self.file.run(operator, inputs, self.file.tensor(shape, "bool" if operator == "LESS" else "float32"))

    def reduce(self, operator: str, shape: Shape, source: Tensor, axes: list[int], keepdims: int) -> Tensor:
        return self.file.run(operator, [source, self.integers(axes)], self.file.tensor(shape), {0: np.bool_(keepdims)})

    def reshape(self, source: Tensor, shape: Shape) -> Tensor:
        if source.shape == shape:
            return source
        return self.file.run("RESHAPE", [source, self.integers(shape)], self.file.like(source, shape))

    def on_ReduceMin(self, shape: Shape, source: Tensor, **options: Any) -> Tensor:
        return self.each("NEG", self.reduce("REDUCE_MAX", shape, self.each("NEG", source), **options))

    def on_Expand(self, shape: Shape, source: Tensor, sizes: np.ndarray) -> Tensor:
        return self.each("MUL", source, np.ones(sizes))

    def on_Tile(self, shape: Shape, source: Tensor, repeats: np.ndarray) -> Tensor:
        for axis in np.flatnonzero(repeats > 1).tolist():
            source = self.take(source, np.tile(np.arange(source.shape[axis]), repeats[axis]), axis)
        return source

    def take(self, source: Tensor, places: np.ndarray, axis: int) -> Tensor:
        return self.on_Gather((*source.shape[:axis], len(places), *source.shape[axis + 1 :]), source, places, axis)

    def on_Atan(self, shape: Shape, source: Tensor) -> Tensor:
        """Halve the angle, which brings its tangent within 1, and take the polynomial."""
        secant = self.each("SQRT", self.each("ADD", self.each("MUL", source, source), 1))
        tangent = self.each("DIV", source, self.each("ADD", secant, 1))
        square = self.each("MUL", tangent, tangent)
        series: Operand = 2 * ATAN_SERIES[0]
        for coefficient in ATAN_SERIES[1:]:
            series = self.each("ADD", self.each("MUL", square, series), 2 * coefficient)
        return self.each("MUL", tangent, series)

    def on_Transpose(self, shape: Shape, source: Tensor, perm: list[int]) -> Tensor:
        return self.file.run("TRANSPOSE", [source, self.integers(perm)], self.file.tensor(shape))

    def on_Concat(self, shape: Shape, *parts: Operand, axis: int) -> Tensor:
        inputs = list(map(self.tensor, parts))
        if len(inputs) == 1:
            return inputs[0]
        while len(inputs) > (most := 10):  # Micro's limit
            size = list(shape)
            size[axis] = sum(tensor.shape[axis] for tensor in inputs[:most])
            inputs[:most] = [self.on_Concat(tuple(size), *inputs[:most], axis=axis)]
        return self.file.run("CONCATENATION", inputs, self.file.tensor(shape), {0: np.int32(axis % len(shape))})

    def on_Gather(self, shape: Shape, source: Tensor, indices: np.ndarray, axis: int = 0) -> Tensor:
        axis %= len(source.shape)
        places = np.ravel(indices) % source.shape[axis]
        taken = self.file.tensor((*source.shape[:axis], len(places), *source.shape[axis + 1 :]))
        return self.reshape(self.file.run("GATHER", [source, self.integers(places)], taken, {0: np.int32(axis)}), shape)

    def on_Slice(self, shape: Shape, source: Tensor, *bounds: Any) -> Tensor:
        kept = [range(size)[span] for size, span in zip(source.shape, spans(len(shape), *bounds))]
        for axis, places in enumerate(kept):
            if places.step != 1:
                source, kept[axis] = self.take(source, np.array(places), axis), range(len(places))
        if source.shape == shape:
            return source
        inputs = [source, self.integers([places.start for places in kept]), self.integers(shape)]
        return self.file.run("SLICE", inputs, self.file.like(source, shape))

    def on_MatMul(self, shape: Shape, left: Tensor | np.ndarray, right: Tensor | np.ndarray) -> Tensor:
        if isinstance(left, Tensor) and isinstance(right, np.ndarray) and right.ndim <= 2:
            return self.dense(shape, left, np.atleast_2d(right.T))
        left, right = self.tensor(left), self.tensor(right)
        if left.shape[:-1] == (1, 1) and len(right.shape) == 3:  # one row, which weighs those of the other
            products = self.each("MUL", right, self.reshape(left, (1, left.shape[-1], 1)))
            return self.reduce("SUM", shape, products, [1], keepdims=1)
        require(min(len(left.shape), len(right.shape)) >= 2)
        return self.file.run("BATCH_MATMUL", [left, right], self.file.tensor(shape))

    def on_Gemm(self, shape: Shape, source: Tensor, weights: np.ndarray, bias: Any = None, **options: Any) -> Tensor:
        require(isinstance(weights, np.ndarray))
        return self.dense(shape, source, weights, bias)

    def dense(self, shape: Shape, source: Tensor, weights: np.ndarray, bias: np.ndarray | None = None) -> Tensor:
        inputs = [source, self.tensor(weights), self.tensor(np.zeros(len(weights)) if bias is None else bias)]
        keeps_rank = np.bool_(len(shape) == len(source.shape) > 2)
        rows = shape if keeps_rank else (math.prod(shape) // len(weights), len(weights))
        return self.reshape(self.file.run("FULLY_CONNECTED", inputs, self.file.tensor(rows), {2: keeps_rank}), shape)


KNOWN = (*ELEMENTWISE, *REDUCTIONS, *RESHAPES, *(name[3:] for name in dir(Floats) if name.startswith("on_")))
