"""Convolutions: plain, dilated and grouped ones by the kernels of `cores`, and depthwise ones by their own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from falldl.firmware import schedule
from falldl.firmware.filters import VECTOR, Rescaling, round_up
from falldl.firmware.layers import Codes, Place, Target, Weights
from falldl.firmware.program import Buffer, Program
from falldl.firmware.records import store
from falldl.firmware.schedule import Call, Pool
from falldl.firmware.tensors import Stored


@dataclass(frozen=True)
class Convolution:
    """A convolution that waits for the scale of its output.

    Attributes:
        source: Writes its input with the margins that it needs, or finds it written.
        unit: The input's scale.
    """

    source: Callable[[], Stored]
    unit: float
    weights: Weights
    bias: np.ndarray
    steps: int
    stride: int
    dilation: int
    groups: int
    before: int

    @property
    def is_depthwise(self) -> bool:
        codes = self.weights.codes
        return self.groups == len(codes) > 1 and codes.shape[1] == 1 and np.abs(codes.astype(int)).max() <= 64

    def first_code(self, given: Stored) -> int:
        return int(given.offsets.flat[0]) - self.before * round_up(given.shape[1], 2)


def convolve(program: Program, layer: Convolution, scale: float, zero: int) -> Codes:
    count = len(layer.bias)
    rescaling = Rescaling.of(np.broadcast_to(layer.unit * layer.weights.scale.astype(float) / scale, count), zero)

    def write(pool: Pool, target: Target) -> None:
        given = layer.source()
        if layer.is_depthwise:
            by_channel(program, layer, rescaling, given, target())
        else:
            by_kernels(program, layer, rescaling, given, pool, target)

    return Codes.of(write, count, layer.steps, scale, zero, can_pool=not layer.is_depthwise)


def in_even_groups(weights: np.ndarray, groups: int) -> tuple[np.ndarray, int]:
    """Kernels read and write pairs of channels, so groups of an odd size are joined, with zeros between them."""
    filters, channels = len(weights) // groups, weights.shape[1]
    joined = 1 if channels % 2 == filters % 2 == 0 else groups if groups % 2 else 2
    wide = np.zeros((groups // joined, joined, filters, joined, *weights.shape[1:]), weights.dtype)
    for member in range(joined):
        wide[:, member, :, member] = weights.reshape(-1, joined, filters, *weights.shape[1:])[:, member]
    return wide.reshape(len(weights), joined * channels, -1), groups // joined


def by_kernels(
    program: Program, layer: Convolution, rescaling: Rescaling, given: Stored, pool: Pool, target: Target
) -> None:
    weights, groups = in_even_groups(layer.weights.codes, layer.groups)
    (count, channels, taps), width = weights.shape, round_up(given.shape[1], 2)
    has_gaps = groups > 1 or (layer.dilation > 1 and taps > 1)
    run = round_up(channels, VECTOR) if has_gaps else width
    rows = np.pad(weights.swapaxes(1, 2), [(0, 0), (0, 0), (0, run - channels)]).reshape(count, -1)
    filters = store(program, rows, layer.bias, given.zero, rescaling)
    if has_gaps:
        filters = replace(filters, pairs=filters.pairs // groups, runs=taps, run_pitch=layer.dilation * width)
    start, margin, place = layer.first_code(given), layer.before * width, target()
    nonzero = range(margin, margin + given.shape[2] * width) if given.zero == 0 else None
    calls = schedule.plan(filters, layer.steps, layer.stride * width, place.width, pool, nonzero)
    calls = [
        Call(kernel, start + at + group * channels, to + group * count // groups, group * filters.pairs)
        for group in range(groups)
        for kernel, at, to, _ in calls
    ]
    assert isinstance(given.array, Buffer)
    if groups == 1:
        program.let_trail(place.buffer, given.array, 2 * (place.start + schedule.lead(calls)))
    program.add(*kernel_calls(program, calls, given.array, place))


def kernel_calls(program: Program, calls: list[Call], given: Buffer, place: Place) -> list[str]:
    lines = []
    for call, count, input_move, output_move in schedule.runs(calls):
        output, source = program.use(place.buffer, place.start + call.output), program.use(given, call.input)
        name, filters = program.kernel(call.kernel), call.kernel.filters.name
        filters += f" + {call.first_pair}" if call.first_pair else ""
        if count == 1:
            lines.append(f"{name}({output}, {source}, {filters});")
        else:
            moved = f"{output} + {output_move} * i, {source} + {input_move} * i"
            lines.append(f"for (int32_t i = 0; i < {count}; ++i) {name}({moved}, {filters});")
    return lines


def by_channel(program: Program, layer: Convolution, rescaling: Rescaling, given: Stored, place: Place) -> None:
    assert isinstance(given.array, Buffer)
    weights, width = layer.weights.codes[:, 0].astype(np.int64), place.width
    spare = (0, round_up(width, VECTOR) - len(weights))
    tables = [
        program.constant("taps", np.pad(weights.T, [(0, 0), spare]).astype(np.int8)),
        program.constant("bias", np.pad(layer.bias - given.zero * weights.sum(1), spare).astype(np.int32)),
        program.constant("multiplier", np.pad(rescaling.multipliers, spare).astype(np.int32)),
    ]
    ends = program.use(place.buffer, place.start), program.use(given.array, layer.first_code(given))
    shape = width, layer.steps, weights.shape[1], layer.stride, layer.dilation, rescaling.offset, rescaling.shift
    program.include("depthwise.c")
    name = program.new_name("depthwise")
    call = f"depthwise({', '.join(map(str, ('output', 'input', *tables, *shape)))});"
    head = f"FALLDL_SHARED void {name}(falldl_code *output, const falldl_code *input)"
    program.definitions.append(f"{head}\n{{\n    {call}\n}}")
    program.add(f"{name}({', '.join(ends)});")
