"""Float tensors as formulas of time. They take no memory: each is computed inside the loop that needs it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce

import numpy as np

from falldl.firmware.program import Buffer, Program, finite, indented, real
from falldl.graphs.graph import require

FORMULAS = {
    "Add": "{0} + {1}",
    "Sub": "{0} - {1}",
    "Mul": "{0} * {1}",
    "Div": "{0} / {1}",
    "Neg": "-{0}",
    "Abs": "fabsf({0})",
    "Sqrt": "sqrtf({0})",
    "Exp": "falldl_expf({0})",
    "Log": "logf({0})",
    "Floor": "falldl_floorf({0})",
    "Relu": "{0} > 0.0f ? {0} : 0.0f",
    "Tanh": "tanhf({0})",
    "Atan": "falldl_atanf({0})",
    "Sigmoid": "1.0f / (1.0f + falldl_expf(-{0}))",
    "Max": "{0} > {1} ? {0} : {1}",
    "Min": "{0} < {1} ? {0} : {1}",
    "Less": "{0} < {1} ? 1.0f : 0.0f",
    "LessOrEqual": "{0} <= {1} ? 1.0f : 0.0f",
    "Equal": "{0} == {1} ? 1.0f : 0.0f",
    "Not": "1.0f - {0}",
    "Where": "{0} > 0.0f ? {1} : {2}",
}
REDUCTIONS = {"ReduceSum": "Add", "ReduceMean": "Add", "ReduceMax": "Max", "ReduceMin": "Min"}
FIRST = {"Add": "0.0f", "Max": "-FLT_MAX", "Min": "FLT_MAX"}
MOST_TERMS = 256  # each is C of its own


@dataclass(frozen=True, eq=False)
class Term:
    """A formula over other terms; or a leaf: an element of an array if it has an index, else C text."""

    text: str
    arguments: tuple["Term", ...] = ()
    varies: bool = False  # with time
    index: int | None = None
    buffer: Buffer | None = None
    number: float | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """A tensor, as an array of terms. With a `length` over one, each term stands for that many along the last axis."""

    terms: np.ndarray
    length: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.terms.shape[:-1], self.length) if self.length > 1 else self.terms.shape

    def is_time(self, axis: int) -> bool:
        """Whether a loop walks this axis."""
        return self.length > 1 and axis in (-1, self.terms.ndim - 1)


def each(function: Callable[..., Term], *arrays: np.ndarray) -> np.ndarray:
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def literal(value: float) -> Term:
    return Term(real(value), number=float(value))


def apply(operator: str, *arguments: Term) -> Term:
    numbers = [argument.number for argument in arguments]
    if operator == "Mul" and 0 in numbers:  # this and the next are how graphs repeat a value in time
        return literal(0)
    if operator == "Mul" and 1 in numbers:
        return arguments[1 - numbers.index(1)]
    return Term(FORMULAS[operator], arguments, any(argument.varies for argument in arguments))


def stored(array: str, shape: Sequence[int], buffer: Buffer | None = None) -> Series:
    length = shape[-1]
    starts = np.arange(0, math.prod(shape), length).reshape(*shape[:-1], 1)
    return Series(each(lambda start: Term(array, (), length > 1, int(start), buffer), starts), length)


def elementwise(operator: str, operands: Sequence[Series]) -> Series:
    terms = each(partial(apply, operator), *(operand.terms for operand in operands))
    return Series(terms, max(operand.length for operand in operands))


def delayed(series: Series, start: int, stop: int) -> Series:
    """Slice in time, by moving the index of every leaf."""

    @cache
    def move(term: Term) -> Term:
        if not term.varies:
            return term
        index = None if term.index is None else term.index + start
        return replace(term, arguments=tuple(map(move, term.arguments)), index=index, varies=stop - start > 1)

    return Series(each(move, series.terms), stop - start)


def unrolled(series: Series) -> np.ndarray:
    """Give a term for every element."""
    require(math.prod(series.shape) <= MOST_TERMS)
    return np.concatenate([delayed(series, at, at + 1).terms for at in range(series.length)], -1)


def folded(operator: str, terms: np.ndarray, axis: int) -> np.ndarray:
    """Reduce along an axis that no loop walks."""
    return np.expand_dims(reduce(partial(each, partial(apply, operator)), np.moveaxis(terms, axis, 0)), axis)


class Loops:
    """Writes the loops that compute series. What does not vary is computed once, before them."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.steady: dict[Term, str] = {}

    def aligned(self, operands: Sequence[Series | np.ndarray]) -> list[Series]:
        """Let a loop walk the last axis of all operands, or of none."""
        if not any(isinstance(operand, Series) and operand.length > 1 for operand in operands):
            return [value if isinstance(value, Series) else Series(each(literal, finite(value))) for value in operands]
        return [self.rolled(value) if isinstance(value, Series) else self.constant(value) for value in operands]

    def constant(self, values: np.ndarray) -> Series:
        table = np.atleast_1d(finite(values))
        if (table == table[..., :1]).all():
            return Series(each(literal, table[..., :1]), table.shape[-1])
        return stored(self.program.constant("table", table), table.shape)

    def rolled(self, series: Series) -> Series:
        return self.store(series, series.shape) if series.terms.shape[-1] > 1 else series

    def store(self, series: Series, shape: Sequence[int]) -> Series:
        buffer = self.program.buffer(math.prod(shape), "float")
        self.run(series, lambda c, value: f"{self.program.use(buffer)}[{c * series.length} + t] = {value};")
        return stored(buffer.name, shape, buffer)

    def run(self, series: Series, consume: Callable[[int, str], str], before: Sequence[str] = ()) -> None:
        """Write one loop over `t`, in which `consume` turns each term's value into a statement."""
        body = Body(self, list(before))
        results = [consume(channel, body.name_of(term)) for channel, term in enumerate(series.terms.flat)]
        self.program.add(*body.outside, *loop(series.length, body.inside + results))

    def reduce(self, operator: str, series: Series, axis: int) -> Series:
        """Reduce an axis to a size of one."""
        step = REDUCTIONS[operator]
        if series.is_time(axis):
            totals = [self.program.new_name("total") for _ in series.terms.flat]
            declarations = [f"float {total} = {FIRST[step]};" for total in totals]
            self.run(series, lambda c, value: f"{totals[c]} = {FORMULAS[step].format(totals[c], value)};", declarations)
            result = Series(each(Term, np.array(totals, object).reshape(series.terms.shape)))
        else:
            result = replace(series, terms=folded(step, series.terms, axis))
        count = self.constant(np.array(series.shape[axis]))
        return elementwise("Div", [result, count]) if operator == "ReduceMean" else result

    def flatten(self, series: Series) -> Series:
        """Lay the channels end to end. An array that already lies so is not copied."""
        terms, shape = series.terms.ravel(), (1, math.prod(series.shape))
        if series.length == 1:
            return Series(terms.reshape(shape))
        in_place = all(
            t.index == c * series.length and t.text == terms[0].text and t.varies for c, t in enumerate(terms)
        )
        return Series(terms[None, :1], shape[1]) if len(terms) == 1 or in_place else self.store(series, shape)


class Body:
    """The statements that compute terms: `inside` a loop for those that vary, else `outside`, before it."""

    def __init__(self, loops: Loops, outside: list[str]) -> None:
        self.program, self.steady = loops.program, loops.steady
        self.outside = outside
        self.inside: list[str] = []
        self.varying: dict[Term, str] = {}

    def element(self, leaf: Term) -> str:
        array = self.program.use(leaf.buffer) if leaf.buffer else leaf.text
        cast = "(float)" if leaf.buffer and leaf.buffer.kind != "float" else ""
        return f"{cast}{array}[{leaf.index}{' + t' if leaf.varies else ''}]"

    def name_of(self, term: Term) -> str:
        known = self.varying if term.varies else self.steady
        if term not in known:
            if term.index is not None:
                text = self.element(term)
            elif term.arguments:
                text = term.text.format(*map(self.name_of, term.arguments))
            else:
                return term.text
            known[term] = self.program.new_name("v")
            (self.inside if term.varies else self.outside).append(f"const float {known[term]} = {text};")
        return known[term]


def loop(length: int, lines: Sequence[str]) -> list[str]:
    return [f"for (int32_t t = 0; t < {length}; ++t) {{", *indented(lines), "}"]
