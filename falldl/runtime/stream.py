"""From samples in chunks of any size to alarms. The alarms do not depend on the chunking."""

import copy
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.recording import check_rate
from falldl.metrics.events import alarm_indices
from falldl.runtime.aftermath import WATCH_S, Aftermaths, Verdict
from falldl.runtime.model import Scorer
from falldl.runtime.stretch import Listener, Peak, Stretch
from falldl.signals import grid
from falldl.signals.gaps import Regridder
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec

LONGEST_FILL_S = 3 * WATCH_S  # past a window: by then every alarm has had its verdict


class Alarm(NamedTuple):
    """A fall: the time of its trigger, counted from the first sample, and the model's score."""

    time_s: float
    score: float


class Scanner:
    """Finds the candidate peaks of a stream, and counts what was wrong with it."""

    def __init__(self, spec: WindowSpec, trigger: Trigger, rate_hz: float, listener: Listener | None = None) -> None:
        check_rate(rate_hz)
        self.spec, self.trigger, self.rate_hz, self.listener = spec, trigger, rate_hz, listener
        self.regridder = Regridder(rate_hz, 0.0, spec.axes, spec.resampler == "causal")
        self.pending: list[Peak] = []
        self.stretch: Stretch | None = None
        self.origin: float | None = None
        self.rows = self.lost_samples = self.gaps = 0
        self.seconds = self.gap_seconds = 0.0
        self.latest = self.latest_good = -np.inf

    def push(self, samples: Any, times: Any = None) -> list[Peak]:
        samples = self.as_rows(samples)
        if not len(samples):
            return []
        if self.rows and (times is None) != (self.origin is None):
            raise FalldlError("Give times with every chunk of a stream, or with none.")
        good, first_row = grid.usable(samples), self.rows
        self.rows += len(samples)
        if times is None:
            self.seconds = self.rows / self.rate_hz
            self.count_losses((first_row + np.flatnonzero(good)) / self.rate_hz, len(samples))
            return self.feed(first_row, samples)
        times = self.from_origin(times, len(samples))
        rising = grid.rising(times, self.latest)
        self.latest = max(self.latest, float(times.max()))
        self.seconds = self.latest + 1 / self.rate_hz
        if not rising.all():
            self.lost_samples += int((~rising).sum())
            times, samples, good = times[rising], samples[rising], good[rising]
        peaks, self.pending, start = self.pending, [], 0
        for stop in self.ends_of_gaps(times, good):
            peaks += self.regrid(times[start:stop], samples[start:stop], good[start:stop])
            peaks += self.fill_until(times[stop - 1])
            start = stop
        return peaks + self.regrid(times[start:], samples[start:], good[start:])

    def as_rows(self, samples: Any) -> np.ndarray:
        samples, axes = np.asarray(samples, np.float32), self.spec.axes
        if samples.size and (samples.shape[-1:] != (axes,) or samples.ndim > 2):
            wanted = "The model needs a gyroscope: give rows of three axes in g, then its three in rad/s"
            raise FalldlError(
                f"Samples have shape {samples.shape}. {wanted if axes > 3 else 'Give rows of three axes'}."
            )
        return grid.whole_rows(samples.reshape(-1, axes))

    def ends_of_gaps(self, times: np.ndarray, good: np.ndarray) -> list[int]:
        """Find where runs of lost rows end that are too long to bridge, whatever may come after them."""
        if good.all():
            return []
        since_good = times - np.maximum.accumulate(np.where(good, times, self.latest_good))
        is_last = ~good & np.r_[good[1:], True]
        return (1 + np.flatnonzero(is_last & (since_good > grid.longest_bridge(self.rate_hz)))).tolist()

    def regrid(self, times: np.ndarray, samples: np.ndarray, good: np.ndarray) -> list[Peak]:
        if not good.all():
            times, samples = times[good], samples[good]
        self.count_losses(times, len(good))
        return self.feed_all(self.regridder.push(times, samples))

    def fill_until(self, time_s: float) -> list[Peak]:
        """Let time pass without a measurement, so that an impact before it is judged even if none ever comes."""
        regridder, peaks = self.regridder, self.feed_all(self.regridder.flush())
        if not self.stretch:
            return peaks
        time_s = min(time_s, self.latest_good + self.spec.half_width_s + LONGEST_FILL_S)
        first = regridder.tick
        regridder.tick = max(first, grid.ticks_until(time_s - regridder.zero_s, self.rate_hz))
        return peaks + self.feed(first, np.full((regridder.tick - first, self.spec.axes), np.nan, np.float32))

    def follow_rate(self, rate_hz: float) -> None:
        """Put the timestamped samples that follow on a grid of another rate."""
        if rate_hz == self.rate_hz:
            return
        if self.stretch:
            self.pending, self.stretch = self.stretch.continued_at(rate_hz)
        self.rate_hz = rate_hz
        afresh = Regridder(rate_hz, 0.0, self.spec.axes, self.regridder.is_causal)
        self.regridder = self.regridder.continued_at(rate_hz, self.stretch.start_s) if self.stretch else afresh

    def from_origin(self, times: Any, rows: int) -> np.ndarray:
        times = np.asarray(times, float).reshape(-1)
        if len(times) != rows or not np.isfinite(times).all():
            raise FalldlError(f"{rows} samples need {rows} finite times, in seconds.")
        self.origin = float(times[0]) if self.origin is None else self.origin
        return times - self.origin if self.origin else times

    def count_losses(self, good_times: np.ndarray, rows: int) -> None:
        self.lost_samples += rows - len(good_times)
        if not len(good_times):
            return
        longest_s = grid.longest_bridge(self.rate_hz)
        after = grid.holes(good_times, longest_s)
        holes = (good_times[after + 1] - good_times[after]).tolist()
        if longest_s < good_times[0] - self.latest_good < np.inf:
            holes.append(float(good_times[0] - self.latest_good))
        self.gaps, self.gap_seconds = self.gaps + len(holes), self.gap_seconds + sum(holes)
        self.latest_good = good_times[-1]

    def feed_all(self, pieces: Iterable[tuple[int, np.ndarray]]) -> list[Peak]:
        return [peak for tick, samples in pieces for peak in self.feed(tick, samples)]

    def feed(self, tick: int, samples: np.ndarray) -> list[Peak]:
        if not len(samples):
            return []
        ended = self.end_stretch() if self.stretch and tick != self.stretch.next_tick else []
        if not self.stretch:
            good = grid.usable(samples)
            if not good.any():
                return ended
            skip = int(good.argmax())
            start_s = self.regridder.zero_s + (tick + skip) / self.rate_hz
            self.stretch = Stretch(self.spec, self.trigger, self.rate_hz, tick + skip, start_s, self.listener)
            samples = samples[skip:]
        return ended + self.stretch.push(samples)

    def end_stretch(self) -> list[Peak]:
        stretch, self.stretch = self.stretch, None
        return stretch.flush() if stretch else []

    def flush(self) -> list[Peak]:
        return self.feed_all(self.regridder.flush()) + self.end_stretch()

    def waiting_peaks(self) -> list[Peak]:
        """Give what `flush` would, but stay as if more were to come."""
        return copy.deepcopy(self, {id(self.listener): None}).flush()


