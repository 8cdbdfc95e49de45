"""Walks an int8 ONNX graph and writes the body of its scoring function."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from falldl.common.errors import FalldlError
from falldl.firmware import floats, front_end, layers
from falldl.firmware.filters import round_up
from falldl.firmware.floats import Series
from falldl.firmware.layers import Codes, Convolution, Place, Weights
from falldl.firmware.program import Program
from falldl.firmware.schedule import NO_POOL, Pool
from falldl.runtime.model import INPUT, OUTPUT
from falldl.signals.windows import WindowSpec

# All rising, so they may follow max-pooling in place of preceding it.
ACTIVATIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "Relu": lambda values: np.maximum(values, 0),
    "Tanh": np.tanh,
    "Sigmoid": lambda values: (1 + np.tanh(values / 2)) / 2,
}


class Unsupported(Exception):
    """The operator is known, but not in this form."""


def compile_graph(graph: onnx.GraphProto, spec: WindowSpec) -> Program:
    """Write statements that leave the result in a float named `score`."""
    compiler = Compiler()
    known = {
        *floats.FORMULAS,
        *floats.REDUCTIONS,
        *(name.removeprefix("on_") for name in dir(compiler) if name.startswith("on_")),
    }
    if foreign := sorted({node.op_type for node in graph.node} - known):
        raise refusal(", ".join(foreign))
    tensors: dict[str, Any] = {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
    tensors |= {INPUT: floats.stored("window", *spec.shape), "": None}
    for node in graph.node:
        attributes = {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}
        try:
            tensors[node.output[0]] = compiler.translate(
                node.op_type, [tensors[name] for name in node.input], attributes
            )
        except (Unsupported, TypeError, AttributeError, ValueError) as error:
            raise refusal(f"{node.op_type} in this form") from error
    score = tensors[OUTPUT]
    if not isinstance(score, Series) or (len(score.terms), score.length) != (1, 1) or not compiler.program.kernels:
        raise FalldlError(
            "C is compiled from an int8 graph with one float score. Give the model.int8.onnx of a network."
        )
    compiler.loops.run(score, lambda _, value: f"score = {value};", ["float score = 0.0f;"])
    return compiler.program


def refusal(operator: str) -> FalldlError:
    return FalldlError(
        f"The C compiler does not support the operator {operator}. It covers cnn4, cnn2, portable, "
        "and the autoencoder with model.features: raw. Run other models with ONNX Runtime."
    )


def require(condition: Any) -> None:
    if not condition:
        raise Unsupported


class Compiler:
    """An `on_` method for each operator that is more than a formula. Its keywords are the node's attributes."""

    def __init__(self) -> None:
        self.program = Program()
        self.loops = floats.Loops(self.program)

    def translate(self, operator: str, inputs: list[Any], attributes: dict[str, Any]) -> Any:
        if operator in ACTIVATIONS and isinstance(inputs[0], Codes):
            return replace(inputs[0], values=ACTIVATIONS[operator](inputs[0].values))
        if operator in floats.FORMULAS:
            require(len(inputs) <= 2 and all(isinstance(value, Series | np.ndarray) for value in inputs))
            return floats.elementwise(
                operator, [v if isinstance(v, Series) else self.loops.constant(v, False) for v in inputs]
            )
        if operator in floats.REDUCTIONS:
            series, axes = inputs[0], attributes.get("axes", inputs[-1])
            require(len(axes) == 1 and (attributes.get("keepdims", 1) or series.flat))
            return self.loops.reduce(operator, series, self.is_time(series, axes[0]))
        return getattr(self, f"on_{operator}")(*inputs, **attributes)

    def is_time(self, series: Series, axis: int) -> bool:
        require(axis % (2 if series.flat else 3))
        return series.flat or axis in (2, -1)

    def on_Constant(self, value: onnx.TensorProto) -> np.ndarray:
        return numpy_helper.to_array(value)

    def on_Identity(self, value: Any) -> Any:
        return value

    def on_Flatten(self, value: Codes | Series, axis: int = 1) -> Any:
        require(axis == 1)
        return value if isinstance(value, Codes) else self.loops.flatten(value)

    def on_Reshape(self, value: Series, shape: np.ndarray, allowzero: int = 0) -> Series:
        require(list(shape) == [-1] and (len(value.terms), value.length) == (1, 1))
        return value

    def on_Concat(self, *parts: Series, axis: int) -> Series:
        require(not self.is_time(parts[0], axis))
        return replace(parts[0], terms=tuple(term for part in parts for term in part.terms))

    def on_Slice(self, series: Series, starts: Any, ends: Any, axes: Any, steps: Any = (1,)) -> Series:
        require(len(axes) == 1 and steps[0] == 1)
        span = slice(int(starts[0]), int(ends[0]))
        if self.is_time(series, axes[0]):
            return floats.delayed(series, *span.indices(series.length)[:2])
        return replace(series, terms=series.terms[span])

    def on_QuantizeLinear(self, value: Any, scale: np.ndarray, zero_point: np.ndarray, axis: int = 1) -> Codes:
        require(zero_point.dtype == np.int8 and scale.size == 1)
        step, zero = scale.item(), int(zero_point.item()) + 128
        if isinstance(value, Convolution):
            return layers.convolve(self.program, value, step, zero)
        if isinstance(value, Codes):
            values = layers.dequantised(step, zero, layers.quantised(value.values, step, zero))
            return replace(value, values=values, scale=step, zero=zero)

        def write(codes: Codes, target: Callable[[], Place]) -> None:
            require(codes.table() is None and codes.pool == NO_POOL)
            front_end.quantise(self.loops, value, codes, target())

        channels = len(value.terms)
        width = channels if value.flat else round_up(channels, 2)
        return Codes(write, channels, width, value.length, layers.dequantised(step, zero), step, zero)

    def on_DequantizeLinear(self, value: Any, scale: np.ndarray, zero_point: Any = None, axis: int = 1) -> Any:
        if isinstance(value, Codes):
            return value
        require((zero_point is None or not zero_point.any()) and (scale.size == 1 or axis == 0))
        return Weights(value, scale.ravel())

    def on_Conv(self, source: Codes, weights: Weights, bias: Weights | None = None, **options: Any) -> Convolution:
        require(isinstance(source, Codes) and weights.codes.ndim == 3 and weights.codes.dtype == np.int8)
        require(options.get("group", 1) == 1 and options.get("dilations", [1]) == [1] and "auto_pad" not in options)
        before, after = options.get("pads", (0, 0))
        biases = bias.codes if bias else np.zeros(len(weights.codes), np.int32)
        return Convolution(source, weights, biases, options.get("strides", [1])[0], (before, after))

    def on_MaxPool(self, source: Codes, kernel_shape: list[int], **options: Any) -> Codes:
        before, after = options.get("pads", (0, 0))
        require(
            source.pool == NO_POOL
            and before == after
            and not options.get("ceil_mode")
            and options.get("dilations", [1]) == [1]
        )
        return replace(source, pool=Pool(kernel_shape[0], options.get("strides", [1])[0], before))

    def on_Gemm(self, source: Codes, weights: Weights, bias: Weights | None = None, **options: Any) -> Series:
        require(isinstance(source, Codes) and weights.codes.dtype == np.int8)
        require({"alpha": 1, "beta": 1, "transA": 0} | options == {"alpha": 1, "beta": 1, "transA": 0, "transB": 1})
        return layers.dense(
            self.program, source, weights, bias.codes if bias else np.zeros(len(weights.codes), np.int32)
        )
