"""Whether samples include gravity, and how large it reads: in a file of unknown units, or in a recording in g."""

from typing import NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.signals.grid import usable
from falldl.signals.units import UNITS_PER_G
from falldl.signals.windows import smv

NO_GRAVITY = "Falls are told by the change of posture, so export the acceleration with gravity"
REST_S, REST_SPREAD = 0.5, 0.1  # at rest, the axes vary by less than this share of their size
AT_REST, MOVING = (0.7, 1.4), (0.8, 3.5)  # what 1 g may read, as a factor
# Without gravity a signal averages out. With it, a good share of its size stays over a second; or, when the
# sensor is waved, a small share stays over some seconds, in a direction in which little else happens.
STAYS, STAYS_WHEN_WAVED, WAVING_S = 0.55, 0.2, 4.0
SPIKE = 8.0  # times the usual size
STEADY_SIZE = 0.25  # the interquartile range over the median, of a sensor that is only turned
MEDIAN_G, MEAN_G, SOMEWHAT_OFF_G = (0.4, 3), (0.8, 1.6), (0.3, 4)  # of a recording's SMV; the last is a mean too


class NoGravity(FalldlError):
    """The samples are linear acceleration, so a file beside them may have the rest."""


class SomewhatOff(FalldlError):
    """The samples are not near 1 g, but vigorous movement could explain that."""


class Force(NamedTuple):
    """The size of what a sensor feels.

    Attributes:
        rest: While it rests, or NaN if it never does.
        usual: On average, which with gravity is 1 g or more however it moves; NaN without samples.
        least: The same over its calmest seconds.
        is_steady: Whether most of it stays in one direction for a second.
        has_direction: Whether at least a part of it stays in one direction, or all of it only turns.
    """

    rest: float
    usual: float
    least: float
    is_steady: bool = True
    has_direction: bool = True

    @property
    def rests(self) -> bool:
        return not np.isnan(self.rest)

    def fits(self, per_g: float, factors: tuple[float, float] = AT_REST) -> bool:
        if self.rests:
            return factors[0] <= self.rest / per_g <= factors[1]
        return (
            self.has_direction
            and (self.is_steady or self.least > 0.65 * per_g)
            and MOVING[0] <= self.usual / per_g <= MOVING[1]
        )

    @property
    def units(self) -> str | None:
        return next((units for units, per_g in UNITS_PER_G.items() if self.fits(per_g)), None)


def measured(samples: np.ndarray) -> np.ndarray:
    size = smv(samples)
    good = (size > 0) & (size < 1e12)
    return samples if good.all() else samples[good]


def lone_spikes(size: np.ndarray, least: float) -> np.ndarray:
    """Find the rows over `least` that are far larger than the rows around them, as garbled values are."""
    rows = np.flatnonzero(size > least)
    around = np.sort(size[(rows[:, None] + [-2, -1, 1, 2]).clip(0, len(size) - 1)], axis=1)
    return rows[size[rows] > SPIKE * around[:, 1]]


def stretch_means(values: np.ndarray, seconds: float, rate_hz: float) -> np.ndarray:
    """Average the last axis over stretches of some seconds."""
    length = min(values.shape[-1], max(5, round(seconds * rate_hz)))
    return values[..., : values.shape[-1] // length * length].reshape(*values.shape[:-1], -1, length).mean(-1)


def quantile(values: np.ndarray, share: float = 0.5) -> float:
    return float(np.sort(values)[int(share * len(values))])


def resting_means(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Give the mean of each stretch in which the sensor rests. One that is stuck counts only if no other does."""
    if not len(samples):
        return samples
    means = stretch_means(samples.T, REST_S, rate_hz).T
    square = np.square(smv(means))
    variance = stretch_means(np.square(smv(samples)), REST_S, rate_hz) - square
    still, alive = variance < REST_SPREAD**2 * square, variance > 1e-12 * square
    return means[still & alive] if (still & alive).any() else means[still]


def measure(samples: np.ndarray, rate_hz: float) -> Force:
    samples = measured(samples)
    if not len(samples):
        return Force(np.nan, np.nan, np.nan, False, False)
    size = smv(samples)
    spikes = lone_spikes(size, SPIKE * quantile(size[:: len(size) // 500 + 1]))
    if len(spikes):
        samples, size = np.delete(samples, spikes, 0), np.delete(size, spikes)
    rests = smv(resting_means(samples, rate_hz))
    levels, seconds = stretch_means(size, 1.5, rate_hz), len(samples) / rate_hz
    usual, least = quantile(levels), quantile(levels, 0.1)
    # A brief rest may be a steady push, if the sensor feels much less at other times.
    if len(rests) >= min(2, seconds) and (least > 0.4 * quantile(rests) or len(rests) * REST_S > seconds / 4):
        return Force(quantile(rests), usual, least)
    if quantile(smv(stretch_means(samples.T, 1, rate_hz).T) / stretch_means(size, 1, rate_hz)) >= STAYS:
        return Force(np.nan, usual, least)
    only_turns = quantile(size, 0.75) - quantile(size, 0.25) < STEADY_SIZE * quantile(size)
    return Force(np.nan, usual, least, False, only_turns or is_waved(samples, size, rate_hz))


def is_waved(samples: np.ndarray, size: np.ndarray, rate_hz: float) -> bool:
    means = stretch_means(samples.T, WAVING_S, rate_hz).T
    length = min(len(samples), max(5, round(WAVING_S * rate_hz)))
    spans, steady = samples[: len(means) * length].reshape(-1, length, 3), smv(means) + 1e-30
    along = np.einsum("snk,sk->sn", spans, means / steady[:, None])
    stands_out = quantile(steady - along.std(1)) > 0
    return stands_out and quantile(steady / stretch_means(size, WAVING_S, rate_hz)) >= STAYS_WHEN_WAVED


def check_gravity(samples: np.ndarray) -> None:
    """Refuse samples that should be in g, and are in other units, from other columns, or without gravity."""
    size = smv(samples[usable(samples)])
    if not len(size):
        raise FalldlError("it holds no usable samples")
    median, mean = float(np.median(size)), size.mean()
    if not (MEDIAN_G[0] <= median <= MEDIAN_G[1] or MEAN_G[0] <= mean <= MEAN_G[1]):  # a jumper is mostly in the air
        error = SomewhatOff if SOMEWHAT_OFF_G[0] <= mean <= SOMEWHAT_OFF_G[1] else FalldlError
        raise error(f"its median magnitude is {median:.3g} g, not near 1 g: other units, or no gravity")
