"""The frame of a Thumb-2 kernel: the loop over pairs of filters, pooling and rescaling. A core adds the products."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from falldl.firmware.cores import portable
from falldl.firmware.cores.assembly import naked
from falldl.firmware.filters import round_up
from falldl.firmware.schedule import Kernel

INPUT, WEIGHTS = "r1", "r3"
SUMS = (("r0", "r2"), ("r4", "r6"), ("r8", "r10"))  # low and both, for each step; Helium sums into even registers
SPARE = ("r5", "r7", "r9", "r11", "r12", "lr")
OUTPUT_SLOT, END_SLOT, LOOP_SLOT, BEST_SLOT = (f"[sp, #{offset}]" for offset in (0, 4, 8, 12))
FRAME_BYTES = 20
PAIR_REACH = 1020  # of LDRD and STRD
MAX_OFFSET = 4095


class Core(NamedTuple):
    unit: int  # `dot` moves INPUT and WEIGHTS past the kernel's span, rounded up to this many codes
    dot: Callable[[Kernel, int, bool], Iterator[str]]  # of a tile's steps, and whether its sums start afresh
    maximum: Callable[[str, str], list[str]]


def function(name: str, kernel: Kernel, core: Core) -> str:
    return naked(name, portable.parameters(kernel), body(kernel, core))


def body(kernel: Kernel, core: Core) -> Iterator[str]:
    filters, covered = kernel.filters, round_up(len(kernel.span), core.unit)
    yield from ("push {r4-r11, lr}", f"sub sp, #{FRAME_BYTES}", f"mov {WEIGHTS}, r2")
    yield from add("r2", "r2", filters.pairs * filters.record_bytes)
    yield from (f"strd r0, r2, {OUTPUT_SLOT}", "1:")
    input_at = weights_at = 0  # in codes
    for index, (steps, start) in enumerate(kernel.tile_starts()):
        for run, (input_start, weights_start) in enumerate(kernel.run_starts(start)):
            yield from add(INPUT, INPUT, 2 * (input_start - input_at))
            yield from add(WEIGHTS, WEIGHTS, 2 * (weights_start - weights_at))
            yield from core.dot(kernel, steps, run == 0)
            input_at, weights_at = input_start + covered, weights_start + covered
        if filters.mixed:  # what is left is 256 times the high filter's sum
            yield from (f"subs {both}, {both}, {low}" for low, both in SUMS[:steps])
        if kernel.pooled:
            yield from pool(core, steps, resumed=index > 0, last=index == len(kernel.tiles) - 1)
    yield from add(INPUT, INPUT, -2 * input_at)
    yield from add(WEIGHTS, WEIGHTS, 2 * (filters.stored_depth - weights_at))
    yield from outputs(kernel)
    yield from (f"ldr r0, {END_SLOT}", f"cmp {WEIGHTS}, r0", "bne 1b", f"add sp, #{FRAME_BYTES}", "pop {r4-r11, pc}")


def pool(core: Core, steps: int, resumed: bool, last: bool) -> Iterator[str]:
    """Leave the largest sums so far in the first step's registers."""
    rivals = list(SUMS[1:steps])
    if resumed:
        yield f"ldrd {SPARE[0]}, {SPARE[1]}, {BEST_SLOT}"
        rivals.append(SPARE[:2])
    for rival in rivals:
        for best, other in zip(SUMS[0], rival):
            yield from core.maximum(best, other)
    if not last:
        yield f"strd {', '.join(SUMS[0])}, {BEST_SLOT}"


def outputs(kernel: Kernel) -> Iterator[str]:
    """Add the biases, rescale, and store. The last step goes first, so that the first can move the pointer."""
    filters, rescaling = kernel.filters, kernel.filters.rescaling
    low_bias, high_bias, *multipliers, output, offset = SPARE
    yield from (f"ldm {WEIGHTS}!, {{{', '.join(SPARE[: 4 if rescaling else 2])}}}", f"ldr {output}, {OUTPUT_SLOT}")
    if rescaling:
        yield from constant(offset, rescaling.offset)
    for step in reversed(range(1 if kernel.pooled else kernel.tiles[0])):
        low, high = SUMS[step]
        yield from (f"add {low}, {low_bias}", f"add {high}, {high_bias}, {high}{', asr #8' * filters.mixed}")
        if not rescaling:
            store = f"strd {low}, {high}"
            if step:
                yield from access(store, output, 4 * kernel.output_pitch * step, PAIR_REACH, offset)
            else:
                yield f"{store}, [{output}], #8"
            continue
        for total, multiplier in zip(SUMS[step], multipliers):
            yield f"smmla {total}, {total}, {multiplier}, {offset}"
            yield f"usat {total}, #8, {total}, asr #{rescaling.shift}"
        yield f"orr {low}, {low}, {high}, lsl #16"
        if step:
            yield from access(f"str {low}", output, 2 * kernel.output_pitch * step, MAX_OFFSET, high)
        else:
            yield f"str {low}, [{output}], #4"
    yield f"str {output}, {OUTPUT_SLOT}"


def access(instruction: str, base: str, offset: int, reach: int, scratch: str) -> Iterator[str]:
    """Load or store at an offset, by way of `scratch` if it is past the instruction's reach."""
    if offset <= reach:
        yield f"{instruction}, [{base}, #{offset}]"
    else:
        yield from (*add(scratch, base, offset), f"{instruction}, [{scratch}]")


def add(target: str, source: str, value: int) -> Iterator[str]:
    """Add any constant, in pieces that an instruction can hold."""
    size = abs(value)
    for piece in filter(None, (size & 0xFFF, size & 0xFF000, size & 0xFF00000)):
        yield f"{'add' if value > 0 else 'sub'} {target}, {source}, #{piece}"
        source = target


def constant(register: str, value: int) -> Iterator[str]:
    yield f"movw {register}, #{value & 0xFFFF}"
    if value >> 16:
        yield f"movt {register}, #{value >> 16}"
