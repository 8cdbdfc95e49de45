"""From evenly spaced samples to the windows that a model is shown."""

from collections.abc import Callable

import numpy as np

from falldl.signals import grid
from falldl.signals.gaps import GapFiller
from falldl.signals.resample import RESAMPLERS
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec

Peak = tuple[float, np.ndarray]  # a candidate's time, and its window
Listener = Callable[
    [float, np.ndarray], None
]  # takes a start time, and acceleration at the model's rate with NaN if lost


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
        self.filler, self.resampler = GapFiller(rate_hz), RESAMPLERS[spec.resampler](rate_hz, spec.rate_hz, spec.axes)
        self.buffer = np.empty((0, spec.axes), np.float32)  # the last window's worth, less one sample
        self.first = -spec.before  # the index of buffer[0]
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
        return self.scan(self.tell(self.resampler.flush())) + self.scan(np.repeat(self.buffer[-1:], self.spec.after, 0))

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
            measured, due = samples[:, :3], self.lost < self.told + len(samples)
            if due.any():
                measured = measured.copy()
                measured[self.lost[due] - self.told] = np.nan
            self.listener(self.start_s + self.told / self.spec.rate_hz, measured)
            self.told, self.lost = self.told + len(samples), self.lost[~due]
        return samples

    def scan(self, samples: np.ndarray) -> list[Peak]:
        before, after = self.spec.before, self.spec.after
        signal = np.concatenate([self.buffer if len(self.buffer) else np.repeat(samples[:1], before, 0), samples])
        is_whole = len(signal) > before + after
        centres = self.trigger.candidates(signal, self.spec, self.first) if is_whole else np.empty(0, int)
        centres = centres[(centres >= before) & (centres < len(signal) - after)]
        times = self.start_s + (self.first + centres) / self.spec.rate_hz
        self.buffer = signal[-(before + after) :]
        self.first += len(signal) - len(self.buffer)
        return list(zip(times.tolist(), self.spec.cut(signal, centres))) if len(centres) else []
