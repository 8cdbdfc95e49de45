"""Labelled windows: one for each trial, and on request the trigger's other candidates."""

from bisect import bisect, bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.impacts import Zones, impact_of, magnitude_of, peak_index
from falldl.datasets.recording import Recording, Segment
from falldl.datasets.registry import READERS
from falldl.signals.gaps import fill_gaps
from falldl.signals.grid import usable
from falldl.signals.resample import resample
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec, smv

RANGES_G = np.array([2, 4, 6, 8, 16])
MAX_WINDOW_BYTES = 8 << 30
MAX_EXTRA_BYTES = 256 << 20  # past it, an even sample of the other peaks is kept
CUT_AT_ONCE = 1024
ONE_WINDOW = "a trial is scored here by one window, and this trigger shows the model many; see `test --mode stream`"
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
        x: Float32 samples in g, and for a gyroscope rad/s, of shape (n, channels, length).
        info: A record array with `is_fall`, `trial`, `dataset`, `subject`, `position`, `activity`,
            `direction`, `effort`, `walking` and `near_fall`; also `person`, unique across datasets,
            `extra`, which marks a trial's other candidates, and traces of the recording itself: `clipped`,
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
    """Cut one window for each trial: around its highest peak or, if the window ends at its trigger, before the impact.

    Args:
        recordings: A dataset, or any recordings.
        spec: Sensors, width, rate and channels.
        trigger: Finds the other candidates that a streaming detector would be shown.
        extras: How many of those to add from each trial, or `all`. Peaks come highest first, as non-falls.

    Returns:
        The windows as `x`, with their labels in `info`.

    Raises:
        FalldlError: If they need a gyroscope that a recording lacks, or over 8 GiB.

    Examples:
        >>> windows = falldl.cut_windows(dataset, falldl.WindowSpec(half_width_s=1, rate_hz=25))
        >>> windows.x.shape[1:]
        (3, 51)
    """
    found, trigger = Collector(spec), trigger or Trigger(kind="peak" if spec.after else "free_fall")
    for recording in recordings:
        filled = fill_gaps(recording.rows(spec.has_gyro), recording.rate_hz)
        samples = resample(filled, recording.rate_hz, spec.rate_hz, spec.resampler)
        for number, located in enumerate(locate_trials(recording, samples, spec, trigger), 1):
            own, others, falls = located.candidates(spec, trigger, extras)
            is_fall, known = located.trial.activity.is_fall, partial(info_row, recording, located.trial, number)
            for centres, label, extra in ((own, is_fall, False), (others, False, True), (falls, True, True)):
                if len(centres):
                    found.add(located.context, centres, known(label, extra), is_spare=extra and not label)
    return found.windows()


class Located(NamedTuple):
    """A trial among the samples that its windows may see. These never reach into another trial's fall."""

    trial: Segment
    context: np.ndarray
    impact: float  # like the span, in samples of the context
    span: slice
    is_labelled: bool

    def candidates(self, spec: WindowSpec, trigger: Trigger, extras: Extras) -> tuple[np.ndarray, ...]:
        """Give the trial's own candidate, those that are no fall, and further ones that are."""
        zones, is_fall, most = Zones.of(spec, trigger), self.trial.activity.is_fall, None if extras == "all" else extras
        own = np.clip([int(self.impact + zones.aim * spec.rate_hz + 1e-6)], 0, len(self.context) - 1)
        if not (extras or zones.fall):
            return own, own[:0], own[:0]
        others, falls = trigger.candidates(self.context[self.span], spec) + self.span.start, own[:0]
        if is_fall:
            since = (others - self.impact) / spec.rate_hz
            others = others[(since < zones.clear[0]) | (self.is_labelled & (since > zones.clear[1]))]
        if zones.fall:
            near = self.near_impact(spec, trigger, *zones.fall)
            own = near[np.abs(near - own).argmin(), None] if len(near) and spec.after else own
            falls = near[near != own] if is_fall else falls
            return own, evenly(others[others != own], most), evenly(falls, most)
        others = others[others != own]
        return own, others[np.argsort(-smv(self.context[others, :3]), kind="stable")][:most], falls

    def near_impact(self, spec: WindowSpec, trigger: Trigger, first_s: float, last_s: float) -> np.ndarray:
        first, last = (self.impact + seconds * spec.rate_hz for seconds in (first_s, last_s))
        start = max(0, int(first) - spec.before)
        found = start + trigger.candidates(self.context[start : max(0, int(last) + 1)], spec, start)
        return found[found >= first]


