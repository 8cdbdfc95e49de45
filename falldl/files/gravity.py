"""Whether samples include gravity, and in which units."""

import numpy as np

from falldl.signals.units import UNITS_PER_G
from falldl.signals.windows import smv

STRETCH_S = 1.0
MIN_STEADINESS = 0.6  # the length of the mean over the mean length; without gravity a signal averages out
NEAR_ONE_G = (0.7, 1.4)


def steady_force(samples: np.ndarray, rate_hz: float) -> float:
    """Measure the size of what stays when movement is averaged away, or 0 if nothing does."""
    samples = samples[np.isfinite(samples).all(1) & samples.any(1)].clip(-1e12, 1e12)
    if not len(samples):
        return np.nan
    length = min(len(samples), max(1, round(STRETCH_S * rate_hz)))
    stretches = samples[: len(samples) // length * length].reshape(-1, length, 3)
    steady = smv(stretches.mean(1))
    return float(np.median(steady)) if np.median(steady / (smv(stretches).mean(1) + 1e-30)) >= MIN_STEADINESS else 0.0


def units_of(force: float) -> str | None:
    return next(
        (units for units, per_g in UNITS_PER_G.items() if NEAR_ONE_G[0] <= force / per_g <= NEAR_ONE_G[1]), None
    )
