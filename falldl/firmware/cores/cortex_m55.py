"""Kernels for Helium (Cortex-M55, M85): two filters by three steps, 48 products in 11 instructions."""

from collections.abc import Iterator

from falldl.firmware.cores import thumb2
from falldl.firmware.cores.assembly import unroll
from falldl.firmware.cores.thumb2 import INPUT, SPARE, SUMS, WEIGHTS
from falldl.firmware.filters import VECTOR
from falldl.firmware.schedule import Kernel

BOTH, LOW, CODES = "q0", "q1", "q2"
LONGEST = 10
VLDRW_REACH = 508


def write(name: str, kernel: Kernel) -> str:
    return thumb2.function(name, kernel, thumb2.Core(VECTOR, dot, maximum))


def maximum(best: str, other: str) -> list[str]:
    return [f"cmp {best}, {other}", f"csel {best}, {best}, {other}, ge"]


def dot(kernel: Kernel, steps: int, fresh: bool) -> Iterator[str]:
    later = list(products(kernel, steps, fresh=False))
    before, body, turns = unroll(-(-len(kernel.span) // VECTOR) - 1, LONGEST)
    yield from (*products(kernel, steps, fresh), *before * later)
    if turns:
        yield from (*thumb2.constant("lr", turns), "dls lr, lr", "2:", *body * later, "le lr, 2b")


def products(kernel: Kernel, steps: int, fresh: bool) -> Iterator[str]:
    """Multiply a vector of weights with each step's input. If `fresh`, that starts the sums."""
    yield from (f"vldrw.u32 {BOTH}, [{WEIGHTS}], #16", f"vmovlb.s8 {LOW}, {BOTH}")
    if not kernel.filters.mixed:
        yield f"vmovlt.s8 {BOTH}, {BOTH}"
    for step in reversed(range(steps)):
        if step:
            yield from thumb2.access(f"vldrw.u32 {CODES}", INPUT, 2 * step * kernel.pitch, VLDRW_REACH, SPARE[0])
        else:
            yield f"vldrw.u32 {CODES}, [{INPUT}], #16"
        for total, weights in zip(SUMS[step], (LOW, BOTH)):
            yield f"{'vmladav' if fresh else 'vmladava'}.s16 {total}, {CODES}, {weights}"
