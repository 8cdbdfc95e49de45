"""The nest of loops that visits given offsets of several arrays in step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from falldl.firmware.program import Program, indented


class Nest(NamedTuple):
    loops: list[str]  # their heads, from the outermost
    indices: list[str]  # into each array

    def around(self, lines: Sequence[str]) -> list[str]:
        for head in reversed(self.loops or [""]):
            lines = [f"{head}{{", *indented(lines), "}"]
        return list(lines)


def nest(program: Program, offsets: np.ndarray, counter: str) -> Nest:
    """`offsets` has a row for each array. Where a row's steps are uneven, a table in flash lists them."""
    loops: list[str] = []
    terms: list[list[str]] = [[str(start)] if start else [] for start in offsets[:, 0]]
    while offsets.shape[1] > 1:
        count, name = innermost(offsets), f"{counter}{len(loops)}"
        loops.insert(0, f"for (int32_t {name} = 0; {name} < {count}; ++{name}) ")
        for own, moves in zip(terms, offsets[:, :count] - offsets[:, :1]):
            if not is_even(moves):
                own.append(f"{program.table(moves)}[{name}]")
            elif moves[1]:
                own.append(name if moves[1] == 1 else f"{moves[1]} * {name}")
        offsets = offsets[:, ::count]
    return Nest(loops, [" + ".join(own) or "0" for own in terms])


def innermost(offsets: np.ndarray) -> int:
    """Choose the longest loop of even steps, or else the shortest loop of any."""
    size = offsets.shape[1]
    divisors = (np.flatnonzero(size % np.arange(2, size + 1) == 0) + 2).tolist()
    even = [count for count in divisors if is_even(offsets[:, :count])]
    return next(count for count in [*even[::-1], *divisors] if repeats(offsets.reshape(len(offsets), -1, count)))


def is_even(offsets: np.ndarray) -> bool:
    return not np.diff(offsets, 2).any()


def repeats(runs: np.ndarray) -> bool:
    """Whether all runs of an array, along the last axis, take the same steps."""
    moves = runs - runs[..., :1]
    return bool((moves == moves[..., :1, :]).all())
