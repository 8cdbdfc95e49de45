"""A device's oscillator runs a per cent or two off its nominal rate, which changes no movement's shape."""

from typing import Any

import numpy as np

from falldl.signals.clock.pace import HOLE

KNOT_ROWS = 1000


class Drift:
    """Counts samples at the nominal rate, so that none need be interpolated, and remembers their true times."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz, self.tick = rate_hz, -1.0
        self.knots = np.array([[-1 / rate_hz], [-1 / rate_hz]])  # nominal and true times

    def nominal(self, times: np.ndarray) -> np.ndarray:
        """Put true times, which start at 0, on the nominal grid. A gap keeps its length."""
        steps = np.diff(times, prepend=self.knots[1, -1])
        gaps = np.flatnonzero(steps > HOLE / self.rate_hz)
        ticks = np.arange(self.tick + 1, self.tick + 1 + len(times))
        if len(gaps):
            missed = np.cumsum(np.r_[0, np.rint(steps[gaps] * self.rate_hz) - 1])
            ticks += np.repeat(missed, np.diff(gaps, prepend=0, append=len(times)))
        self.tick = ticks[-1]
        ticks /= self.rate_hz
        rows = np.unique(np.r_[0 : len(times) : KNOT_ROWS, gaps, (gaps - 1).clip(0), len(times) - 1])
        self.knots = np.hstack([self.knots, [ticks[rows], times[rows]]])
        return ticks

    def true(self, nominal_s: Any) -> Any:
        knots = self.knots
        return nominal_s + np.interp(nominal_s, knots[0], knots[1] - knots[0])
