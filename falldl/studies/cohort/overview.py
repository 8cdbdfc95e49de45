"""What a reviewer needs of one recording: when it was worn and how much it moved, and the signal around each alarm."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from falldl.reports.cohort import NO_DATA, NOT_WORN
from falldl.runtime.stream import Alarm
from falldl.signals.windows import WindowSpec

BEFORE_S, AFTER_S = 10, 20  # around an alarm; the verdict rests on the time after it
EXCERPT_HZ = 50  # at most
# After van Hees et al. 2013: no one keeps this still for so long.
STILL_G, OFF_BODY_MINUTES = 0.013, 60
SHORT_S, SHORT_BINS, DAY_BIN_S = 3 * 3600, 240, 300  # a short recording gets a timeline of its own length


class Overview:
    """Listens to a stream at the model's rate."""

    def __init__(self, spec: WindowSpec) -> None:
        self.spec = spec
        self.sums: list[np.ndarray] = []  # for each second: its time, samples, sums of x, y, z and of their squares
        self.recent: list[tuple[float, np.ndarray]] = []
        self.waiting: list[float] = []
        self.excerpts: dict[float, list[list[int | None]]] = {}

    def hear(self, start_s: float, samples: np.ndarray) -> None:
        self.recent.append((start_s, samples))
        seconds = np.floor(start_s + np.arange(len(samples)) / self.spec.rate_hz + 1e-6)
        measured = ~np.isnan(samples[:, 0])
        if not measured.all():
            seconds, samples = seconds[measured], samples[measured]
        starts = np.flatnonzero(np.diff(seconds, prepend=-np.inf))
        if len(starts):
            axes = np.array(samples.T, float, order="C")
            sums = [np.add.reduceat(values, starts) for values in (*axes, np.square(axes).sum(0))]
            self.sums.append(np.array([seconds[starts], np.diff(starts, append=len(seconds)), *sums]))

    def follow(self, alarms: list[Alarm], ended: bool) -> None:
        self.waiting += [alarm.time_s for alarm in alarms]
        heard_s = self.end_of(*self.recent[-1]) if self.recent else 0.0
        while self.waiting and (ended or self.waiting[0] + AFTER_S < heard_s):
            time_s = self.waiting.pop(0)
            self.excerpts[time_s] = self.cut(time_s)
        needed_s = min([*self.waiting, heard_s - self.spec.half_width_s - 1]) - BEFORE_S
        self.recent = [piece for piece in self.recent if self.end_of(*piece) >= needed_s]

    def end_of(self, start_s: float, samples: np.ndarray) -> float:
        return start_s + len(samples) / self.spec.rate_hz

    def cut(self, time_s: float) -> list[list[int | None]]:
        """Give x, y and z in hundredths of g, with None where nothing was measured."""
        rate_hz = self.spec.rate_hz
        stride = int(np.ceil(rate_hz / EXCERPT_HZ))
        offsets = np.arange(-round(BEFORE_S * rate_hz / stride), round(AFTER_S * rate_hz / stride) + 1) * stride
        excerpt = np.full((len(offsets), 3), np.nan)
        for start_s, samples in self.recent:
            rows = round((time_s - start_s) * rate_hz) + offsets
            inside = (rows >= 0) & (rows < len(samples))
            excerpt[inside] = samples[rows[inside]]
        hundredths = (100 * excerpt.T).tolist()
        return [[None if math.isnan(value) else round(value) for value in axis] for axis in hundredths]

    def summary(
        self, seconds: float, on_the_dial: Callable[[Any], Any], true_time: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """Give the hours worn, and a timeline: for each day with data, its movement in mg bin by bin.

        `on_the_dial` turns seconds from the start into the wall clock's since the first midnight.
        """
        sums = np.hstack([np.empty((6, 0)), *self.sums])
        worn = ~off_body(sums)
        starts, ends = true_time(sums[0]), true_time(sums[0] + sums[1] / self.spec.rate_hz)
        is_short = seconds <= SHORT_S
        bin_s, bins = (
            (max(1.0, np.ceil(seconds / SHORT_BINS)), SHORT_BINS) if is_short else (DAY_BIN_S, 86_400 // DAY_BIN_S)
        )
        places, place = np.unique((starts if is_short else on_the_dial(starts)) // bin_s, return_inverse=True)
        movement = np.bincount(place, deviation(sums) * sums[1]) / np.bincount(place, sums[1])
        levels = np.where(np.bincount(place, worn) > np.bincount(place) / 2, np.rint(1000 * movement), NOT_WORN)
        bins = int(np.ceil(seconds / bin_s)) if is_short else bins
        days: dict[int, list[int]] = {}
        for at, level in zip(places.astype(int).tolist(), levels.astype(int).tolist()):
            if not (is_short and at >= bins):
                days.setdefault(at // bins, [NO_DATA] * bins)[at % bins] = level
        timeline = {"bin_s": bin_s, "is_short": is_short, "days": list(days.items())}
        return {"hours_worn": min(seconds, (ends - starts)[worn].sum()) / 3600, "timeline": timeline}


def deviation(sums: np.ndarray) -> np.ndarray:
    """Give the standard deviation of an average axis."""
    variance = sums[5] / sums[1] - np.square(sums[2:5] / sums[1]).sum(0)
    return np.sqrt(variance.clip(0) / 3)


def off_body(sums: np.ndarray) -> np.ndarray:
    """Mark the seconds in long runs of still minutes. A run may span a gap, in which a device may have slept."""
    minutes, minute = np.unique(sums[0] // 60, return_inverse=True)
    still = deviation(np.array([np.bincount(minute, row) for row in sums])) < STILL_G
    off = np.zeros(len(minutes), bool)
    for start, stop in np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2):
        off[start:stop] = minutes[stop - 1] - minutes[start] + 1 >= OFF_BODY_MINUTES
    return off[minute]
