"""Labelled windows: one for each trial, centred on its peak."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.recording import Recording, Segment
from falldl.datasets.registry import READERS
from falldl.signals.gaps import fill_gaps
from falldl.signals.resample import resample
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec, smv

NEAR_IMPACT_S = 1.0  # how far from a labelled impact the peak is sought
CLEAR_OF_FALL_S = 4.0  # a candidate this long before a fall's peak is no part of the fall
MAX_WINDOW_BYTES = 8 << 30
TEXT_FIELDS = ("trial", "dataset", "subject", "person", "position", "activity", "direction", "effort")
FLAG_FIELDS = ("is_fall", "walking", "near_fall", "extra")
INFO = np.dtype([(name, object) for name in TEXT_FIELDS] + [(name, bool) for name in FLAG_FIELDS])


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows and what is known of each. Indexing selects some.

    Attributes:
        x: Float32 samples in g, of shape (n, channels, length).
        info: A record array with `is_fall`, `trial`, `dataset`, `subject`, `position`, `activity`,
            `direction`, `effort`, `walking` and `near_fall`; also `person`, unique across datasets,
            and `extra`, which marks a trial's lesser peaks.
        spec: How they were cut.
    """

    x: np.ndarray
    info: np.recarray
    spec: WindowSpec

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Windows":
        return replace(self, x=self.x[chosen], info=self.info[chosen].view(np.recarray))

    @property
    def is_fall(self) -> np.ndarray:
        return np.ascontiguousarray(self.info.is_fall)

    @property
    def adls(self) -> "Windows":
        return self[~self.is_fall]


def join(parts: Sequence[Windows]) -> Windows:
    if len(parts) == 1:
        return parts[0]
    info = np.concatenate([part.info for part in parts]).view(np.recarray)
    return Windows(np.concatenate([part.x for part in parts]), info, parts[0].spec)


def cut_windows(
    recordings: Iterable[Recording], spec: WindowSpec, trigger: Trigger | None = None, extras: int = 0
) -> Windows:
    """Cut one window for each trial, around its highest peak.

    Args:
        recordings: A dataset, or any recordings.
        spec: Width, rate and channels.
        trigger: Finds the other peaks that a streaming detector would be shown.
        extras: How many of those to add from each trial, highest first, as non-falls.
    """
    windows, rows, size = [], [], 0
    for recording in recordings:
        filled = fill_gaps(recording.samples, recording.rate_hz)
        samples = resample(filled, recording.rate_hz, spec.rate_hz, spec.resampler)
        for number, (trial, context, centre, span) in enumerate(locate_trials(recording, samples, spec), 1):
            centres = [centre]
            if trigger and extras:
                centres += other_peaks(context, centre, span, trial, spec, trigger)[:extras]
            windows.append(spec.cut(context, centres))
            rows += [describe(recording, trial, number, extra=index > 0) for index in range(len(centres))]
            if (size := size + windows[-1].nbytes) > MAX_WINDOW_BYTES:
                raise FalldlError(f"Windows of {spec} exceed {MAX_WINDOW_BYTES >> 30} GiB. Lower the width or rate.")
    x = np.concatenate(windows) if windows else np.empty((0, *spec.shape), np.float32)
    return Windows(x, np.array(rows, INFO).view(np.recarray), spec)


def locate_trials(
    recording: Recording, samples: np.ndarray, spec: WindowSpec
) -> Iterator[tuple[Segment, np.ndarray, int, slice]]:
    """Yield each trial with the samples its window may see, and its peak and span within them.

    A window sees past its own segment, but never into another trial's fall.
    """
    magnitude, scale = smv(samples), spec.rate_hz / recording.rate_hz

    def span_of(segment: Segment) -> tuple[int, int]:
        start = min(round(segment.start * scale), len(samples) - 1)
        return start, min(max(round(segment.stop * scale), start + 1), len(samples))

    falls = [span_of(segment) for segment in recording.segments if segment.activity.is_fall]
    for trial in recording.trials:
        start, stop = span_of(trial)
        first = max((end for _, end in falls if end <= start), default=0)
        last = min((begin for begin, _ in falls if begin >= stop), default=len(samples))
        centre = peak_index(magnitude, spec.rate_hz, start, stop, recording.impact_s)
        yield trial, samples[first:last], centre - first, slice(start - first, stop - first)


def peak_index(magnitude: np.ndarray, rate_hz: float, start: int, stop: int, impact_s: float | None = None) -> int:
    """Find the highest SMV from `start` to `stop`, or near the impact if that is labelled."""
    if impact_s is not None:
        start = min(max(0, round((impact_s - NEAR_IMPACT_S) * rate_hz)), len(magnitude) - 1)
        stop = round((impact_s + NEAR_IMPACT_S) * rate_hz) + 1
    return start + int(magnitude[start:stop].argmax())


def other_peaks(
    samples: np.ndarray, centre: int, span: slice, trial: Segment, spec: WindowSpec, trigger: Trigger
) -> list[int]:
    peaks = trigger.candidates(samples[span], spec) + span.start
    if trial.activity.is_fall:
        peaks = peaks[peaks < centre - max(CLEAR_OF_FALL_S * spec.rate_hz, spec.half)]
    peaks = peaks[peaks != centre]
    return peaks[np.argsort(-smv(samples[peaks]), kind="stable")].tolist()


def trial_name(recording: Recording, number: int) -> str:
    name = f"{recording.dataset}:{recording.position}:{recording.name}"
    return f"{name}@{number}" if recording.segments else name


def person_name(dataset: str, subject: str) -> str:
    return f"{(READERS[dataset].cohort if dataset in READERS.entries else None) or dataset}/{subject}"


def describe(recording: Recording, trial: Segment, number: int, extra: bool) -> tuple[Any, ...]:
    name, activity = trial_name(recording, number), trial.activity
    # Without a subject id, the most that can be kept on one side of a split is the trial itself.
    person = person_name(recording.dataset, recording.subject) if recording.subject else name
    text = (name, recording.dataset, recording.subject, person, recording.position, activity.name)
    labels = (activity.direction or "", activity.effort or "")
    flags = (activity.is_fall and not extra, activity.walking, activity.near_fall, extra)
    return (*(value or "" for value in text), *labels, *flags)
