"""Kernels for Thumb-1 (Cortex-M0, M0+, M23): the portable ones, with their dot products in assembly.

Compilers leave the high registers idle on these cores. ADD can reach them, so here they hold the six sums.
"""

from collections.abc import Iterator

from falldl.firmware.cores import portable
from falldl.firmware.cores.assembly import naked, unroll
from falldl.firmware.schedule import Kernel

SUMS = ("r8", "r9", "r10", "r11", "r12", "lr")
INPUTS = ("r1", "r0", "r3")  # a pointer for each step, since a load's offset ends at 62
WEIGHTS, BOTH, LOW, CODE, PRODUCT = "r2", "r4", "r5", "r6", "r7"
LONGEST = 12
PARAMETERS = ("uint32_t *sums", "const falldl_code *input", "const int16_t *weights")


def write(name: str, kernel: Kernel) -> str:
    dots = [naked(f"{name}_dot{steps}", PARAMETERS, dot(kernel, steps)) for steps in sorted(set(kernel.tiles))]
    return "\n\n".join([*dots, portable.around(name, kernel, lambda steps, given: f"{name}_dot{steps}({given})")])


def dot(kernel: Kernel, steps: int) -> Iterator[str]:
    before, body, turns = unroll(len(kernel.span), LONGEST)
    yield from ("push {r4-r7, lr}", "mov r4, r8", "mov r5, r9", "mov r6, r10", "mov r7, r11", "push {r4-r7}")
    yield from constant(BOTH, 2 * len(kernel.span))
    yield from (f"adds {BOTH}, {WEIGHTS}", f"push {{r0, {BOTH}}}")  # where the sums go, and the weights' end
    yield from constant(BOTH, 2 * kernel.pitch)
    yield from (f"adds {INPUTS[step]}, {INPUTS[step - 1]}, {BOTH}" for step in range(1, steps))
    yield f"movs {BOTH}, #0"
    yield from (f"mov {total}, {BOTH}" for total in SUMS[: 2 * steps])
    yield from products(kernel, steps, before)
    if turns:
        yield "1:"
        yield from products(kernel, steps, body)
        yield from (f"ldr {BOTH}, [sp, #4]", f"cmp {WEIGHTS}, {BOTH}", "beq 2f", "b 1b", "2:")
    yield "pop {r0, r1}"
    yield from (f"mov r{1 + index}, {total}" for index, total in enumerate(SUMS[: 2 * steps]))
    yield f"stm r0!, {{r1-r{2 * steps}}}"
    yield from ("pop {r4-r7}", "mov r8, r4", "mov r9, r5", "mov r10, r6", "mov r11, r7", "pop {r4-r7, pc}")


def products(kernel: Kernel, steps: int, count: int) -> Iterator[str]:
    for offset in range(0, 2 * count, 2):
        yield from (f"ldrh {BOTH}, [{WEIGHTS}, #{offset}]", f"sxtb {LOW}, {BOTH}", f"sxth {BOTH}, {BOTH}")
        if not kernel.filters.mixed:
            yield f"asrs {BOTH}, #8"
        for step in range(steps):
            yield from (f"ldrh {CODE}, [{INPUTS[step]}, #{offset}]", f"movs {PRODUCT}, {CODE}")
            yield from (f"muls {PRODUCT}, {LOW}, {PRODUCT}", f"add {SUMS[2 * step]}, {PRODUCT}")
            yield from (f"muls {CODE}, {BOTH}, {CODE}", f"add {SUMS[2 * step + 1]}, {CODE}")
    if count:
        yield from (f"adds {pointer}, #{2 * count}" for pointer in (WEIGHTS, *INPUTS[:steps]))


def constant(register: str, value: int) -> Iterator[str]:
    if value > 255:
        yield from constant(register, value >> 8)
        yield from (f"lsls {register}, #8", f"adds {register}, #{value & 255}")
    else:
        yield f"movs {register}, #{value}"
