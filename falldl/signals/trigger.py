"""Which peaks of an endless signal are worth a model's time. The exported C code mirrors this file."""

from dataclasses import dataclass

import numpy as np

from falldl.signals.windows import WindowSpec


@dataclass(frozen=True)
class Trigger:
    """A candidate is a sample that reaches `peak_g` and tops every sample within `guard_s`.

    Attributes:
        peak_g: The lowest SMV of a candidate, at the model's rate.
        guard_s: Seconds on either side that a candidate must top; at most the window's half-width.
        refractory_s: Seconds after an alarm in which candidates belong to the same fall.
    """

    peak_g: float = 1.4
    guard_s: float = 1.0
    refractory_s: float = 5.0

    def guard(self, spec: WindowSpec) -> int:
        return min(round(self.guard_s * spec.rate_hz), spec.half)

    def refractory(self, spec: WindowSpec) -> int:
        return round(self.refractory_s * spec.rate_hz)

    def candidates(self, samples: np.ndarray, spec: WindowSpec) -> np.ndarray:
        """Find the candidates' indices. Of equal peaks the first counts."""
        x, y, z = np.asarray(samples, np.float32).T
        power = x * x + y * y + z * z
        peaks = np.flatnonzero(power >= np.float32(self.peak_g**2))
        guard = self.guard(spec)
        padded = np.pad(power, guard)
        for distance in range(1, guard + 1):
            height, at = power[peaks], peaks + guard
            peaks = peaks[(height > padded[at - distance]) & (height >= padded[at + distance])]
        return peaks
