"""From samples in chunks of any size to alarms. The alarms do not depend on the chunking."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.recording import check_rate
from falldl.runtime.aftermath import Aftermaths, Verdict
from falldl.runtime.model import Scorer
from falldl.signals import grid
from falldl.signals.gaps import GapFiller, Regridder
from falldl.signals.resample import RESAMPLERS
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec

Peak = tuple[float, np.ndarray]  # a candidate's time, and its window
Listener = Callable[[float, np.ndarray], None]  # takes a start time, and samples at the model's rate with NaN if lost


class Alarm(NamedTuple):
    """A fall: the time of its peak, counted from the first sample, and the model's score."""

    time_s: float
    score: float


class Stretch:
    """One unbroken stretch of signal: fills gaps, resamples, and cuts a window around each candidate."""

    def __init__(
        self,
        spec: WindowSpec,
        trigger: Trigger,
        rate_hz: float,
        first_tick: int,
        start_s: float,
        listener: Listener | None,
    ) -> None:
        self.spec, self.trigger, self.start_s, self.next_tick = spec, trigger, start_s, first_tick
        self.filler, self.resampler = GapFiller(rate_hz), RESAMPLERS[spec.resampler](rate_hz, spec.rate_hz)
        self.buffer = np.empty((0, 3), np.float32)  # the last window's worth, less one sample
        self.first = -spec.half  # the index of buffer[0]
        self.listener, self.first_tick, self.told = listener, first_tick, 0
        self.lost = np.empty(0, int)  # indices at the model's rate that the listener has yet to hear of

    def push(self, samples: np.ndarray) -> list[Peak]:
        filled = self.filler.push(samples)
        if self.listener and filled is not samples:
            rows = self.next_tick - self.first_tick + np.flatnonzero(~grid.usable(samples))
            self.lost = np.r_[self.lost, (rows / self.resampler.step).astype(int)]
        self.next_tick += len(samples)
        return self.scan(self.tell(self.resampler.push(filled)))

    def flush(self) -> list[Peak]:
        return self.scan(self.tell(self.resampler.flush())) + self.scan(np.repeat(self.buffer[-1:], self.spec.half, 0))

    def continued_at(self, rate_hz: float) -> tuple[list[Peak], "Stretch"]:
        """Hand over to a stretch whose samples come at another rate, so that windows span the change."""
        peaks = self.scan(self.tell(self.resampler.flush()))
        start_s = self.start_s + (self.first + len(self.buffer)) / self.spec.rate_hz
        following = Stretch(self.spec, self.trigger, rate_hz, 0, start_s, self.listener)
        following.buffer, following.first = self.buffer, -len(self.buffer)
        following.filler.push(self.buffer[-1:])
        return peaks, following

    def tell(self, samples: np.ndarray) -> np.ndarray:
        """Show the listener what was measured: a filled gap would look like a sensor at rest."""
        if self.listener and len(samples):
            measured, due = samples, self.lost < self.told + len(samples)
            if due.any():
                measured = samples.copy()
                measured[self.lost[due] - self.told] = np.nan
            self.listener(self.start_s + self.told / self.spec.rate_hz, measured)
            self.told, self.lost = self.told + len(samples), self.lost[~due]
        return samples

    def scan(self, samples: np.ndarray) -> list[Peak]:
        half = self.spec.half
        before = self.buffer if len(self.buffer) else np.repeat(samples[:1], half, 0)
        signal = np.concatenate([before, samples])
        centres = self.trigger.candidates(signal, self.spec) if len(signal) > 2 * half else np.empty(0, int)
        centres = centres[(centres >= half) & (centres < len(signal) - half)]
        times = self.start_s + (self.first + centres) / self.spec.rate_hz
        self.buffer = signal[-2 * half :]
        self.first += len(signal) - len(self.buffer)
        return list(zip(times.tolist(), self.spec.cut(signal, centres))) if len(centres) else []


class Scanner:
    """Finds the candidate peaks of a stream, and counts what was wrong with it."""

    def __init__(self, spec: WindowSpec, trigger: Trigger, rate_hz: float, listener: Listener | None = None) -> None:
        check_rate(rate_hz)
        self.spec, self.trigger, self.rate_hz, self.listener = spec, trigger, rate_hz, listener
        self.regridder = Regridder(rate_hz)
        self.pending: list[Peak] = []
        self.stretch: Stretch | None = None
        self.origin: float | None = None
        self.rows = self.lost_samples = self.gaps = 0
        self.seconds = self.gap_seconds = 0.0
        self.latest = self.latest_good = -np.inf

    def push(self, samples: Any, times: Any = None) -> list[Peak]:
        samples = np.asarray(samples, np.float32)
        if samples.shape[-1:] != (3,) or samples.ndim > 2:
            if not samples.size:
                return []
            raise FalldlError(f"Samples have shape {samples.shape}. Give rows of three axes.")
        samples = samples.reshape(-1, 3)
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
        good &= grid.rising(times, self.latest)
        self.latest = max(self.latest, float(times.max()))
        self.seconds = self.latest + 1 / self.rate_hz
        if not good.all():
            times, samples = times[good], samples[good]
        self.count_losses(times, len(good))
        peaks, self.pending = self.pending, []
        return peaks + self.feed_all(self.regridder.push(times, samples))

    def follow_rate(self, rate_hz: float) -> None:
        """Put the timestamped samples that follow on a grid of another rate."""
        if rate_hz == self.rate_hz:
            return
        if self.stretch:
            self.pending, self.stretch = self.stretch.continued_at(rate_hz)
        self.rate_hz = rate_hz
        self.regridder = (
            self.regridder.continued_at(rate_hz, self.stretch.start_s) if self.stretch else Regridder(rate_hz)
        )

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
        holes += [step] if longest_s < (step := float(good_times[0] - self.latest_good)) < np.inf else []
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


class Stream:
    """A fall detector on an endless signal.

    Args:
        model: From `load_model`.
        rate_hz: The rate of the samples that will be pushed; with timestamps, their usual rate.
    """

    def __init__(self, model: Scorer, rate_hz: float) -> None:
        self.model, self.aftermaths = model, Aftermaths(model.spec)
        self.scanner = Scanner(model.spec, model.trigger, rate_hz, self.aftermaths.hear)
        self.last_alarm_s = -np.inf

    def push(self, samples: Any, times: Any = None) -> list[Alarm]:
        """Take (n, 3) samples in g, and their times in seconds if they have any. Return the new alarms."""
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
    quiet_s, alarms = (model.trigger.refractory(model.spec) + 0.5) / model.spec.rate_hz, []
    least = float(np.float32(threshold))  # as scores are, and as a device compares
    for peak in scored:
        if peak.score >= least and peak.time_s - last_s > quiet_s:
            alarms.append(peak)
            last_s = peak.time_s
    return alarms
