"""Kernels in plain C: for RISC-V, any other core, and as the reference for the rest."""

from collections.abc import Callable, Iterator

from falldl.firmware.schedule import Kernel

Dot = Callable[[int, str], str]  # from a tile's steps and its arguments, to the call that fills `sums`


def parameters(kernel: Kernel) -> list[str]:
    output = "falldl_code" if kernel.filters.rescaling else "falldl_sum"
    return [f"{output} *output", "const falldl_code *input", f"const {kernel.filters.name}_pair *pair"]


def write(name: str, kernel: Kernel) -> str:
    shape = f"{len(kernel.span)}, {kernel.pitch}, {int(kernel.filters.mixed)}"
    return around(name, kernel, lambda steps, arguments: f"falldl_dot({arguments}, {steps}, {shape})")


def around(name: str, kernel: Kernel, dot: Dot) -> str:
    """Write the loop over pairs of filters, around a core's dot products."""
    return "\n".join(
        [
            f"FALLDL_SHARED void {name}({', '.join(parameters(kernel))})",
            "{",
            f"    for (int32_t left = {kernel.filters.pairs}; left; --left, ++pair, output += 2) {{",
            *(f"        {line}" for line in one_pair(kernel, dot)),
            "    }",
            "}",
        ]
    )


def one_pair(kernel: Kernel, dot: Dot) -> Iterator[str]:
    filters = kernel.filters
    yield "uint32_t sums[6];" if filters.runs == 1 else "uint32_t sums[6], more[6];"
    if kernel.pooled:
        yield "int32_t low = INT32_MIN, high = INT32_MIN;"
    for steps, start in kernel.tile_starts():
        yield dot(steps, f"sums, input + {start}, pair->weights + {kernel.span.start}") + ";"
        if filters.runs > 1:
            yield f"for (int32_t run = 1; run < {filters.runs}; ++run) {{"
            places = f"input + {start} + {filters.run_pitch} * run, pair->weights + {len(kernel.span)} * run"
            yield f"    {dot(steps, f'more, {places}')};"
            yield from (f"    sums[{index}] += more[{index}];" for index in range(2 * steps))
            yield "}"
        for step in range(steps):
            low, high = f"(int32_t)sums[{2 * step}]", f"falldl_high(sums + {2 * step}, {int(filters.mixed)})"
            if kernel.pooled:
                yield from (f"low = falldl_max(low, {low});", f"high = falldl_max(high, {high});")
            else:
                yield from outputs(kernel, kernel.output_pitch * step, low, high)
    if kernel.pooled:
        yield from outputs(kernel, 0, "low", "high")


def outputs(kernel: Kernel, index: int, *sums: str) -> Iterator[str]:
    for side, total in enumerate(sums):
        value = f"{total} + pair->bias[{side}]"
        if rescaling := kernel.filters.rescaling:
            value = f"falldl_rescale({value}, pair->multiplier[{side}], {rescaling.offset}, {rescaling.shift})"
        yield f"output[{index + side}] = {value};"
