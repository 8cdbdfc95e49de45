"""Streams with holes in them: filling lost samples, and following timestamps."""

from collections.abc import Iterator

import numpy as np

from falldl.signals import grid

MAX_TICKS = 1 << 20  # at a time, however sparse the samples
RESTART_S = 10.0  # after a longer gap the signal is a new recording


class GapFiller:
    """Fills lost rows with stillness: 1 g in the mean direction of the second before, and no turning.

    Zeros would look like a free fall, and so would holding a sample taken in mid-stride.
    The first row pushed must be a measurement. The exported C code mirrors this class.
    """

    def __init__(self, rate_hz: float) -> None:
        self.memory = max(1, round(rate_hz))
        self.recent = np.empty((0, 3), np.float32)
        self.in_gap = False

    def push(self, samples: np.ndarray) -> np.ndarray:
        if not len(samples):
            return samples
        if not len(self.recent):
            self.recent = np.repeat(samples[:1], self.memory, 0)
        lost = ~grid.usable(samples)
        if lost.any():
            joined = np.concatenate([self.recent, samples])
            for start, stop in np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2):
                mean = joined[start : start + self.memory].mean(0, dtype=np.float64)
                mean[3:] = 0
                still = mean / max(np.linalg.norm(mean), 1e-6)
                joined[start + self.memory : stop + self.memory] = (
                    self.recent[-1] if self.in_gap and not start else still
                )
            samples = joined[self.memory :]
        self.in_gap = bool(lost[-1])
        self.recent = np.concatenate([self.recent, samples[-self.memory :]])[-self.memory :]
        return samples


def fill_gaps(samples: np.ndarray, rate_hz: float) -> np.ndarray:
    good = grid.usable(samples)
    if good.all():
        return samples
    first = int(good.argmax())
    start = samples[first] if good.any() else np.eye(samples.shape[1], dtype=np.float32)[2]
    return GapFiller(rate_hz).push(np.concatenate([np.tile(start, (first + 1, 1)), samples[first + 1 :]]))


class Regridder:
    """Puts chunks of timestamped samples on the grid zero_s + k / rate_hz, with NaN inside gaps.

    A causal one holds each sample, where another draws a line to the next.
    """

    def __init__(self, rate_hz: float, zero_s: float = 0.0, axes: int = 3, is_causal: bool = False) -> None:
        self.rate_hz, self.zero_s, self.is_causal = rate_hz, zero_s, is_causal
        self.times, self.samples = np.empty(0), np.empty((0, axes), np.float32)  # the last measurement
        self.tick = 0

    def continued_at(self, rate_hz: float, zero_s: float) -> "Regridder":
        following = Regridder(rate_hz, zero_s, self.samples.shape[1], self.is_causal)
        following.times, following.samples = self.times + (self.zero_s - zero_s), self.samples
        return following

    def push(self, times: np.ndarray, samples: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Take measurements at rising times. Yield each unbroken stretch with the index of its first tick."""
        if not len(times):
            return
        resumed, times = len(self.times), times - self.zero_s if self.zero_s else times
        times, samples = np.concatenate([self.times, times]), np.concatenate([self.samples.T, samples.T], axis=1).T
        self.times, self.samples = times[-1:], samples[-1:]
        restarts = grid.holes(times, RESTART_S) + 1
        read, waiting_s = (grid.held, 0) if self.is_causal else (grid.read_off, 2e-4 / self.rate_hz)
        for start, stop in zip(np.r_[0, restarts], np.r_[restarts, len(times)]):
            if start or not resumed:
                self.tick = max(self.tick, int(np.ceil(times[start] * self.rate_hz - 1e-4)))
            end = max(self.tick, grid.ticks_until(times[stop - 1] - waiting_s, self.rate_hz))
            for first in range(self.tick, end, MAX_TICKS):
                ticks = np.arange(first, min(first + MAX_TICKS, end), dtype=float) / self.rate_hz
                yield first, read(times[start:stop], samples[start:stop], ticks, self.rate_hz)
            self.tick = end

    def flush(self) -> Iterator[tuple[int, np.ndarray]]:
        """Give the tick that falls on the last measurement, which waited in case another came."""
        if len(self.times) and grid.ticks_until(self.times[0], self.rate_hz) > self.tick:
            self.tick += 1
            yield self.tick - 1, self.samples
