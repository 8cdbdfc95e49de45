"""The loop that turns float formulas into a layer's input codes: in floats, and in fixed point for cores without them.

Fixed point is written only if interval arithmetic shows that nothing can overflow or lose its precision. The bounds
that this assumes are tested as the C runs, and a sample outside them takes the float path.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from falldl.firmware.filters import Rescaling
from falldl.firmware.floats import FORMULAS, Body, Loops, Series, Term, loop
from falldl.firmware.layers import Codes, Place, Target
from falldl.firmware.program import indented, real
from falldl.firmware.schedule import Pool

FRACTION_BITS = 19  # as FALLDL_FRACTION_BITS
LARGEST = 2.0 ** (31 - FRACTION_BITS)
SAMPLE_BOUND = 16.0
STEADY_BOUND = 1.125  # what is computed once before the loop is as a rule a unit vector
LEAST_DIVISOR, LEAST_SQUARE, LEAST_STEP = 2.0**-5, 2.0**-14, 2.0**-9


class Imprecise(Exception):
    """Fixed point cannot be trusted with a formula."""


class Fixed(NamedTuple):
    """A C expression in fixed point, and the bounds of its value."""

    text: str
    low: float
    high: float


def multiply(a: Fixed, b: Fixed) -> Fixed:
    corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
    return Fixed(f"falldl_times({a.text}, {b.text})", 0 if a == b else min(corners), max(corners))


def divide(a: Fixed, b: Fixed) -> Fixed:
    if b.low < LEAST_DIVISOR:
        raise Imprecise
    return Fixed(f"falldl_over({a.text}, {b.text})", min(a.low / b.low, 0), max(a.high / b.low, 0))


def root(a: Fixed) -> Fixed:
    if a.low < LEAST_SQUARE:
        raise Imprecise
    return Fixed(f"falldl_root({a.text})", math.sqrt(a.low), math.sqrt(a.high))


OPERATORS: dict[str, Callable[..., Fixed]] = {
    FORMULAS["Add"]: lambda a, b: Fixed(f"{a.text} + {b.text}", a.low + b.low, a.high + b.high),
    FORMULAS["Sub"]: lambda a, b: Fixed(f"{a.text} - {b.text}", a.low - b.high, a.high - b.low),
    FORMULAS["Relu"]: lambda a: Fixed(f"falldl_max({a.text}, 0)", max(a.low, 0), max(a.high, 0)),
    FORMULAS["Max"]: lambda a, b: Fixed(f"falldl_max({a.text}, {b.text})", max(a.low, b.low), max(a.high, b.high)),
    FORMULAS["Mul"]: multiply,
    FORMULAS["Div"]: divide,
    FORMULAS["Sqrt"]: root,
}


class FixedBody:
    """The fixed-point twin of a loop's body, with the conditions under which it holds."""

    def __init__(self, body: Body) -> None:
        self.body, self.program = body, body.program
        self.known: dict[Term, Fixed] = {}
        self.outside: list[str] = []
        self.inside: list[str] = []
        self.steady_checks: list[str] = []
        self.sample_checks: list[str] = []

    def value_of(self, term: Term) -> Fixed:
        if term not in self.known:
            value = self.known[term] = self.translate(term)
            if max(-value.low, value.high) >= LARGEST:
                raise Imprecise
        return self.known[term]

    def translate(self, term: Term) -> Fixed:
        if term.number is not None:
            return Fixed(f"({round(term.number * 2**FRACTION_BITS)})", term.number, term.number)
        if not term.varies:
            return self.named(self.converted(self.body.name_of(term), STEADY_BOUND, self.steady_checks), self.outside)
        if term.index is not None:
            return self.named(self.converted(self.body.element(term), SAMPLE_BOUND, self.sample_checks), self.inside)
        if term.text not in OPERATORS:
            raise Imprecise
        return self.named(OPERATORS[term.text](*map(self.value_of, term.arguments)), self.inside)

    def converted(self, text: str, bound: float, checks: list[str]) -> Fixed:
        checks.append(f"falldl_within({text}, {real(bound)})")
        return Fixed(f"falldl_to_fixed({text})", -bound, bound)

    def named(self, value: Fixed, lines: list[str]) -> Fixed:
        name = self.program.new_name("q")
        lines.append(f"const int32_t {name} = {value.text};")
        return value._replace(text=name)


def fixed_point(body: Body, terms: dict[int, Term], codes: Codes) -> tuple[list[str], list[str]]:
    """Give the lines that go before the loop, and those that open it and skip the rest."""
    if codes.scale < LEAST_STEP or not terms:
        raise Imprecise
    twin, rescaling = FixedBody(body), Rescaling.of(np.array([2.0**-FRACTION_BITS / codes.scale]), codes.zero)
    factors = f"{rescaling.multipliers[0]}, {rescaling.offset}, {rescaling.shift}"
    stores = [f"codes[{c}] = falldl_rescale({twin.value_of(term).text}, {factors});" for c, term in terms.items()]
    steady = body.program.new_name("bounded")
    outside = [*twin.outside, f"const bool {steady} = {' && '.join(twin.steady_checks) or 'true'};"]
    condition = " && ".join([steady, *twin.sample_checks])
    inside = [f"if ({condition}) {{", *indented([*twin.inside, *stores, "continue;"]), "}"]
    return ["#if FALLDL_FIXED_POINT", *outside, "#endif"], ["#if FALLDL_FIXED_POINT", *inside, "#endif"]


def as_codes(loops: Loops, series: Series, scale: float, zero: int) -> Codes:
    if series.terms.ndim == 3:
        series = loops.rolled(series)

    def write(_: Pool, target: Target) -> None:
        quantise(loops, series, codes, target())

    codes = Codes.of(write, series.terms.size, series.length, scale, zero, can_pool=False)
    codes = replace(codes, width=1) if series.terms.shape == (1, 1) else codes  # a flat tensor meets no convolution
    return codes


def quantise(loops: Loops, series: Series, codes: Codes, place: Place) -> None:
    program, body = loops.program, Body(loops, [])
    opening = [f"falldl_code *const codes = {program.use(place.buffer, place.start)} + t * {codes.width};"]
    stores, varying = [], {}
    for channel, term in enumerate(series.terms.flat):
        code = f"falldl_quantise({body.name_of(term)}, {real(codes.scale)}, {real(codes.zero)})"
        if term.varies:
            varying[channel] = term
            stores.append(f"codes[{channel}] = {code};")
        else:
            name = program.new_name("code")
            body.outside.append(f"const falldl_code {name} = {code};")
            opening.append(f"codes[{channel}] = {name};")
    if codes.width > codes.channels:
        opening.append(f"codes[{codes.channels}] = 0;")
    try:
        before, shortcut = fixed_point(body, varying, codes)
        program.has_fixed_point = True
    except Imprecise:
        before, shortcut = [], []
    program.add(*body.outside, *before, *loop(series.length, [*opening, *shortcut, *body.inside, *stores]))
