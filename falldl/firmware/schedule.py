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
    span: range  # the part of a run of the filters' depth that is not over zeros
    output_pitch: int

    def tile_starts(self) -> Iterator[tuple[int, int]]:
        """Yield each tile's steps, and the first input code that it reads."""
        for index, steps in enumerate(self.tiles):
            yield steps, sum(self.tiles[:index]) * self.pitch + self.span.start

    def run_starts(self, tile_start: int) -> Iterator[tuple[int, int]]:
        """Yield the first input code and the first weight of each run."""
        filters = self.filters
        for run in range(filters.runs):
            yield tile_start + run * filters.run_pitch, self.span.start + run * filters.depth // filters.runs


class Call(NamedTuple):
    kernel: Kernel
    input: int  # both in codes, from the start of the tensor
    output: int
    first_pair: int = 0  # of a group's filters

    @property
    def output_end(self) -> int:
        return self.output + self.kernel.output_pitch * (1 if self.kernel.pooled else self.kernel.tiles[0])


def tiles_of(steps: int) -> tuple[int, ...]:
    """Split steps as evenly as can be, since a tile of one is the slowest."""
    count = -(-steps // MAX_TILE)
    return tuple((steps + index) // count for index in reversed(range(count)))


def best_tile(steps: int) -> int:
    """Choose one size for a layer, to keep its code small. Four weights cost a Cortex-M4 3 + 5 * size."""
    return min(range(1, min(steps, MAX_TILE) + 1), key=lambda size: -(-steps // size) * (3 + 5 * size))


def plan(filters: Filters, steps: int, pitch: int, width: int, pool: Pool, nonzero: range | None = None) -> list[Call]:
    """List a layer's calls. `width` is the output's, and `nonzero` the input between margins that hold the code 0."""
    whole = range(filters.depth // filters.runs)
    if pool == NO_POOL:
        size = best_tile(steps)
        starts = [min(start, steps - size) for start in range(0, steps, size)]  # the last tile may repeat a step
        kernel = Kernel(filters, (size,), False, pitch, whole, width)
        calls = [Call(kernel, start * pitch, start * width) for start in starts]
    else:
        calls = [
            Call(Kernel(filters, tiles_of(len(span)), True, pitch, whole, width), span.start * pitch, index * width)
            for index, span in enumerate(pool.spans(steps))
        ]
    is_worth_trimming = len(calls) <= FEW_CALLS and filters.runs == 1
    return [trimmed(call, nonzero) for call in calls] if nonzero and is_worth_trimming else calls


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
    for _, group in groupby(calls, lambda call: (call.kernel, call.first_pair)):
        waiting = list(group)
        while waiting:
            moves = [(b.input - a.input, b.output - a.output) for a, b in pairwise(waiting)] or [(0, 0)]
            count = next((index + 1 for index, move in enumerate(moves) if move != moves[0]), len(waiting))
            yield waiting[0], count, *moves[0]
            del waiting[:count]
