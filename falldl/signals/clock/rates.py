"""The rate of repaired times: the usual one, and how it changes."""

import numpy as np

from falldl.common.errors import FalldlError
from falldl.signals import grid
from falldl.signals.units import MAX_RATE_HZ, MIN_RATE_HZ

SUSTAINED_ROWS, STRIDE = 40, 10
CHANGE = 1.45  # a smaller factor is drift, or jitter
FINE_ENOUGH_HZ = 400.0  # wearables are slower; a grid is never made finer for a passing spell
BURST_HZ, BURST_S = 1700.0, 2.0


class Rates:
    """Keeps `rate_hz` as high as the fastest spell so far, so that a grid at that rate loses no peak."""

    def __init__(self, rate_hz: float | None, trusted: bool) -> None:
        self.rate_hz, self.trusted = rate_hz or 0.0, trusted or bool(rate_hz)
        self.recent, self.rows = np.empty(0), 0
        self.slowest_period = self.fastest_hz = 0.0

    @property
    def period(self) -> float:
        return 1 / self.rate_hz if self.rate_hz else 0.0

    def start(self, times: np.ndarray, tied: bool, whole: bool) -> None:
        if not self.rate_hz and len(times) > 1:
            self.rate_hz = float(f"{(spread_rate if tied else grid.mean_rate)(times):.4g}")
        is_brief = whole and self.rate_hz > FINE_ENOUGH_HZ and len(times) < BURST_S * self.rate_hz
        if self.rate_hz > MAX_RATE_HZ or (not self.trusted and (is_brief or (tied and self.rate_hz > BURST_HZ))):
            raise FalldlError(
                f"its stamps come in one burst, {self.rate_hz:,.0f} a second: they tell when the samples arrived, "
                "not when they were measured. Set --rate HZ to the sensor's rate"
            )
        if self.rate_hz < MIN_RATE_HZ:
            raise FalldlError(
                f"its clock gives {self.rate_hz:g} rows a second. If these are epoch counts, export the raw data; "
                "otherwise set --time-unit or --rate"
            )
        self.slowest_period = max(self.slowest_period, self.period)

    def follow(self, times: np.ndarray) -> None:
        self.rows += len(times)
        marks = np.concatenate([self.recent, times[(len(times) - self.rows) % STRIDE :: STRIDE]])
        reach = SUSTAINED_ROWS // STRIDE
        self.recent = marks[-reach:]
        spans = marks[reach:] - marks[:-reach]
        if not len(spans) or (fastest := SUSTAINED_ROWS / spans.min()) <= self.fastest_hz:
            return
        self.fastest_hz = fastest
        has_changed = fastest > CHANGE * self.rate_hz or self.slowest_period * self.rate_hz > CHANGE
        if has_changed and self.rate_hz < FINE_ENOUGH_HZ / 2:
            spell = SUSTAINED_ROWS / np.median(spans[spans < 1.2 * spans.min()])
            if spell > 1.1 * self.rate_hz:
                self.rate_hz = float(f"{min(spell, FINE_ENOUGH_HZ):.3g}")

    def report(self) -> list[str]:
        if self.slowest_period * self.rate_hz <= CHANGE:
            return []
        return [
            f"its rate changes between {1 / self.slowest_period:.3g} and {self.rate_hz:.3g} Hz; time follows the stamps"
        ]


def spread_rate(times: np.ndarray) -> float:
    """Count every step but the gaps: where bursts were spread, an odd step is no lost sample."""
    steps = np.diff(times)
    return float(1 / steps[steps <= grid.longest_bridge(1 / grid.median(steps))].mean())
