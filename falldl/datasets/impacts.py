"""When a fall's impact is, and which of a trigger's candidates count as the fall."""

from typing import NamedTuple

import numpy as np

from falldl.datasets.recording import Recording, Segment
from falldl.signals.grid import usable
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec, smv

NEAR_IMPACT_S = 1.0  # how far from a labelled impact the peak is sought
HARD_SHARE = 0.8  # of the peak, for the first hard blow
IN_TIME_S = 0.15  # an airbag's time to fill
EARLIEST_S = 1.5  # before its impact a fall has not begun, so an alarm is a false one
FALLING_S = (0.3, 0.1)  # windows that end between these times before the impact train as falls
CLEAR_OF_FALL_S = 4.0  # a candidate this long before a fall's peak is no part of the fall
UP_AGAIN_S = 30.0  # nor is one this long after a labelled impact


class Zones(NamedTuple):
    """Where a fall's candidates lie, in seconds from its impact. Those in neither zone do not train.

    Attributes:
        aim: Of the one window that stands for the trial.
        fall: The first and last that count as the fall; None if the aim alone does.
        clear: Those before the first are no part of it, nor, if the impact is labelled, those after the last.
    """

    aim: float
    fall: tuple[float, float] | None
    clear: tuple[float, float]

    @classmethod
    def of(cls, spec: WindowSpec, trigger: Trigger) -> "Zones":
        """Past the impact, a window is the fall if its middle half holds the impact."""
        before_s, after_s = spec.before / spec.rate_hz, spec.after / spec.rate_hz
        later = max(UP_AGAIN_S, before_s)
        if trigger.is_preimpact(spec):
            return cls(-IN_TIME_S, (-FALLING_S[0], -FALLING_S[1]), (-EARLIEST_S, later))
        fall = None if trigger.kind == "peak" else (-after_s / 2, before_s / 2)
        return cls(0, fall, (-max(CLEAR_OF_FALL_S, after_s), later))


def peak_index(magnitude: np.ndarray, rate_hz: float, start: int, stop: int, impact_s: float | None = None) -> int:
    """Find the highest SMV from `start` to `stop`, or near the impact if that is labelled."""
    if impact_s is not None:
        start = min(max(0, round((impact_s - NEAR_IMPACT_S) * rate_hz)), len(magnitude) - 1)
        stop = round((impact_s + NEAR_IMPACT_S) * rate_hz) + 1
    return start + int(magnitude[start:stop].argmax())


def magnitude_of(samples: np.ndarray) -> np.ndarray:
    return np.where(usable(samples), smv(samples[:, :3]), 0)


def first_blow(magnitude: np.ndarray, rate_hz: float, peak: int) -> int:
    """Find the first sample, in the second before a peak, that comes near it."""
    start = max(0, peak - round(rate_hz))
    return start + int((magnitude[start : peak + 1] >= HARD_SHARE * magnitude[peak]).argmax())


def impact_of(recording: Recording, trial: Segment, magnitude: np.ndarray, is_preimpact: bool) -> float:
    """Give the labelled impact, or else the peak. Lead counts from the first hard blow, or it would be flattered."""
    labelled, rate_hz = recording.impact_in(trial), recording.rate_hz
    if labelled is not None:
        return labelled
    peak = peak_index(magnitude, rate_hz, trial.start, trial.stop)
    return (first_blow(magnitude, rate_hz, peak) if is_preimpact else peak) / rate_hz
