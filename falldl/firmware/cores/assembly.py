"""What the Arm cores share: functions that are all assembly, and how far to unroll a loop."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Unrolling(NamedTuple):
    """Pieces of work: `before` the loop, in its `body`, and how many `turns` it takes."""

    before: int
    body: int
    turns: int


def unroll(pieces: int, longest: int) -> Unrolling:
    """Weigh the turns of a loop against the length of its code."""
    if pieces <= longest:
        return Unrolling(pieces, 0, 0)
    choices = (Unrolling(pieces % body, body, pieces // body) for body in range(2, longest + 1))
    return min(choices, key=lambda choice: choice.turns + choice.before + choice.body)


def naked(name: str, parameters: Sequence[str], lines: Iterable[str]) -> str:
    """Wrap assembly as a C function. The compiler gives it no frame, so all registers are free at any -O level."""
    signature = ", ".join(f"FALLDL_UNUSED {parameter}" for parameter in parameters)
    body = "\n".join(f'        "{line}\\n"' for line in [".syntax unified", *lines])
    return f"FALLDL_NAKED void {name}({signature})\n{{\n    __asm__(\n{body});\n}}"
