"""Whether samples include gravity, and what 1 g reads in them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.signals.units import UNITS_PER_G
from falldl.signals.windows import smv

NO_GRAVITY = "Falls are told by the change of posture, so export the acceleration with gravity"
REST_S, REST_SPREAD = 0.5, 0.1  # at rest, the axes vary by less than this share of their size
AT_REST, AS_STATED, MOVING = (0.7, 1.4), (0.6, 1.6), (0.8, 3.5)  # what 1 g may read, as a factor
# Without gravity a signal averages out. With it, a good share of its size stays over a second; or, when the
# sensor is waved, a small share stays over some seconds, in a direction in which little else happens.
STAYS, STAYS_WHEN_WAVED, WAVING_S = 0.55, 0.2, 4.0
STEADY_SIZE = 0.25  # the interquartile range over the median, of a sensor that is only turned
COMMON_SCALES = (*(2**bits for bits in range(5, 16)), 100, 341, 1365, 1638, 6554, 13108)


class NoGravity(FalldlError):
    """The samples are linear acceleration, so a file beside them may have the rest."""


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


@dataclass(frozen=True)
class Scale:
    per_g: float
    offset: float = 0.0
    is_certain: bool = True

    def __str__(self) -> str:
        units = next((units for units, per_g in UNITS_PER_G.items() if per_g == self.per_g), None)
        return (units or f"counts, {self.per_g:g} to 1 g") + (f" from {self.offset:g}" if self.offset else "")

    def to_g(self, axes: list[np.ndarray]) -> np.ndarray:
        """Give (n, 3) float32. A row of zeros stays one, since it marks a lost sample."""
        samples = np.empty((3, len(axes[0])), np.float32)
        for axis, out in zip(axes, samples):
            np.divide(axis - self.offset if self.offset else axis, self.per_g, out=out, casting="same_kind")
        if self.offset:
            samples[:, ~np.any(axes, axis=0)] = 0
        return samples.T


def measured(samples: np.ndarray) -> np.ndarray:
    size = smv(samples)
    return samples if (good := (size > 0) & (size < 1e12)).all() else samples[good]


def stretches(values: np.ndarray, seconds: float, rate_hz: float) -> np.ndarray:
    """Average the last axis over stretches of some seconds."""
    length = min(values.shape[-1], max(5, round(seconds * rate_hz)))
    return values[..., : values.shape[-1] // length * length].reshape(*values.shape[:-1], -1, length).mean(-1)


def middle(values: np.ndarray, share: float = 0.5) -> float:
    return float(np.sort(values)[int(share * len(values))])


def resting(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Give the mean of each stretch in which the sensor rests. One that is stuck counts only if no other does."""
    means = stretches(samples.T, REST_S, rate_hz).T
    square = np.square(smv(means))
    variance = stretches(np.square(smv(samples)), REST_S, rate_hz) - square
    still, alive = variance < REST_SPREAD**2 * square, variance > 1e-12 * square
    return means[still & alive] if (still & alive).any() else means[still]


def measure(samples: np.ndarray, rate_hz: float) -> Force:
    if not len(samples := measured(samples)):
        return Force(np.nan, np.nan, np.nan, False, False)
    size, rests = smv(samples), smv(resting(samples, rate_hz))
    levels, seconds = stretches(size, 1.5, rate_hz), len(samples) / rate_hz
    usual, least = middle(levels), middle(levels, 0.1)
    # A brief rest may be a steady push, if the sensor feels much less at other times.
    if len(rests) >= min(2, seconds) and (least > 0.4 * middle(rests) or len(rests) * REST_S > seconds / 4):
        return Force(middle(rests), usual, least)
    if middle(smv(stretches(samples.T, 1, rate_hz).T) / stretches(size, 1, rate_hz)) >= STAYS:
        return Force(np.nan, usual, least)
    only_turns = middle(size, 0.75) - middle(size, 0.25) < STEADY_SIZE * middle(size)
    return Force(np.nan, usual, least, False, only_turns or is_waved(samples, size, rate_hz))


def is_waved(samples: np.ndarray, size: np.ndarray, rate_hz: float) -> bool:
    means = stretches(samples.T, WAVING_S, rate_hz).T
    length = min(len(samples), max(5, round(WAVING_S * rate_hz)))
    spans, steady = samples[: len(means) * length].reshape(-1, length, 3), smv(means) + 1e-30
    along = np.einsum("snk,sk->sn", spans, means / steady[:, None])
    stands_out = middle(steady - along.std(1)) > 0
    return stands_out and middle(steady / stretches(size, WAVING_S, rate_hz)) >= STAYS_WHEN_WAVED


def without_filler(samples: np.ndarray) -> np.ndarray:
    """Drop a first row that repeats while a sensor starts up, unless it could be a measurement."""
    if len(samples) < 2 or (samples[0] != samples[1]).any() or Force(smv(samples)[0], 0, 0).units:
        return samples
    return samples[(samples != samples[0]).any(1).argmax() :]


