"""Compound operators, spelt with the few that both the C compiler and the LiteRT writer know."""

import math
from functools import partial, reduce
from itertools import chain
from typing import Any

import numpy as np

from falldl.graphs.graph import Graph, Node, Unsupported, integers, is_plain_dense, require, sliced

# atanh(erf(x)) / x up to 4, as a polynomial in x * x, highest power first. The erf is then within 2e-5.
ERF_SERIES = (-0.0001535131, -0.001107414, 0.1033785, 1.128286)
LOWEST, TINY = float(np.finfo(np.float32).min), float(np.finfo(np.float32).tiny)


def in_primitives(graph: Graph) -> Graph:
    return graph.rewritten(spell_out)


def spell_out(graph: Graph, node: Node) -> str | None:
    rule = getattr(Primitives(graph, node), f"on_{node.operator}", None)
    try:
        return rule and rule(*node.inputs, **node.options)
    except (Unsupported, TypeError, ValueError, LookupError) as error:
        raise Unsupported(f"{node.operator} in this form") from error


class Primitives:
    """An `on_` method for each compound operator. Its keywords are the node's attributes."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node, self.add = graph, node, graph.add
        self.shape = graph.shapes[node.inputs[0]]

    def on_Cast(self, x: str, to: int) -> str | None:
        return self.graph.constant(self.graph.evaluate(self.node)) if x in self.graph.constants else None

    def on_Clip(self, x: str, low: Any = "", high: Any = "") -> str:
        x = x if low == "" else self.add("Max", x, low)
        return x if high == "" else self.add("Min", x, high)

    def on_Pow(self, x: str, exponent: str) -> str:
        power = self.graph.constants[exponent].item()
        if power < 0:
            return self.add("Div", 1.0, self.on_Pow(x, self.graph.constant(-power)))
        if power == 0.5:
            return self.add("Sqrt", x)
        if power % 1:  # whose base cannot be negative
            return self.add("Exp", self.add("Mul", self.add("Log", self.add("Max", x, TINY)), power))
        require(power in range(1, 9))
        return x if power == 1 else self.add("Mul", x, self.on_Pow(x, self.graph.constant(power - 1)))

    def on_Max(self, x: str, *others: str) -> str | None:
        return reduce(partial(self.add, self.node.operator), others, x) if len(others) != 1 else None

    on_Min = on_Max

    def on_Reciprocal(self, x: str) -> str:
        return self.add("Div", 1.0, x)

    def on_Greater(self, a: str, b: str) -> str:
        return self.add("Less", b, a)

    def on_GreaterOrEqual(self, a: str, b: str) -> str:
        return self.add("LessOrEqual", b, a)

    def on_Sign(self, x: str) -> str:
        return self.add("Div", x, self.add("Max", self.add("Abs", x), TINY))

    def on_PRelu(self, x: str, slope: Any) -> str:
        return self.add("Add", self.add("Relu", x), self.add("Mul", self.add("Min", x, 0.0), slope))

    def on_LeakyRelu(self, x: str, alpha: float = 0.01) -> str:
        return self.add("Max" if alpha <= 1 else "Min", x, self.add("Mul", x, alpha))

    def on_Elu(self, x: str, alpha: float = 1.0) -> str:
        below = self.add("Sub", self.add("Exp", self.add("Min", x, 0.0)), 1.0)
        return self.add("Add", self.add("Relu", x), self.add("Mul", below, alpha))

    def on_Selu(self, x: str, alpha: float = 1.67326319, gamma: float = 1.05070102) -> str:
        return self.add("Mul", self.on_Elu(x, alpha), gamma)

    def on_Celu(self, x: str, alpha: float = 1.0) -> str:
        return self.add("Mul", self.on_Elu(self.add("Div", x, alpha)), alpha)

    def on_HardSigmoid(self, x: str, alpha: float = 0.2, beta: float = 0.5) -> str:
        return self.on_Clip(self.add("Add", self.add("Mul", x, alpha), beta), 0.0, 1.0)

    def on_HardSwish(self, x: str) -> str:
        return self.add("Mul", x, self.on_HardSigmoid(x, 1 / 6))

    def on_Softplus(self, x: str) -> str:
        tail = self.add("Exp", self.add("Neg", self.add("Abs", x)))
        return self.add("Add", self.add("Relu", x), self.add("Log", self.add("Add", tail, 1.0)))

    def on_Erf(self, x: str) -> str:
        x = self.on_Clip(x, -4.0, 4.0)
        square, series = self.add("Mul", x, x), self.graph.constant(ERF_SERIES[0])
        for coefficient in ERF_SERIES[1:]:
            series = self.add("Add", self.add("Mul", square, series), coefficient)
        return self.add("Tanh", self.add("Mul", x, series))

    def reduce(self, operator: str, x: str, axes: Any, keepdims: int = 1) -> str:
        rank = len(self.graph.shapes[x])
        return self.add(f"Reduce{operator}", x, axes=[axis % rank for axis in axes], keepdims=keepdims)

    def on_ReduceL1(self, x: str, axes: list[int], keepdims: int) -> str:
        return self.reduce("Sum", self.add("Abs", x), axes, keepdims)

    def on_ReduceL2(self, x: str, axes: list[int], keepdims: int) -> str:
        return self.add("Sqrt", self.reduce("Sum", self.add("Mul", x, x), axes, keepdims))

    def on_ReduceLogSumExp(self, x: str, axes: list[int], keepdims: int) -> str:
        total = self.reduce("Sum", self.add("Exp", self.add("Sub", x, self.reduce("Max", x, axes))), axes, keepdims)
        return self.add("Add", self.add("Log", total), self.reduce("Max", x, axes, keepdims))

    def on_Softmax(self, x: str, axis: int = -1) -> str:
        powers = self.add("Exp", self.add("Sub", x, self.reduce("Max", x, [axis])))
        return self.add("Div", powers, self.reduce("Sum", powers, [axis]))

    def on_LogSoftmax(self, x: str, axis: int = -1) -> str:
        return self.add("Sub", x, self.on_ReduceLogSumExp(x, [axis], 1))

    def standardised(self, x: str, axes: range, epsilon: float, gain: Any, offset: Any) -> str:
        centred = self.add("Sub", x, self.reduce("Mean", x, axes))
        variance = self.reduce("Mean", self.add("Mul", centred, centred), axes)
        scaled = self.add("Mul", self.add("Div", centred, self.add("Sqrt", self.add("Add", variance, epsilon))), gain)
        return scaled if offset is None else self.add("Add", scaled, offset)

    def on_LayerNormalization(
        self, x: str, gain: str, offset: str | None = None, axis: int = -1, epsilon: float = 1e-5
    ) -> str:
        return self.standardised(x, range(len(self.shape))[axis:], epsilon, gain, offset or None)

    def on_InstanceNormalization(self, x: str, gain: str, offset: str, epsilon: float = 1e-5) -> str:
        columns = (self.graph.constants[name].reshape(-1, *[1] * (len(self.shape) - 2)) for name in (gain, offset))
        return self.standardised(x, range(2, len(self.shape)), epsilon, *columns)

    def on_GlobalAveragePool(self, x: str) -> str:
        return self.reduce("Mean", x, range(2, len(self.shape)))

    def on_GlobalMaxPool(self, x: str) -> str:
        return self.reduce("Max", x, range(2, len(self.shape)))

    def on_CumSum(self, x: str, axis: str) -> str:
        """Add copies that are shifted by 1, 2, 4 and so on (Hillis and Steele 1986)."""
        along = self.graph.constants[axis].item() % len(self.shape)
        length = self.shape[along]
        for shift in (2**step for step in range((length - 1).bit_length())):
            x = self.add("Add", x, self.padded(sliced(self.graph, x, along, 0, length - shift), along, shift, 0, 0))
        return x

    def on_Resize(self, x: str, *sizes: str, mode: bytes = b"nearest", **options: Any) -> str:
        """Only along the last axis. A resized ramp shows where each step is read."""
        require(mode != b"cubic" and self.graph.infer(self.node)[0][:-1] == self.shape[:-1])
        ramp = self.graph.constant(np.broadcast_to(np.arange(self.shape[-1], dtype=np.float32), self.shape))
        last = len(self.shape) - 1
        places = self.graph.evaluate(self.node._replace(inputs=(ramp, *sizes)))[(0,) * last].round(5)
        below = self.add("Gather", x, np.floor(places).astype(np.int64), axis=last)
        if mode == b"nearest":
            return below
        above = self.add("Gather", x, np.ceil(places).astype(np.int64), axis=last)
        return self.add("Add", below, self.add("Mul", self.add("Sub", above, below), places % 1))

    def on_Einsum(self, a: str, b: str, equation: bytes) -> str:
        """Lay both operands out as stacks of matrices, and multiply those."""
        given, result = equation.decode().replace(" ", "").split("->")
        first, second = given.split(",")
        size = dict(zip(first + second, self.graph.shapes[a] + self.graph.shapes[b], strict=True))
        stacked = [letter for letter in result if letter in first and letter in second]
        rows, columns = ([letter for letter in result if letter not in other] for other in (second, first))
        summed = [letter for letter in first if letter not in result]

        def in_order(x: str, letters: Any, wanted: Any) -> str:
            require(sorted(letters) == sorted(wanted))
            return self.add("Transpose", x, perm=[letters.index(letter) for letter in wanted])

        def as_stack(x: str, letters: str, *groups: list[str]) -> str:
            shape = (math.prod(size[letter] for letter in group) for group in groups)
            return self.add("Reshape", in_order(x, letters, [*chain(*groups)]), integers(*shape))

        left, right = as_stack(a, first, stacked, rows, summed), as_stack(b, second, stacked, summed, columns)
        letters = stacked + rows + columns
        product = self.add("Reshape", self.add("MatMul", left, right), integers(*(size[letter] for letter in letters)))
        return in_order(product, letters, result)

    def on_Pad(self, x: str, pads: str, fill: str = "", mode: bytes = b"constant") -> str:
        for axis, (before, after) in enumerate(self.graph.constants[pads].reshape(2, -1).T.tolist()):
            length = self.graph.shapes[x][axis]
            if min(before, after) < 0:
                x = sliced(self.graph, x, axis, max(0, -before), length + min(0, after))
                before, after, length = max(0, before), max(0, after), self.graph.shapes[x][axis]
            if mode == b"constant":
                x = self.padded(x, axis, before, after, self.graph.constants.get(fill, np.zeros(1)).item())
            elif before or after:
                places = np.pad(np.arange(length), (before, after), mode.decode())  # type: ignore[call-overload]
                edges = places[:before], places[before + length :]
                first, last = (self.add("Gather", x, edge, axis=axis) for edge in edges)
                x = self.joined(axis, first, x, last)
        return x

    def padded(self, x: str, axis: int, before: int, after: int, fill: float) -> str:
        shape = self.graph.shapes[x]
        first, last = (np.full((*shape[:axis], count, *shape[axis + 1 :]), float(fill)) for count in (before, after))
        return self.joined(axis, self.graph.constant(first), x, self.graph.constant(last))

    def joined(self, axis: int, *parts: str) -> str:
        parts = tuple(part for part in parts if self.graph.shapes[part][axis])
        return self.add("Concat", *parts, axis=axis) if len(parts) > 1 else parts[0]

    def windows(self, x: str, axis: int, taps: int, fill: float) -> tuple[str, np.ndarray]:
        """Give what each step of a pool or a convolution sees, along a new axis after `axis`; and its places in `x`."""
        options, side, length = self.node.options, axis - 2, self.shape[axis]
        stride, dilation = (options.get(key, [1] * (side + 1))[side] for key in ("strides", "dilations"))
        before = options["pads"][side] if "pads" in options else 0
        places = np.add.outer(np.arange(self.graph.infer(self.node)[0][axis]) * stride, np.arange(taps) * dilation)
        padded = self.padded(x, axis, before, max(0, int(places.max()) + 1 - before - length), fill)
        return self.add("Gather", padded, places, axis=axis), places - before

    def on_MaxPool(self, x: str, kernel_shape: list[int], **options: Any) -> str | None:
        """The plain kind has kernels of its own."""
        before, after = options.get("pads", (0, 0))[-2:]
        is_even = before == after and options.get("dilations", [1]) == [1] and not options.get("ceil_mode")
        if len(kernel_shape) == 1 and is_even and self.graph.maker(x, "DequantizeLinear"):
            return None
        for axis, taps in enumerate(kernel_shape, 2):
            x = self.reduce("Max", self.windows(x, axis, taps, LOWEST)[0], [axis + 1], keepdims=0)
        return x

    def on_AveragePool(self, x: str, kernel_shape: list[int], count_include_pad: int = 0, **options: Any) -> str:
        for axis, taps in enumerate(kernel_shape, 2):
            seen, places = self.windows(x, axis, taps, 0)
            before, after = np.reshape(options.get("pads", [0, 0] * len(kernel_shape)), (2, -1))[:, axis - 2]
            before, after = (before, after) if count_include_pad else (0, 0)
            counted = ((places >= -before) & (places < self.shape[axis] + after)).sum(1)
            x = self.reduce("Mean", seen, [axis + 1], keepdims=0)
            if (counted < taps).any():
                x = self.add("Mul", x, (taps / counted).reshape(-1, *[1] * (len(self.shape) - axis - 1)))
        return x

    def on_Conv(self, x: str, weights: str, bias: str = "", group: int = 1, **options: Any) -> str | None:
        """One that was kept in float."""
        if weights not in self.graph.constants:
            return None
        filters, channels, taps = self.graph.shapes[weights]
        seen = self.add("Transpose", self.windows(x, 2, taps, 0)[0], perm=[0, 1, 3, 2])
        columns = self.add("Reshape", seen, integers(group, channels * taps, -1))
        sums = self.add("MatMul", self.graph.constants[weights].reshape(group, -1, channels * taps), columns)
        sums = self.add("Reshape", sums, integers(1, filters, -1))
        return self.add("Add", sums, self.graph.constants[bias][:, None]) if bias else sums

    def on_Gemm(self, x: str, weights: str, bias: str = "", **options: Any) -> str | None:
        if is_plain_dense(options):
            return None
        x, weights = (
            self.add("Transpose", name, perm=[1, 0]) if options.get(key) else name
            for name, key in ((x, "transA"), (weights, "transB"))
        )
        sums = self.add("Mul", self.add("MatMul", x, weights), float(options.get("alpha", 1)))
        return self.add("Add", sums, self.add("Mul", bias, float(options.get("beta", 1)))) if bias else sums
