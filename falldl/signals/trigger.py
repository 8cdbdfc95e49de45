"""Which peaks of an endless signal are worth a model's time. The exported C code mirrors this file."""

from dataclasses import dataclass

import numpy as np

from falldl.signals.windows import WindowSpec

WIDENING = 4


@dataclass(frozen=True)
class Trigger:
    """A candidate reaches `peak_g`, and tops the `guard_s` before it and the whole half window after it.

    Looking ahead is free, since the window must be waited for. It keeps a step just before a fall from
    raising the alarm early, while the short guard lets a soft impact count after harder strides.

    Attributes:
        peak_g: The lowest SMV of a candidate, at the model's rate.
        guard_s: Seconds before it that a candidate must top; at most the window's half-width.
        refractory_s: Seconds after an alarm in which candidates belong to the same fall.
    """

    peak_g: float = 1.5
    guard_s: float = 0.5
    refractory_s: float = 5.0

    def guard(self, spec: WindowSpec) -> int:
        return min(round(self.guard_s * spec.rate_hz), spec.half)

    def refractory(self, spec: WindowSpec) -> int:
        return round(self.refractory_s * spec.rate_hz)

    def quiet_s(self, spec: WindowSpec) -> float:
        """Give the time after an alarm in which no other is raised, with half a sample against rounding."""
        return (self.refractory(spec) + 0.5) / spec.rate_hz

    def candidates(self, samples: np.ndarray, spec: WindowSpec) -> np.ndarray:
        """Find the candidates' indices. Of equal peaks the first counts."""
        x, y, z = np.asarray(samples, np.float32).T
        power = x * x + y * y + z * z
        peaks = np.flatnonzero(power >= np.float32(self.peak_g**2))
        padded, guard = np.pad(power, spec.half), self.guard(spec)
        nearest = 1
        while nearest <= spec.half and len(peaks):  # in widening steps, so that few peaks are left for the far ones
            distances = np.arange(nearest, min(WIDENING * nearest, spec.half + 1))
            height, at = power[peaks, None], peaks[:, None] + spec.half
            tops = (height >= padded[at + distances]) & ((height > padded[at - distances]) | (distances > guard))
            peaks, nearest = peaks[tops.all(1)], WIDENING * nearest
        return peaks
