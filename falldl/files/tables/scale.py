"""What 1 g reads in a table: as stated, if the samples agree, or as they show it. A refusal names the likely scale."""

from dataclasses import dataclass, replace

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.signals.gravity import (
    AT_REST,
    NO_GRAVITY,
    REST_S,
    Force,
    NoGravity,
    lone_spikes,
    measure,
    measured,
    quantile,
    resting_means,
)
from falldl.signals.units import UNITS_PER_G
from falldl.signals.windows import smv

AS_STATED = (0.6, 1.6)  # what a stated 1 g may read, as a factor
SURELY_G = 0.95
MAX_BODY_G, MIN_GARBLED = 32.0, 3
POWERS_OF_TWO = [2**bits for bits in range(5, 16)]
OTHER_SCALES = [100, 341, 1365, 1638, 6554, 13108]


@dataclass(frozen=True)
class Scale:
    per_g: float
    offset: float = 0.0
    is_certain: bool = True
    is_unsigned: bool = False

    def __str__(self) -> str:
        units = next((units for units, per_g in UNITS_PER_G.items() if per_g == self.per_g), None)
        return (units or f"counts, {self.per_g:g} to 1 g") + (f" from {self.offset:g}" if self.offset else "")

    def to_g(self, axes: list[np.ndarray]) -> np.ndarray:
        """Give (n, 3) float32. A row of zeros stays one, since it marks a lost sample."""
        samples = np.empty((3, len(axes[0])), np.float32)
        for axis, out in zip(map(signed, axes) if self.is_unsigned else axes, samples):
            np.divide(axis - self.offset if self.offset else axis, self.per_g, out=out, casting="same_kind")
        if self.offset:
            samples[:, ~np.any(axes, axis=0)] = 0
        return samples.T


class Garbled:
    """Where the first rows have lone values that no body could cause, all such values count as lost."""

    def __init__(self) -> None:
        self.count, self.largest = 0, 0.0

    def blank(self, samples: np.ndarray, is_first: bool) -> None:
        if not (is_first or self.count):
            return
        size = smv(samples)
        if self.count or (np.fmax.reduce(size) > MAX_BODY_G and len(lone_spikes(size, MAX_BODY_G)) >= MIN_GARBLED):
            garbled = size > MAX_BODY_G
            samples[garbled] = np.nan
            self.count, self.largest = self.count + int(garbled.sum()), size[garbled].max(initial=self.largest)

    def repairs(self) -> list[str]:
        return [f"took {self.count} garbled values of up to {self.largest:.3g} g for lost samples"] * bool(self.count)


def signed(counts: np.ndarray) -> np.ndarray:
    return np.where(counts >= 2**15, counts - 2**16, counts)


def is_unsigned(counts: np.ndarray) -> bool:
    """Whether negative 16-bit counts show as 65,535 and down, as they do when a sketch keeps them in a wider type."""
    if not len(counts) or not 45_000 < np.nanmax(counts, initial=0) < 2**16 or np.nanmin(counts) < 0:
        return False
    return bool(np.mean(np.abs(counts - 2**15) < 10_000) < 0.05)  # else they lie around an offset


def without_filler(samples: np.ndarray) -> np.ndarray:
    """Drop a first row that repeats while a sensor starts up, unless it could be a measurement."""
    if len(samples) < 2 or (samples[0] != samples[1]).any() or Force(smv(samples)[0], 0, 0).units:
        return samples
    return samples[(samples != samples[0]).any(1).argmax() :]


def choose_scale(samples: np.ndarray, rate_hz: float, hints: Hints, stated: float | None) -> Scale:
    """Take the scale that a flag or the file states, unless the samples contradict it; else the one they show."""
    if hints.offset is None and is_unsigned(samples):
        return replace(choose_scale(signed(samples), rate_hz, hints, stated), is_unsigned=True)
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
        # With gravity a moving sensor averages 1 g or more. A swinging arm's own pull comes near that.
        is_certain = force.is_steady and (force.rests or force.usual > SURELY_G * UNITS_PER_G[force.units])
        return Scale(UNITS_PER_G[force.units], offset, is_certain)
    raise scale_error(force, per_g, hints)


def scale_error(force: Force, per_g: float | None, hints: Hints) -> FalldlError:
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
    near = (scale for scale in POWERS_OF_TWO + OTHER_SCALES if 0.9 < size / scale < 1.1)
    return next(near, round(size))


def has_offset(samples: np.ndarray, rate_hz: float, force: Force) -> bool:
    """Whether these are a converter's counts around mid-scale: whole, never near zero, and alike on all axes."""
    if not force.rests or force.rest < 100 or samples.min() <= 0 or (samples[:100] % 1).any():
        return False
    rests = resting_means(samples, rate_hz)
    return bool((rests.min(1) > 0.55 * rests.max(1)).all())


def offset_error(samples: np.ndarray, rate_hz: float) -> FalldlError:
    rests = resting_means(samples, rate_hz)
    offset = round(float(np.median(rests)))  # two axes are usually level
    scale = max(1, round(quantile(smv(rests - offset))))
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
    rests = smv(resting_means(measured(samples).astype(float), rate_hz))
    for factor in {one / other for one in UNITS_PER_G.values() for other in UNITS_PER_G.values()} - {1.0}:
        if np.count_nonzero(np.abs(rests / factor - 1) < 0.1) * REST_S >= 3:
            raise FalldlError(
                f"its units change: at rest some rows read {factor:.3g} times what others do. Split it there"
            )
