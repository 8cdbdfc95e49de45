"""The operators of a front end, on tensors that are formulas of time. A form that they lack raises `Unsupported`."""

import math
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from falldl.firmware import floats, products
from falldl.firmware.floats import Loops, Series
from falldl.firmware.tensors import Stored, in_order
from falldl.graphs.graph import Node, Unsupported, is_plain_dense, require


class SeriesOperators:
    """An `on_` method for each operator that is more than a formula. Its keywords are the node's attributes."""

    def __init__(self, loops: Loops) -> None:
        self.loops = loops

    def translate(self, node: Node, inputs: list[Any]) -> Series:
        require(all(isinstance(value, Series | np.ndarray) for value in inputs))
        if node.operator in floats.FORMULAS:
            return self.formula(node.operator, *inputs)
        require(isinstance(inputs[0], Series))
        if node.operator in floats.REDUCTIONS:
            require(len(node.options["axes"]) == 1)
            reduced = self.loops.reduce(node.operator, inputs[0], node.options["axes"][0])
            return reduced if node.options["keepdims"] else self.on_Squeeze(reduced, node.options["axes"])
        if not hasattr(self, f"on_{node.operator}"):
            raise Unsupported
        return getattr(self, f"on_{node.operator}")(*inputs, **node.options)

    def formula(self, operator: str, *inputs: Any) -> Series:
        require(math.prod(np.broadcast_shapes(*(value.shape for value in inputs))[:-1]) <= floats.MOST_TERMS)
        return floats.elementwise(operator, self.loops.aligned(inputs))

    def on_MatMul(self, left: Series, right: Series | np.ndarray) -> Series:
        return products.multiply(self.loops, left, right)

    def on_Gemm(self, source: Series, weights: np.ndarray, bias: Any = None, **options: Any) -> Series:
        require(is_plain_dense(options) and isinstance(weights, np.ndarray))
        sums = products.multiply(self.loops, source, weights.T)
        return sums if bias is None else self.formula("Add", sums, bias)

    def on_Flatten(self, series: Series, axis: int = 1) -> Series:
        require(axis == 1)
        return self.loops.flatten(series)

    def on_Reshape(self, series: Series, shape: np.ndarray, allowzero: int = 0) -> Series:
        require(series.length == 1)
        return Series(series.terms.reshape(shape))

    def on_Squeeze(self, series: Series, axes: Any) -> Series:
        require(series.terms.ndim > len(axes))
        return replace(series, terms=series.terms.squeeze(tuple(axes)))

    def on_Unsqueeze(self, series: Series, axes: np.ndarray) -> Series:
        require(len(axes) == 1)
        if axes[0] in (-1, series.terms.ndim):  # a loop walks only the last axis
            series = Series(floats.unrolled(series))
        return replace(series, terms=np.expand_dims(series.terms, axes[0]))

    def on_Transpose(self, series: Series, perm: list[int]) -> Series:
        return Series(floats.unrolled(series).transpose(perm))

    def on_Concat(self, *parts: Series, axis: int) -> Series:
        require(all(isinstance(part, Series) for part in parts))
        if axis in (-1, parts[0].terms.ndim - 1):
            return Series(np.concatenate(list(map(floats.unrolled, parts)), -1))
        aligned = self.loops.aligned(parts)
        return replace(aligned[0], terms=np.concatenate([part.terms for part in aligned], axis))

    def on_Gather(self, series: Series, indices: np.ndarray, axis: int = 0) -> Series:
        require(isinstance(indices, np.ndarray) and series.terms.ndim + indices.ndim > 1)
        if axis in (-1, series.terms.ndim - 1):
            series = Series(floats.unrolled(series))
        return replace(series, terms=series.terms.take(indices, axis))

    def on_Slice(self, series: Series, starts: Any, ends: Any, axes: Any, steps: Any = (1,)) -> Series:
        require(len(axes) == 1 and steps[0] == 1)
        span = range(series.shape[axes[0]])[int(starts[0]) : int(ends[0])]
        if series.is_time(axes[0]):
            return floats.delayed(series, span.start, span.stop)
        return self.on_Gather(series, np.array(span), axes[0])


def as_stored(loops: Loops, series: Series) -> Stored:
    """Give a series as a tensor of any shape. One that lies in an array already is not copied."""
    first = series.terms.flat[0]
    lies = all(term.index is not None and term.text == first.text for term in series.terms.flat)
    if not lies or (first.buffer and first.buffer.kind != "float"):
        buffer = loops.store(series, series.shape).terms.flat[0].buffer
        return Stored(buffer, in_order(series.shape))
    starts, varies = (floats.each(attrgetter(key), series.terms).astype(int) for key in ("index", "varies"))
    offsets = starts + varies * np.arange(series.length)
    return Stored(first.buffer or first.text, offsets)
