"""Float tensors as formulas of time. They take no memory: each is computed inside the loop that needs it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np

from falldl.firmware.program import Buffer, Program, real

FORMULAS = {
    "Add": "{0} + {1}",
    "Sub": "{0} - {1}",
    "Mul": "{0} * {1}",
    "Div": "{0} / {1}",
    "Neg": "-{0}",
    "Abs": "fabsf({0})",
    "Sqrt": "sqrtf({0})",
    "Reciprocal": "1.0f / {0}",
    "Relu": "{0} > 0.0f ? {0} : 0.0f",
    "Tanh": "tanhf({0})",
    "Sigmoid": "1.0f / (1.0f + falldl_expf(-{0}))",
    "Max": "{0} > {1} ? {0} : {1}",
    "Min": "{0} < {1} ? {0} : {1}",
}
REDUCTIONS = {"ReduceSum": "Add", "ReduceMean": "Add", "ReduceMax": "Max", "ReduceMin": "Min"}


@dataclass(frozen=True, eq=False)
class Term:
    """A formula over other terms; or a leaf: an element of an array if it has an index, else C text."""

    text: str
    arguments: tuple["Term", ...] = ()
    varies: bool = False  # with time
    index: int | None = None
    buffer: Buffer | None = None
    number: float | None = None


@dataclass(frozen=True)
class Series:
    """A tensor of shape (1, channels, length), or (1, length) if it is `flat`: one term for each channel."""

    terms: tuple[Term, ...]
    length: int
    flat: bool = False


def literal(value: float) -> Term:
    return Term(real(value), number=float(value))


def apply(operator: str, *arguments: Term) -> Term:
    if operator == "Mul" and any(argument.number == 0 for argument in arguments):  # how graphs repeat a value in time
        return literal(0)
    return Term(FORMULAS[operator], arguments, any(argument.varies for argument in arguments))


def stored(array: str, channels: int, length: int, buffer: Buffer | None = None, flat: bool = False) -> Series:
    return Series(tuple(Term(array, (), length > 1, c * length, buffer) for c in range(channels)), length, flat)


def elementwise(operator: str, operands: Sequence[Series]) -> Series:
    channels = max(len(operand.terms) for operand in operands)
    by_channel = ([operand.terms[channel % len(operand.terms)] for operand in operands] for channel in range(channels))
    terms = (apply(operator, *arguments) for arguments in by_channel)
    return Series(tuple(terms), max(operand.length for operand in operands), any(operand.flat for operand in operands))


def delayed(series: Series, start: int, stop: int) -> Series:
    """Slice in time, by moving the index of every leaf."""

    @cache
    def move(term: Term) -> Term:
        if not term.varies:
            return term
        index = None if term.index is None else term.index + start
        return replace(term, arguments=tuple(map(move, term.arguments)), index=index, varies=stop - start > 1)

    return replace(series, terms=tuple(map(move, series.terms)), length=stop - start)


class Loops:
    """Writes the loops that compute series. What does not vary is computed once, before them."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.steady: dict[Term, str] = {}

    def constant(self, values: np.ndarray, flat: bool) -> Series:
        table = np.atleast_2d(values.astype(np.float32))
        channels, length = table.shape[-2:]
        if length == 1:
            return Series(tuple(map(literal, table.ravel().tolist())), 1, flat)
        return stored(self.program.constant("table", table), channels, length, flat=flat)

    def run(self, series: Series, consume: Callable[[int, str], str], before: Sequence[str] = ()) -> None:
        """Write one loop over `t`, in which `consume` turns each channel's value into a statement."""
        body = Body(self, list(before))
        results = [consume(channel, body.name_of(term)) for channel, term in enumerate(series.terms)]
        self.program.add(*body.outside, *loop(series.length, body.inside + results))

    def reduce(self, operator: str, series: Series, over_time: bool) -> Series:
        step, count = REDUCTIONS[operator], series.length if over_time else len(series.terms)
        if over_time:
            totals = [self.program.new_name("total") for _ in series.terms]
            start = {"Add": "0.0f", "Max": "-FLT_MAX", "Min": "FLT_MAX"}[step]
            declarations = [f"float {total} = {start};" for total in totals]
            self.run(series, lambda c, value: f"{totals[c]} = {FORMULAS[step].format(totals[c], value)};", declarations)
            result = replace(series, terms=tuple(map(Term, totals)), length=1)
        else:
            result = replace(series, terms=(reduce(lambda a, b: apply(step, a, b), series.terms),))
        return elementwise("Div", [result, Series((literal(count),), 1)]) if operator == "ReduceMean" else result

    def flatten(self, series: Series) -> Series:
        """Lay the channels end to end. An array that already lies so is not copied."""
        channels, first = len(series.terms), series.terms[0]
        in_place = all(
            t.index == c * series.length and t.text == first.text and t.varies for c, t in enumerate(series.terms)
        )
        if channels == 1 or in_place:
            return Series((first,), channels * series.length, flat=True)
        buffer = self.program.buffer(channels * series.length, "float")
        self.run(series, lambda c, value: f"{self.program.use(buffer)}[{c * series.length} + t] = {value};")
        return stored(buffer.name, 1, channels * series.length, buffer, flat=True)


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


def indented(lines: Sequence[str]) -> list[str]:
    return [line if line.startswith("#") else f"    {line}" for line in lines]


def loop(length: int, lines: Sequence[str]) -> list[str]:
    return [f"for (int32_t t = 0; t < {length}; ++t) {{", *indented(lines), "}"]
