"""A sequence of codes that is written only once its reader is known, so that it can be pooled, and leave margins."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from falldl.firmware import general
from falldl.firmware.filters import VECTOR, round_up
from falldl.firmware.program import Buffer, Program
from falldl.firmware.schedule import NO_POOL, Pool
from falldl.firmware.tensors import CODES, Quantised, Shape, Stored, dequantised, quantised


class Weights(NamedTuple):
    codes: np.ndarray
    scale: np.ndarray


class Place(NamedTuple):
    """Where a sequence starts in a buffer, and the codes from one of its steps to the next."""

    buffer: Buffer
    start: int
    width: int


Target = Callable[[], Place]  # asked for late, so that the buffer is not alive while earlier layers run


@dataclass(frozen=True)
class Codes:
    """An 8-bit tensor that has yet to be written, and the activation and pooling to apply to it.

    `values` is what each code as first stored means now: every unary operator just maps this table.
    """

    write: Callable[[Pool, Target], None]
    channels: int
    width: int  # codes stored for one instant; even for a convolution, so that every step starts on a word
    length: int  # before pooling
    values: np.ndarray
    scale: float
    zero: int
    pool: Pool = NO_POOL
    can_pool: bool = False  # whether `write` can

    @classmethod
    def of(
        cls, write: Callable[[Pool, Target], None], channels: int, length: int, scale: float, zero: int, can_pool: bool
    ) -> "Codes":
        return cls(
            write, channels, round_up(channels, 2), length, dequantised(scale, zero), scale, zero, NO_POOL, can_pool
        )

    @property
    def steps(self) -> int:
        return self.pool.outputs(self.length)

    @property
    def is_raw(self) -> bool:
        """Whether no activation waits to be applied."""
        return np.array_equal(self.values, dequantised(self.scale, self.zero))


def materialise(program: Program, codes: Codes, shape: Shape, pads: tuple[int, int] = (0, 0)) -> Stored:
    """Write a tensor between margins that hold the code of zero."""
    before, size = pads[0] * codes.width, codes.steps * codes.width
    made: list[Buffer] = []

    def target() -> Place:
        made[:] = made or [program.buffer(size + sum(pads) * codes.width + VECTOR)]  # the last load may overshoot
        return Place(made[0], before, codes.width)

    if codes.pool == NO_POOL or (codes.can_pool and codes.pool.fuses(codes.length)):
        codes.write(codes.pool, target)
    else:
        whole = materialise(program, replace(codes, pool=NO_POOL, values=dequantised(codes.scale, codes.zero)), (-1,))
        pool(program, whole, codes.length, codes.width, codes.pool, target())
    offsets = np.add.outer(np.arange(codes.channels), before + codes.width * np.arange(codes.steps)).reshape(shape)
    stored, table = Stored(made[0], offsets, codes.scale, codes.zero), quantised(codes.values, codes.scale, codes.zero)
    if not np.array_equal(dequantised(codes.scale, codes.zero, table), codes.values):  # it is not quantised again
        return replace(stored, curve=codes.values)
    if not np.array_equal(table, CODES):
        program.add(f"falldl_map({program.use(made[0], before)}, {size}, {program.table(table.astype(np.uint8))});")
    return general.with_margins(program, stored, codes.width, pads)


def pool(program: Program, source: Stored, length: int, width: int, windows: Pool, place: Place) -> None:
    assert isinstance(source.array, Buffer)
    program.include("pool.c")
    given = program.use(source.array, int(source.offsets.flat[0]))
    shape = ", ".join(map(str, (width, length, *windows, windows.outputs(length))))
    program.add(f"max_pool({program.use(place.buffer, place.start)}, {given}, {shape});")


def pooled(program: Program, tensor: Stored | Quantised, windows: Pool) -> Codes:
    """Pool a tensor that has been written already."""
    _, channels, length = tensor.shape

    def write(_: Pool, target: Target) -> None:
        source = general.by_time(program, tensor, (0, 0))
        pool(program, source, length, round_up(channels, 2), windows, target())

    return Codes.of(write, channels, windows.outputs(length), tensor.scale or 0, tensor.zero, can_pool=False)


def can_share(parts: list[Codes]) -> bool:
    """Whether convolutions can each write their channels straight into one sequence."""
    is_plain = all(part.can_pool and part.pool == NO_POOL and part.is_raw and part.channels % 2 == 0 for part in parts)
    return is_plain and len({(part.scale, part.zero) for part in parts}) == 1


def side_by_side(parts: list[Codes]) -> Codes:
    def write(windows: Pool, target: Target) -> None:
        channel = 0
        for part in parts:
            part.write(windows, lambda at=channel: target()._replace(start=target().start + at))  # type: ignore[misc]
            channel += part.channels

    first = parts[0]
    return Codes.of(write, sum(part.channels for part in parts), first.length, first.scale, first.zero, can_pool=True)
