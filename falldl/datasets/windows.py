"""Labelled windows: one for each trial, centred on its peak, and on request its other peaks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.recording import Recording, Segment
from falldl.datasets.registry import READERS
from falldl.signals.gaps import fill_gaps
from falldl.signals.grid import usable
from falldl.signals.resample import resample
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec, smv

NEAR_IMPACT_S = 1.0  # how far from a labelled impact the peak is sought
CLEAR_OF_FALL_S = 4.0  # a candidate this long before a fall's peak is no part of the fall
UP_AGAIN_S = 30.0  # nor is one this long after a labelled impact
RANGES_G = np.array([2, 4, 6, 8, 16])
MAX_WINDOW_BYTES = 8 << 30
MAX_EXTRA_BYTES = 256 << 20  # past it, an even sample of the other peaks is kept
CUT_AT_ONCE = 1024
Extras = int | Literal["all"]
TEXT_FIELDS = ("trial", "dataset", "subject", "person", "position", "activity", "direction", "effort")
FLAG_FIELDS = ("is_fall", "walking", "near_fall", "extra", "clipped")
NUMBER_FIELDS = ("source_hz", "padded_before", "padded_after")
INFO = np.dtype(
    [
        (name, kind)
        for names, kind in ((TEXT_FIELDS, object), (FLAG_FIELDS, bool), (NUMBER_FIELDS, float))
        for name in names
    ]
)


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows and what is known of each. Indexing selects some.

    Attributes:
        x: Float32 samples in g, of shape (n, channels, length).
        info: A record array with `is_fall`, `trial`, `dataset`, `subject`, `position`, `activity`,
            `direction`, `effort`, `walking` and `near_fall`; also `person`, unique across datasets,
            `extra`, which marks a trial's lesser peaks, and traces of the recording itself: `clipped`,
            `source_hz`, and the repeated samples `padded_before` and `padded_after` it.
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
    def nbytes(self) -> int:
        return self.x.nbytes + self.info.nbytes

    @property
    def adls(self) -> "Windows":
        return self[~self.is_fall]


def in_sets_without_falls(info: np.recarray) -> np.ndarray:
    return ~np.isin(info.dataset, np.unique(info.dataset[info.is_fall]))


def join(parts: Sequence[Windows]) -> Windows:
    if len(parts) == 1:
        return parts[0]
    info = np.concatenate([part.info for part in parts]).view(np.recarray)
    return Windows(np.concatenate([part.x for part in parts]), info, parts[0].spec)


def cut_windows(
    recordings: Iterable[Recording], spec: WindowSpec, trigger: Trigger | None = None, extras: Extras = 0
) -> Windows:
    """Cut one window for each trial, around its highest peak.

    Args:
        recordings: A dataset, or any recordings.
        spec: Width, rate and channels.
        trigger: Finds the other peaks that a streaming detector would be shown.
        extras: How many of those to add from each trial, highest first, as non-falls; or `all`.
    """
    found = Collector(spec)
    for recording in recordings:
        filled = fill_gaps(recording.samples, recording.rate_hz)
        samples = resample(filled, recording.rate_hz, spec.rate_hz, spec.resampler)
        for number, (trial, context, centre, span) in enumerate(locate_trials(recording, samples, spec), 1):
            found.add(context, np.array([centre]), info_row(recording, trial, number, extra=False), extra=False)
            if trigger and extras:
                peaks = trigger.candidates(context[span], spec) + span.start
                if trial.activity.is_fall:
                    peaks = clear_of_fall(peaks, centre, spec, labelled=recording.impact_in(trial) is not None)
                peaks = peaks[peaks != centre]
                peaks = peaks[np.argsort(-smv(context[peaks]), kind="stable")][: None if extras == "all" else extras]
                found.add(context, peaks, info_row(recording, trial, number, extra=True), extra=True)
    return found.windows()


class Collector:
    """Gathers windows. Whenever the extra ones outgrow their memory, half of them are let go."""

    def __init__(self, spec: WindowSpec) -> None:
        self.spec, self.window_bytes = spec, 4 * spec.shape[0] * spec.shape[1] + INFO.itemsize
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        self.trials = self.extras = 0
        self.kept_share, self.rng = 1.0, np.random.default_rng(0)

    def add(self, samples: np.ndarray, centres: np.ndarray, known: tuple[Any, ...], extra: bool) -> None:
        for start in range(0, len(centres), CUT_AT_ONCE):
            chosen = centres[start : start + CUT_AT_ONCE]
            chosen = chosen[self.rng.random(len(chosen)) < self.kept_share] if extra else chosen
            padding = (self.spec.half - np.column_stack([chosen, len(samples) - 1 - chosen])).clip(0)
            rows = np.array([(*known, *padded) for padded in padding.tolist()], INFO)
            self.blocks.append((self.spec.cut(samples, chosen), rows))
            self.trials, self.extras = self.trials + (not extra), self.extras + extra * len(chosen)
            while self.extras * self.window_bytes > MAX_EXTRA_BYTES:
                self.thin()
        if self.trials * self.window_bytes > MAX_WINDOW_BYTES:
            raise FalldlError(f"Windows of {self.spec} exceed {MAX_WINDOW_BYTES >> 30} GiB. Lower the width or rate.")

    def thin(self) -> None:
        self.kept_share /= 2
        for index, (x, rows) in enumerate(self.blocks):
            kept = ~rows["extra"] | (self.rng.random(len(rows)) < 0.5)
            self.blocks[index] = (x[kept], rows[kept])
            self.extras -= int((~kept).sum())

    def windows(self) -> Windows:
        x, rows = zip((np.empty((0, *self.spec.shape), np.float32), np.empty(0, INFO)), *self.blocks)
        return Windows(np.concatenate(x), np.concatenate(rows).view(np.recarray), self.spec)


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
        centre = peak_index(magnitude, spec.rate_hz, start, stop, recording.impact_in(trial))
        centre = min(max(centre, first), last - 1)
        yield trial, samples[first:last], centre - first, slice(start - first, stop - first)


def peak_index(magnitude: np.ndarray, rate_hz: float, start: int, stop: int, impact_s: float | None = None) -> int:
    """Find the highest SMV from `start` to `stop`, or near the impact if that is labelled."""
    if impact_s is not None:
        start = min(max(0, round((impact_s - NEAR_IMPACT_S) * rate_hz)), len(magnitude) - 1)
        stop = round((impact_s + NEAR_IMPACT_S) * rate_hz) + 1
    return start + int(magnitude[start:stop].argmax())


def clear_of_fall(peaks: np.ndarray, centre: int, spec: WindowSpec, labelled: bool) -> np.ndarray:
    before = peaks < centre - max(CLEAR_OF_FALL_S * spec.rate_hz, spec.half)
    return peaks[before | (labelled & (peaks > centre + max(UP_AGAIN_S * spec.rate_hz, spec.half)))]


def is_clipped(samples: np.ndarray) -> bool:
    """Whether an axis reaches one of the usual ranges of a sensor, more than once."""
    size = np.abs(samples)
    peak = size.max(initial=0)
    if not peak < RANGES_G[-1] * 2:  # lost samples are rare, and finding them is slow
        size = size[usable(samples)]
        peak = size.max(initial=0)
    return bool((np.abs(peak / RANGES_G - 1) < 0.03).any() and (size > 0.99 * peak).sum() > 1)


def trial_name(recording: Recording, number: int) -> str:
    name = f"{recording.dataset}:{recording.position}:{recording.name}"
    return f"{name}@{number}" if recording.segments else name


def person_name(dataset: str, subject: str) -> str:
    return f"{(READERS[dataset].cohort if dataset in READERS.entries else None) or dataset}/{subject}"


def person_of(trial: str, dataset: str, subject: str | None, position: str) -> str:
    """Without a subject id, the most that can be kept on one side of a split is the trial, at all its positions."""
    return person_name(dataset, subject) if subject else trial.replace(f":{position}:", ":", 1)


def info_row(recording: Recording, trial: Segment, number: int, extra: bool) -> tuple[Any, ...]:
    name, activity = trial_name(recording, number), trial.activity
    person = person_of(name, recording.dataset, recording.subject, recording.position)
    text = (name, recording.dataset, recording.subject, person, recording.position, activity.name)
    labels = (activity.direction or "", activity.effort or "")
    flags = (activity.is_fall and not extra, activity.walking, activity.near_fall, extra)
    clipped = is_clipped(recording.samples[trial.start : trial.stop])
    return (*(value or "" for value in text), *labels, *flags, clipped, recording.rate_hz)
