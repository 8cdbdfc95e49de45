"""Dense layers, as convolutions whose filters span a row. Their sums become floats where they are read."""

from typing import NamedTuple

import numpy as np

from falldl.firmware import floats, general, schedule
from falldl.firmware.convolution import kernel_calls
from falldl.firmware.filters import Filters, round_up
from falldl.firmware.floats import Series
from falldl.firmware.layers import Place, Weights
from falldl.firmware.nests import is_even, repeats
from falldl.firmware.program import Buffer, Program
from falldl.firmware.records import store
from falldl.firmware.schedule import NO_POOL
from falldl.firmware.tensors import Quantised, Stored, Tensor, in_order


class Rows(NamedTuple):
    """Rows of codes that each start on a word, `pitch` apart. `columns` says where a row's elements lie in it."""

    buffer: Buffer
    start: int
    pitch: int
    columns: np.ndarray

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """Lay each filter's weights out as a row lies."""
        rows = np.zeros((len(weights), round_up(int(self.columns.max()) + 1, 2)), weights.dtype)
        rows[:, self.columns] = weights
        return rows


def as_rows(program: Program, tensor: Stored | Quantised) -> Rows:
    """Take a (rows, columns) tensor where it lies, or else copy it."""
    if not (isinstance(tensor, Stored) and lies_in_rows(tensor.offsets)):
        count, columns = tensor.shape
        target = general.room_for(program, tensor, in_order((count, round_up(columns, 2)))[:, :columns])
        general.write(program, target, tensor)
        tensor = target
    assert isinstance(tensor.array, Buffer)
    starts = tensor.offsets.min(1).tolist()
    return Rows(tensor.array, starts[0], starts[min(1, len(starts) - 1)] - starts[0], tensor.offsets[0] - starts[0])


def lies_in_rows(offsets: np.ndarray) -> bool:
    starts, is_compact = offsets.min(1), len(set(offsets[0])) == offsets.shape[1] > np.ptp(offsets[0]) / 2
    return is_compact and repeats(offsets) and is_even(starts) and not (starts % 2).any() and starts[0] <= starts[-1]


def sums_of(program: Program, rows: Rows, filters: Filters, steps: int) -> Buffer:
    """Give each filter's sum at each step, where the steps lie end to end."""
    place = Place(program.buffer(2 * filters.pairs * steps, "falldl_sum"), 0, 2 * filters.pairs)
    calls = schedule.plan(filters, steps, rows.pitch, place.width, NO_POOL)
    calls = [call._replace(input=rows.start + call.input) for call in calls]
    program.add(*kernel_calls(program, calls, rows.buffer, place))
    return place.buffer


def scales_of(source: Stored | Quantised, weights: Weights) -> np.ndarray:
    return np.broadcast_to(np.float32(source.scale or 0) * weights.scale, len(weights.codes)).astype(np.float32)


def dense(program: Program, source: Stored | Quantised, weights: Weights, bias: np.ndarray) -> Tensor:
    rows, steps = as_rows(program, source), source.shape[0]
    filters = store(program, rows.spread(weights.codes), bias, source.zero, None)
    places = in_order((steps, 2 * filters.pairs))[:, : len(bias)]
    sums = Stored(sums_of(program, rows, filters, steps), places, scale=1.0, top=2**31 - 1)
    return general.elementwise(program, "Mul", [sums, scales_of(source, weights)])


def dense_series(program: Program, source: Stored | Quantised, weights: Weights, bias: np.ndarray) -> Series:
    """The same for one row, as a formula."""
    rows = as_rows(program, source)
    spread = rows.spread(weights.codes)
    if len(spread) == 1 and spread.size % 4 == 0:  # each half starts on a word
        # A lone filter would leave half of its pair empty. So its halves are the pair, and each has a step of its own.
        filters = store(program, spread.reshape(2, -1), np.append(bias, 0), source.zero, None)
        buffer = sums_of(program, rows._replace(pitch=filters.depth), filters, 2)
        sums = floats.stored(buffer.name, (1, 4), buffer)
        total = floats.elementwise("Add", [floats.delayed(sums, 0, 1), floats.delayed(sums, 3, 4)])
    else:
        buffer = sums_of(program, rows, store(program, spread, bias, source.zero, None), 1)
        total = floats.stored(buffer.name, (1, len(bias)), buffer)
    scales = floats.stored(program.constant("scale", scales_of(source, weights)), (1, len(bias)))
    return floats.elementwise("Mul", [total, scales])