def evenly(indices: np.ndarray, most: int | None) -> np.ndarray:
    return indices if most is None or len(indices) <= most else indices[np.arange(most) * len(indices) // max(most, 1)]


class Collector:
    """Gathers windows. Whenever the extra non-falls outgrow their memory, half of them are let go."""

    def __init__(self, spec: WindowSpec) -> None:
        self.spec, self.window_bytes = spec, 4 * spec.shape[0] * spec.shape[1] + INFO.itemsize
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        self.trials = self.extras = 0
        self.kept_share, self.rng = 1.0, np.random.default_rng(0)

    def add(self, samples: np.ndarray, centres: np.ndarray, known: tuple[Any, ...], is_spare: bool) -> None:
        for start in range(0, len(centres), CUT_AT_ONCE):
            chosen = centres[start : start + CUT_AT_ONCE]
            chosen = chosen[self.rng.random(len(chosen)) < self.kept_share] if is_spare else chosen
            rows = np.array([(*known, 0, 0)], INFO).repeat(len(chosen))
            rows["padded_before"] = (self.spec.before - chosen).clip(0)
            rows["padded_after"] = (self.spec.after - (len(samples) - 1 - chosen)).clip(0)
            self.blocks.append((self.spec.cut(samples, chosen), rows))
            self.trials, self.extras = self.trials + (not is_spare) * len(chosen), self.extras + is_spare * len(chosen)
            while self.extras * self.window_bytes > MAX_EXTRA_BYTES:
                self.thin()
        if self.trials * self.window_bytes > MAX_WINDOW_BYTES:
            raise FalldlError(f"Windows of {self.spec} exceed {MAX_WINDOW_BYTES >> 30} GiB. Lower the width or rate.")

    def thin(self) -> None:
        self.kept_share /= 2
        for index, (x, rows) in enumerate(self.blocks):
            kept = ~rows["extra"] | rows["is_fall"] | (self.rng.random(len(rows)) < 0.5)
            self.blocks[index] = (x[kept], rows[kept])
            self.extras -= int((~kept).sum())

    def windows(self) -> Windows:
        x, rows = zip((np.empty((0, *self.spec.shape), np.float32), np.empty(0, INFO)), *self.blocks)
        return Windows(np.concatenate(x), np.concatenate(rows).view(np.recarray), self.spec)


def locate_trials(recording: Recording, samples: np.ndarray, spec: WindowSpec, trigger: Trigger) -> Iterator[Located]:
    is_preimpact, scale = trigger.is_preimpact(spec), spec.rate_hz / recording.rate_hz
    magnitude = magnitude_of(recording.samples) if is_preimpact else smv(samples[:, :3])

    def span_of(segment: Segment) -> tuple[int, int]:
        start = min(round(segment.start * scale), len(samples) - 1)
        return start, min(max(round(segment.stop * scale), start + 1), len(samples))

    falls = [span_of(segment) for segment in recording.segments if segment.activity.is_fall]
    begins, ends = sorted([len(samples), *(begin for begin, _ in falls)]), sorted([0, *(end for _, end in falls)])
    for trial in recording.trials:
        start, stop = span_of(trial)
        first, last = ends[bisect(ends, start) - 1], begins[bisect_left(begins, stop)]
        labelled = recording.impact_in(trial)
        if is_preimpact:
            impact = impact_of(recording, trial, magnitude, is_preimpact) * spec.rate_hz
        else:
            impact = peak_index(magnitude, spec.rate_hz, start, stop, labelled)
        impact, span = min(max(impact, first), last - 1) - first, slice(start - first, stop - first)
        yield Located(trial, samples[first:last], impact, span, labelled is not None)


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


def info_row(recording: Recording, trial: Segment, number: int, is_fall: bool, extra: bool) -> tuple[Any, ...]:
    name, activity = trial_name(recording, number), trial.activity
    person = person_of(name, recording.dataset, recording.subject, recording.position)
    text = (name, recording.dataset, recording.subject, person, recording.position, activity.name)
    labels = (activity.direction or "", activity.effort or "")
    flags = (is_fall, activity.walking, activity.near_fall, extra)
    clipped = is_clipped(recording.samples[trial.start : trial.stop])
    return (*(value or "" for value in text), *labels, *flags, clipped, recording.rate_hz)