class Stream:
    """A fall detector on an endless signal.

    Args:
        model: From `load_model`.
        rate_hz: The rate of the samples that will be pushed; with timestamps, their usual rate.

    Examples:
        >>> stream = falldl.Stream(falldl.load_model("builtin"), rate_hz=100)
        >>> alarms = stream.push(samples) + stream.flush()
    """

    def __init__(self, model: Scorer, rate_hz: float) -> None:
        self.model, self.aftermaths = model, Aftermaths(model.spec)
        self.scanner = Scanner(model.spec, model.trigger, rate_hz, self.aftermaths.hear)
        self.last_alarm_s = -np.inf

    def push(self, samples: Any, times: Any = None) -> list[Alarm]:
        """Take the next samples.

        Args:
            samples: (n, 3) in g. A model with a gyroscope takes (n, 6): g, and then rad/s.
            times: Their seconds, if they are not evenly spaced.

        Returns:
            The new alarms.

        Raises:
            FalldlError: If the rows lack an axis, or only some chunks have times.
        """
        return self.decide(self.scanner.push(samples, times))

    def flush(self) -> list[Alarm]:
        """End the signal, and judge the peaks that were still waiting for the rest of their window."""
        return self.decide(self.scanner.flush(), ended=True)

    def verdicts(self) -> list[Verdict]:
        """Collect what followed each alarm, once that is known. After `flush` every alarm has had its verdict."""
        reached, self.aftermaths.verdicts = self.aftermaths.verdicts, []
        return reached

    def quality(self) -> dict[str, float]:
        """Report the `seconds` seen, `lost_samples` (NaN, all zero, out of order), `gaps` and `gap_seconds`."""
        return {name: getattr(self.scanner, name) for name in ("seconds", "lost_samples", "gaps", "gap_seconds")}

    def decide(self, peaks: list[Peak], ended: bool = False) -> list[Alarm]:
        alarms = raise_alarms(self.model, score_peaks(self.model, peaks), self.model.threshold, self.last_alarm_s)
        self.last_alarm_s = alarms[-1].time_s if alarms else self.last_alarm_s
        self.aftermaths.follow((alarm.time_s for alarm in alarms), ended)
        return alarms


def score_peaks(model: Scorer, peaks: list[Peak]) -> list[Alarm]:
    if not peaks:
        return []
    times, windows = zip(*peaks)
    return list(map(Alarm, times, model.score(np.stack(windows)).tolist()))


def raise_alarms(model: Scorer, scored: list[Alarm], threshold: float, last_s: float = -np.inf) -> list[Alarm]:
    """Keep the peaks that reach the threshold, one for each fall."""
    if not scored:  # as after most chunks of a live stream
        return []
    times, scores = np.reshape(scored, (-1, 2)).T
    return [
        scored[index] for index in alarm_indices(times, scores, threshold, model.trigger.quiet_s(model.spec), last_s)
    ]
