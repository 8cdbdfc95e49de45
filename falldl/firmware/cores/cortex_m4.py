"""Kernels for the DSP extension (Cortex-M4, M7, M33): two filters by three steps, 24 products in 18 instructions."""

from collections.abc import Iterator

from falldl.firmware.cores import thumb2
from falldl.firmware.cores.assembly import naked, unroll
from falldl.firmware.cores.thumb2 import INPUT, LOOP_SLOT, PAIR_REACH, SPARE, SUMS, WEIGHTS
from falldl.firmware.schedule import Kernel

BOTH, LOW, CODES = SPARE[0:2], SPARE[2:4], SPARE[4:6]
PIECE = 4  # codes in two words
LONGEST = 5
MANY_PAIRS = 12  # with a lone step, as in a recurrent layer, a piece is short, and a loop around it dear


def write(name: str, kernel: Kernel) -> str:
    return thumb2.function(name, kernel, thumb2.Core(PIECE, dot, maximum))


def maximum(best: str, other: str) -> list[str]:
    return [f"cmp {best}, {other}", "it lt", f"movlt {best}, {other}"]


def dot(kernel: Kernel, steps: int, fresh: bool) -> Iterator[str]:
    longest = LONGEST if kernel.filters.pairs > 1 or kernel.filters.rescaling else 2  # a lone sum is soon done
    pieces = -(-len(kernel.span) // PIECE)
    is_gates = kernel.tiles == (1,) and not kernel.filters.rescaling and kernel.filters.pairs >= MANY_PAIRS
    before, body, turns = unroll(pieces, max(longest, pieces) if is_gates and pieces <= 3 * LONGEST else longest)
    for index in range(before):
        yield from products(kernel, steps, fresh and index == 0)
    if fresh and not before:
        yield from (f"movs {total}, #0" for pair in SUMS[:steps] for total in pair)
    if not turns:
        return
    if steps < len(SUMS):
        counter = SUMS[-1][0]
        start, test = [*thumb2.constant(counter, turns)], [f"subs {counter}, #1"]
    else:  # no register is left to count in
        start = [*thumb2.add(BOTH[0], WEIGHTS, 8 * body * turns), f"str {BOTH[0]}, {LOOP_SLOT}"]
        test = [f"ldr {BOTH[0]}, {LOOP_SLOT}", f"cmp {WEIGHTS}, {BOTH[0]}"]
    yield from (*start, "2:", *body * list(products(kernel, steps, fresh=False)), *test, "bne 2b")


def products(kernel: Kernel, steps: int, fresh: bool) -> Iterator[str]:
    """Multiply two words of weights with each step's input. If `fresh`, that starts the sums."""
    yield f"ldrd {', '.join(BOTH)}, [{WEIGHTS}], #8"
    for low, both in zip(LOW, BOTH):
        yield f"sxtb16 {low}, {both}"
        if not kernel.filters.mixed:
            yield f"sxtb16 {both}, {both}, ror #8"
    load = f"ldrd {', '.join(CODES)}"
    for step in reversed(range(steps)):
        if step:
            yield from thumb2.access(load, INPUT, 2 * step * kernel.pitch, PAIR_REACH, CODES[0])
        else:
            yield f"{load}, [{INPUT}], #8"
        for word, codes in enumerate(CODES):
            for total, weights in zip(SUMS[step], (LOW[word], BOTH[word])):
                operands = f"{total}, {codes}, {weights}"
                yield f"smuad {operands}" if fresh and not word else f"smlad {operands}, {total}"


def resampling_filter(length: int) -> str:
    """Write `filter` of low_pass.c.j2, which takes 12 products in 8 instructions. Its argument is six words."""
    history, row, output, taps, sums = "r0", "r1", "r2", ("r3", "r4"), ("r5", "r6", "r7")
    pairs = ("r8", "r9", "r10", "r11", "r12", "lr")
    lines = ["push {r0, r4-r11, lr}", "ldm r0, {r0-r5}", "push {r3-r5}", "1:"]
    for first in range(0, length, 4):
        words = min(2, (length - first) // 2)
        lines += [f"ldm {row}!, {{{', '.join(taps)}}}", f"ldm {history}!, {{{', '.join(pairs[: 3 * words])}}}"]
        for index, pair in enumerate(pairs[: 3 * words]):
            operands = f"{sums[index % 3]}, {pair}, {taps[index // 3]}"
            lines.append(f"smlad {operands}, {sums[index % 3]}" if first or index >= 3 else f"smuad {operands}")
    lines += [] if length % 4 else [f"ldr r4, [{row}], #4"]  # the row's link, unless it came with the last taps
    lines += [f"sxtah {history}, {history}, r4", f"add {row}, {row}, r4, asr #16", "ldm sp, {r3, r4, r8}"]
    lines += [*(f"smmul {total}, {total}, r8" for total in sums), f"stm {output}!, {{{', '.join(sums)}}}"]
    lines += [f"cmp r3, {history}", "it hs", f"cmphs r4, {output}", "bhi 1b"]
    lines += ["add sp, #12", "pop {r3}", "stm r3!, {r0-r2}", "pop {r4-r11, pc}"]
    return naked("filter", ["filter_run *run"], lines)
