"""What follows an alarm. Five seconds cannot tell a fall from a sensor that is handled; the next ones can.

The signal is summed up second by second, at the model's rate. A fall can break the sensor or its link, so seconds that
were not measured never speak against an alarm. The exported C code mirrors this file.
"""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from falldl.signals.windows import WindowSpec

After = Literal["down", "moving", "off_body", "unknown"]
Piece = tuple[float, np.ndarray]  # a start time, and samples at the model's rate
CONFIRMED = ("down", "unknown")

WATCH_S = 17  # from the alarm, which comes at the end of its window
LEAST_S = 7  # with less data there is no verdict
# Moving: this many of the last seconds deviate by ACTIVE_G, which is far above any sensor's noise.
ACTIVE_G, ACTIVE_S, RECENT_S = 0.1, 5, 7
FROZEN_G = 2e-5  # below any sensor's noise: one that deviates less repeats a value, and measures nothing
# A second is quiet if it is whole and not active, and its mean lies this near the one before.
SHIFT_G, QUIET_S = 0.015, 10
# Noise alone moves the means by `deviation / sqrt(rate)`. Breathing moves them by more than this many times that.
LIFE_RATIO = 1.6
FLAT_COSINE = math.cos(math.radians(6))


class Verdict(NamedTuple):
    """What followed the alarm at `time_s`."""

    time_s: float
    after: After

    @property
    def confirmed(self) -> bool:
        return self.after in CONFIRMED


class Watch:
    """Follows one alarm, from the first sample after its window. NaN rows are lost samples."""

    def __init__(self, rate_hz: float) -> None:
        self.second = max(2, round(rate_hz))
        self.waiting = np.empty((0, 3))
        self.measured: list[bool] = []  # of each second
        self.active: list[bool] = []
        self.mean: np.ndarray | None = None  # of the last second that was measured
        self.quiet_s, self.shifts, self.deviations = 0, 0.0, 0.0  # squares, summed over the latest quiet seconds

    @property
    def done(self) -> bool:
        return len(self.measured) == WATCH_S

    @property
    def samples_seen(self) -> int:
        return len(self.measured) * self.second + len(self.waiting)

    def push(self, samples: np.ndarray) -> None:
        self.waiting = np.concatenate([self.waiting, samples[: WATCH_S * self.second]])
        while len(self.waiting) >= self.second and not self.done:
            second, self.waiting = np.split(self.waiting, [self.second])
            self.add(second[~np.isnan(second).any(1)])

    def break_off(self) -> None:
        """Take the rest of the watch as lost."""
        self.push(np.full((WATCH_S * self.second, 3), np.nan))

    def add(self, samples: np.ndarray) -> None:
        """Sum up the samples that are left of one second. Half of them are enough to measure it."""
        variance = float(samples.var(0).sum()) if 2 * len(samples) >= self.second else 0.0
        self.measured.append(variance >= FROZEN_G**2)
        self.active.append(variance >= ACTIVE_G**2)
        shift = math.inf
        if self.measured[-1]:
            before, self.mean = self.mean, samples.mean(0)
            shift = shift if before is None else float(np.square(self.mean - before).sum())
        # What stands in for a lost sample disturbs its neighbours, and would pass for the sensor's noise.
        if self.active[-1] or shift > SHIFT_G**2 or len(samples) < self.second:
            self.quiet_s, self.shifts, self.deviations = 0, 0.0, 0.0
        else:
            self.shifts += shift if self.quiet_s else 0  # the first may still hold the end of a movement
            self.deviations += variance
            self.quiet_s += 1

    def after(self) -> After:
        if sum(self.measured) < LEAST_S or sum(self.measured[-RECENT_S:]) < ACTIVE_S:
            return "unknown"
        if sum(self.active[-RECENT_S:]) >= ACTIVE_S:
            return "moving"
        # Stillness alone is not enough: a relaxed leg can be as still as a table, but it seldom lies flat.
        return "off_body" if self.quiet_s >= QUIET_S and self.lifeless() and self.flat() else "down"

    def lifeless(self) -> bool:
        """Whether the means move no more than the sensor's own noise makes them."""
        return self.shifts / 2 / (self.quiet_s - 1) <= LIFE_RATIO**2 * self.deviations / self.quiet_s / self.second

    def flat(self) -> bool:
        return self.mean is not None and np.abs(self.mean).max() >= FLAT_COSINE * np.linalg.norm(self.mean)


def judge(spec: WindowSpec, time_s: float, pieces: Iterable[Piece]) -> After:
    """Give the verdict on a peak of a signal that has ended."""
    watch = Watch(spec.rate_hz)
    feed(watch, spec, time_s, pieces)
    return watch.after()


def feed(watch: Watch, spec: WindowSpec, time_s: float, pieces: Iterable[Piece]) -> None:
    """Give the watch of a peak the samples that it has yet to see."""
    for start_s, samples in pieces:
        first = round((time_s - start_s) * spec.rate_hz) + spec.after + 1 + watch.samples_seen
        if first < 0:
            watch.break_off()
            return
        watch.push(samples[first:])


class Aftermaths:
    """Follows every alarm of a stream. It hears the signal first, and then learns of the alarms in it."""

    def __init__(self, spec: WindowSpec) -> None:
        self.spec = spec
        self.pieces: list[Piece] = []
        self.watches: dict[float, Watch] = {}
        self.verdicts: list[Verdict] = []

    def hear(self, start_s: float, samples: np.ndarray) -> None:
        self.pieces.append((start_s, samples))

    def follow(self, alarm_times: Iterable[float], ended: bool = False) -> None:
        self.watches |= {time_s: Watch(self.spec.rate_hz) for time_s in alarm_times}
        for time_s, watch in list(self.watches.items()):
            feed(watch, self.spec, time_s, self.pieces)
            if watch.done or ended:
                self.verdicts.append(Verdict(time_s, self.watches.pop(time_s).after()))
        self.pieces.clear()

    def break_off(self) -> None:
        """Give every open verdict now, since nothing more is heard."""
        for watch in self.watches.values():
            watch.break_off()
        self.follow(())
