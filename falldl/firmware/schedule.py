"""Cuts a convolution into calls of kernels, each of which takes a few steps through all filters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

from falldl.firmware.filters import VECTOR, Filters, round_up

MAX_TILE = 3  # steps whose sums stay in registers
MAX_FUSED_POOL = 12  # a kernel's code grows with its pool
FEW_CALLS = 4  # with more, the edges are too small a share of the work to earn kernels of their own


class Pool(NamedTuple):
    size: int = 1
    stride: int = 1
    pad: int = 0

    def outputs(self, length: int) -> int:
        return (length + 2 * self.pad - self.size) // self.stride + 1

    def spans(self, length: int) -> list[range]:
        starts = (output * self.stride - self.pad for output in range(self.outputs(length)))
        return [range(max(start, 0), min(start + self.size, length)) for start in starts]

    def fuses(self, length: int) -> bool:
        """Whether kernels may pool. Where windows overlap, they would repeat the convolution."""
        return self.size <= MAX_FUSED_POOL and not self.stride < self.size < length


NO_POOL = Pool()


@dataclass(frozen=True)
class Kernel:
    """A C function `(output, input, filters)`, which each core writes in its own way."""

    filters: Filters
    tiles: tuple[int, ...]  # runs of steps; only a pool has more than one
    pooled: bool
    pitch: int  # input codes from one step to the next
    span: range  # the part of the filters' depth that is not over zeros

    def tile_starts(self) -> Iterator[tuple[int, int]]:
        """Yield each tile's steps, and the first input code that it reads."""
        for index, steps in enumerate(self.tiles):
            yield steps, sum(self.tiles[:index]) * self.pitch + self.span.start


class Call(NamedTuple):
    kernel: Kernel
    input: int  # both in codes, from the start of the tensor
    output: int

    @property
    def output_end(self) -> int:
        return self.output + 2 * self.kernel.filters.pairs * (1 if self.kernel.pooled else self.kernel.tiles[0])


def tiles_of(steps: int) -> tuple[int, ...]:
    """Split steps as evenly as can be, since a tile of one is the slowest."""
    count = -(-steps // MAX_TILE)
    return tuple((steps + index) // count for index in reversed(range(count)))


def best_tile(steps: int) -> int:
    """Choose one size for a layer, to keep its code small. Four weights cost a Cortex-M4 3 + 5 * size."""
    return min(range(1, min(steps, MAX_TILE) + 1), key=lambda size: -(-steps // size) * (3 + 5 * size))


def plan(filters: Filters, steps: int, pitch: int, pool: Pool, nonzero: range | None = None) -> list[Call]:
    """List a layer's calls. `nonzero` is the input between its margins, if those hold the code 0."""
    width, whole = 2 * filters.pairs, range(filters.depth)
    if pool == NO_POOL:
        size = best_tile(steps)
        starts = [min(start, steps - size) for start in range(0, steps, size)]  # the last tile may repeat a step
        calls = [Call(Kernel(filters, (size,), False, pitch, whole), start * pitch, start * width) for start in starts]
    else:
        calls = [
            Call(Kernel(filters, tiles_of(len(span)), True, pitch, whole), span.start * pitch, index * width)
            for index, span in enumerate(pool.spans(steps))
        ]
    return [trimmed(call, nonzero) for call in calls] if nonzero and len(calls) <= FEW_CALLS else calls


def trimmed(call: Call, nonzero: range) -> Call:
    """Leave out the taps that lie on a margin in all of a call's steps, in whole vectors."""
    kernel = call.kernel
    last_step = call.input + (sum(kernel.tiles) - 1) * kernel.pitch
    start = max(nonzero.start - last_step, 0) // VECTOR * VECTOR
    span = range(start, min(round_up(nonzero.stop - call.input, VECTOR), kernel.filters.depth))
    return call._replace(kernel=replace(kernel, span=span)) if span else call


def lead(calls: list[Call]) -> int:
    """Count the codes by which the output must start before the input, to never overwrite what is still needed."""
    return max(call.output_end - call.input for call in calls)


def runs(calls: list[Call]) -> Iterator[tuple[Call, int, int, int]]:
    """Fold calls into loops. Yield the first of each, their number, and how far input and output move each time."""
    for _, group in groupby(calls, lambda call: call.kernel):
        waiting = list(group)
        while waiting:
            moves = [(b.input - a.input, b.output - a.output) for a, b in pairwise(waiting)] or [(0, 0)]
            count = next((index + 1 for index, move in enumerate(moves) if move != moves[0]), len(waiting))
            yield waiting[0], count, *moves[0]
            del waiting[:count]