def choose_scale(samples: np.ndarray, rate_hz: float, hints: Hints, stated: float | None) -> Scale:
    """Take the scale that a flag or the file states, unless the samples contradict it; else the one they show."""
    given, offset = hints.scale or UNITS_PER_G.get(hints.units or ""), hints.offset or 0.0
    samples = measured(samples) if given else without_filler(measured(samples))
    force = measure(samples - offset if offset else samples, rate_hz)
    if per_g := given or stated:
        if np.isnan(force.usual) or force.fits(per_g, AS_STATED):
            is_unchecked = hints.offset is None and not hints.units and has_offset(samples, rate_hz, force)
            if not is_unchecked:
                return Scale(per_g, offset, not np.isnan(force.usual))
        elif given and not force.rests and force.least > 0.3 * per_g and force.usual < 6 * per_g:
            return Scale(per_g, offset)  # the user knows better than a sensor that never rests
    elif np.isnan(force.usual):
        raise FalldlError(
            "it starts with no usable samples: they are empty or zero. If later rows have some, set --units"
        )
    if hints.offset is None and has_offset(samples, rate_hz, force):
        raise offset_error(samples, rate_hz)
    if force.units and not per_g:
        return Scale(UNITS_PER_G[force.units], offset, force.is_steady)
    raise mismatch(force, per_g, hints)


def mismatch(force: Force, per_g: float | None, hints: Hints) -> FalldlError:
    given = f"its units are given as {Scale(per_g)}, but " if per_g else ""
    reads = f"at rest it reads {force.rest:.4g}" if force.rests else f"it reads about {force.usual:.3g}"
    if force.units:
        return FalldlError(f"{given}{reads}. Set --units {force.units}" + " in place of --scale" * bool(hints.scale))
    unknown_unit = f"{given}{reads}, which is 1 g in none of g, mg and m/s2"
    size = force.rest if force.rests else force.least
    if force.has_direction and size > 14 and (force.rests or force.least > 0.4 * force.usual):
        return FalldlError(f"{unknown_unit}. If these are raw counts, set --scale {likely_scale(size)}")
    could_be = [units for units, value in UNITS_PER_G.items() if force.least > 0.65 * value and force.usual < 6 * value]
    if could_be and not force.rests:
        return NoGravity(
            f"it seems to hold no gravity: it never rests, and its axes average out. {NO_GRAVITY}. "
            f"If it does hold gravity, set --units {could_be[-1]}"
        )
    if force.rests and force.rest > AT_REST[1]:
        return NoGravity(f"{unknown_unit}. If that is gravity, set --scale {force.rest:.3g}")
    return NoGravity(f"it holds no gravity: in its calmest seconds it reads {force.least:.2g}. {NO_GRAVITY}")


def likely_scale(size: float) -> int:
    powers = [scale for scale in COMMON_SCALES[:11] if 0.9 < size / scale < 1.1]
    nearest = min(COMMON_SCALES, key=lambda scale: abs(np.log(size / scale)))
    return powers[0] if powers else nearest if 0.9 < size / nearest < 1.1 else round(size)


def has_offset(samples: np.ndarray, rate_hz: float, force: Force) -> bool:
    """Whether these are a converter's counts around mid-scale: whole, never near zero, and alike on all axes."""
    if not force.rests or force.rest < 100 or samples.min() <= 0 or (samples[:100] % 1).any():
        return False
    rests = resting(samples, rate_hz)
    return bool((rests.min(1) > 0.55 * rests.max(1)).all())


def offset_error(samples: np.ndarray, rate_hz: float) -> FalldlError:
    rests = resting(samples, rate_hz)
    offset = round(float(np.median(rests)))  # two axes are usually level
    scale = max(1, round(middle(smv(rests - offset))))
    units = measure(samples, rate_hz).units
    return FalldlError(
        f"all its axes stay near {offset}, as raw counts around an offset do. Set --offset {offset} --scale {scale}, "
        "or better the data sheet's values" + (f"; or --units {units} if the sensor only lay tilted" if units else "")
    )


def refuse_change_of_units(samples: np.ndarray, rate_hz: float) -> None:
    """Notice rests, in samples that should be in g, whose size is that of another unit."""
    size = smv(samples[::16])
    if np.count_nonzero((size > 5) | ((size < 0.2) & (size > 0))) * 16 < 3 * rate_hz:
        return
    rests = smv(resting(measured(samples).astype(float), rate_hz))
    for factor in {one / other for one in UNITS_PER_G.values() for other in UNITS_PER_G.values()} - {1.0}:
        if np.count_nonzero(np.abs(rests / factor - 1) < 0.1) * REST_S >= 3:
            raise FalldlError(
                f"its units change: at rest some rows read {factor:.3g} times what others do. Split it there"
            )
