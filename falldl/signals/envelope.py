"""The range of the SMV over time, in bounded memory, for drawing a recording of any length."""

import numpy as np

from falldl.signals.grid import usable
from falldl.signals.windows import smv

MAX_BINS = 4096


class Envelope:
    def __init__(self, rate_hz: float) -> None:
        self.rate_hz, self.bin_s, self.rows = rate_hz, 2 / rate_hz, 0
        self.low, self.high = np.full((2, MAX_BINS), np.nan)

    def add(self, samples: np.ndarray, times: np.ndarray | None) -> None:
        times = (self.rows + np.arange(len(samples))) / self.rate_hz if times is None else times
        self.rows += len(samples)
        good = usable(samples) & (times >= 0)
        while times.max(initial=0) >= MAX_BINS * self.bin_s:
            empty = np.full(MAX_BINS // 2, np.nan)
            self.low = np.r_[np.fmin(self.low[::2], self.low[1::2]), empty]
            self.high = np.r_[np.fmax(self.high[::2], self.high[1::2]), empty]
            self.bin_s *= 2
        bins, magnitude = (times[good] / self.bin_s).astype(int), smv(samples[good, :3]).astype(float)
        np.fmin.at(self.low, bins, magnitude)
        np.fmax.at(self.high, bins, magnitude)

    def curves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return times, lowest and highest values, with NaN in gaps."""
        return np.arange(MAX_BINS) * self.bin_s, self.low, self.high
