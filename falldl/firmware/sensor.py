"""The resampler between a sensor and the model, as tables of integers. Its taps are those of `signals.resample`."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.firmware.cores.cortex_m4 import resampling_filter
from falldl.firmware.filters import round_up
from falldl.signals.gyro import DEGREE
from falldl.signals.resample import LowPass
from falldl.signals.units import check_rate
from falldl.signals.windows import WindowSpec

TAP_ONE = -(2**15)  # negative, because a halfword holds -32768 but not 32768
MAX_TABLE_BYTES = 2200
MAX_STEP = 256
BATCH = 32  # sensor samples that can always wait for their poll, and that `bench` feeds at a time
COUNTS_PER_G = 2048.0  # of a 16-bit sensor with a range of ±16 g
COUNTS_PER_RADIAN = 16.4 / DEGREE  # likewise, with ±2,000°/s
LEAST_QUEUE = 32
MAX_UNROLLED_TAPS = 144


class Row(NamedTuple):
    """The taps for one output sample, from the start of a pair of input samples."""

    taps: list[int]
    centre: int  # the first input sample that is not before the output
    advance: int  # pairs until the next output's taps start


@dataclass(frozen=True)
class Sensor:
    """How a sensor's rate becomes a model's.

    Attributes:
        step: Sensor samples for each of the model's.
        reach: How many of them an output needs before its own position.
        length: How many it needs in all.
        method: `cycle` has a row for each output until the positions repeat. Where that table would be large,
            `blend` interpolates between the outputs of three rows, which lie a sample apart. `average` and
            `causal` have no rows.
    """

    rate_hz: float
    step: float
    reach: int
    length: int
    method: str
    rows: list[Row]

    batch: ClassVar[int] = BATCH
    tap_one: ClassVar[int] = TAP_ONE
    queue_bits: ClassVar[int] = 18  # of fraction: as many as leave room for 16 counts per g

    @classmethod
    def of(cls, rate_hz: float, spec: WindowSpec) -> "Sensor":
        check_rate(rate_hz)
        if rate_hz > MAX_STEP * spec.rate_hz:
            raise FalldlError(
                f"{rate_hz:g} Hz is over {MAX_STEP} times the model's {spec.rate_hz:g} Hz. Lower the sensor's rate."
            )
        low_pass = LowPass(rate_hz, spec.rate_hz)
        step = low_pass.step
        if spec.resampler == "causal" or (spec.resampler == "average" and step != 1):
            return cls(rate_hz, step, math.ceil(step), math.ceil(step) + 1, spec.resampler, [])
        ratio = Fraction(step).limit_denominator(MAX_TABLE_BYTES)
        period = (ratio / 2).denominator
        cycles = math.isclose(ratio, step, rel_tol=1e-12) and period * 2 * (len(low_pass.taps) + 7) <= MAX_TABLE_BYTES
        positions = [ratio * index for index in range(period + 1)] if cycles else []
        offsets = [position % 2 for position in positions[:-1]] or list(map(Fraction, range(3)))
        advances = np.diff([position // 2 for position in positions]).tolist() or [0] * 3
        length = round_up(len(low_pass.taps) + math.ceil(max(offsets)), 2)
        rows = [Row(taps_at(low_pass.taps, at, length), math.ceil(at), by) for at, by in zip(offsets, advances)]
        return cls(rate_hz, step, low_pass.reach, length, "cycle" if cycles else "blend", rows)

    @property
    def queue(self) -> int:
        return max(LEAST_QUEUE, 2 ** math.ceil(math.log2((BATCH + 2) / self.step)))

    @property
    def history(self) -> int:
        return round_up(self.length + 2 * BATCH + 2, 2)

    @property
    def assembly(self) -> str:
        return resampling_filter(self.length) if self.length <= MAX_UNROLLED_TAPS else ""

    def least_large_power(self, peak_g: float) -> int:
        """Bound from below what three high words of squares add up to, for a queued sample that reaches `peak_g`."""
        return min(math.floor(peak_g**2 * 2.0 ** (2 * self.queue_bits - 32) * (1 - 1e-6)) - 2, 2**31 - 1)

    @property
    def cycle(self) -> tuple[int, int]:
        """A number of sensor samples, and the whole number of the model's that last as long, to within a ppm."""
        ratios = (Fraction(self.step).limit_denominator(10**digits) for digits in range(1, 11))
        ratio = next(ratio for ratio in ratios if math.isclose(ratio, self.step, rel_tol=1e-6))
        return ratio.numerator, ratio.denominator

    @property
    def whole_and_fraction(self) -> tuple[int, int]:
        """The step, with its fraction in 32 bits."""
        return divmod(math.ceil(self.step * 2**32), 2**32)


def taps_at(taps: np.ndarray, offset: Fraction, length: int) -> list[int]:
    """Shift the filter by linear interpolation. Rounding its running sum keeps the gain at exactly 1."""
    shifted = np.interp(np.arange(length) - float(offset), np.arange(-1, len(taps) + 1), np.pad(taps, 1))
    return np.diff(np.rint(np.cumsum(shifted) * TAP_ONE), prepend=0).astype(int).tolist()


def to_counts(samples: np.ndarray, counts_per_g: float = COUNTS_PER_G) -> np.ndarray:
    """Give samples in g as a sensor would: rounded, clipped, and all zeros where one is lost."""
    lost = ~np.isfinite(samples).all(1, keepdims=True)
    return np.rint(np.where(lost, 0, samples) * scales(samples, counts_per_g)).clip(-32768, 32767).astype(np.int16)


def scales(samples: np.ndarray, counts_per_g: float = COUNTS_PER_G) -> np.ndarray:
    return np.repeat([counts_per_g, COUNTS_PER_RADIAN], 3)[: samples.shape[1]].astype(np.float32)
