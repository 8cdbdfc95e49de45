"""From labelled stretches of time to a recording's trials."""

import itertools
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from falldl.datasets.impacts import magnitude_of, peak_index
from falldl.datasets.recording import Activity, Recording, Segment
from falldl.signals.grid import usable

BEFORE_FALL_S, AFTER_FALL_S = 5.0, 10.0  # of unlabelled time that may still be part of the fall
SHORTEST_BETWEEN_S = 5.0
Span = tuple[float, float]


class Stretch(NamedTuple):
    start: float
    end: float
    activity: Activity


def with_trials(
    recording: Recording, stretches: Iterable[Stretch], between: Activity | None, trial_s: float | None
) -> Recording:
    """Make a trial of each stretch, and with `between` of the time that is left. `trial_s` cuts all but falls."""
    falls, others = without_overlaps(stretches)
    if between:
        taken = [(fall.start - BEFORE_FALL_S, fall.end + AFTER_FALL_S) for fall in falls] + [s[:2] for s in others]
        taken += [(start - BEFORE_FALL_S, end + AFTER_FALL_S) for start, end in recording.unsure]
        left = outside((0, recording.seconds), taken)
        others += [Stretch(start, end, between) for start, end in left if end - start >= SHORTEST_BETWEEN_S]
    stretches = sorted([*falls, *(piece for other in others for piece in cut(other, trial_s))], key=lambda s: s.start)
    segments = [segment for stretch in stretches if (segment := to_segment(stretch, recording))]
    if len(segments) != 1 or recording.unsure:
        activity = Activity("continuous", bool(falls))
        return replace(recording, activity=activity, segments=tuple(segments))
    (only,), whole = segments, replace(recording, activity=segments[0].activity)
    if only.stop - only.start >= len(recording.samples) - 1:
        return whole
    if only.activity.is_fall:
        peak = peak_index(magnitude_of(recording.samples), recording.rate_hz, only.start, only.stop)
        return replace(whole, impact_s=peak / recording.rate_hz)
    return replace(whole, segments=(only,))


def without_overlaps(stretches: Iterable[Stretch]) -> tuple[list[Stretch], list[Stretch]]:
    """Falls that overlap are one fall, and no other stretch reaches into it or into an earlier one."""
    falls: list[Stretch] = []
    others: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda stretch: stretch.start):
        kept = falls if stretch.activity.is_fall else others
        if not kept or stretch.start >= kept[-1].end:
            kept.append(stretch)
        elif kept[-1].activity == stretch.activity or stretch.activity.is_fall:
            kept[-1] = kept[-1]._replace(end=max(kept[-1].end, stretch.end))
        else:
            kept.append(stretch)
    spans, starts, ends = [fall[:2] for fall in falls], [fall.start for fall in falls], [fall.end for fall in falls]
    near = (spans[bisect(ends, other.start) : bisect(starts, other.end)] for other in others)
    return falls, [Stretch(*span, one.activity) for one, own in zip(others, near) for span in outside(one[:2], own)]


def outside(span: Span, taken: Iterable[Span]) -> Iterator[Span]:
    start, end = span
    for first, last in sorted(other for other in taken if other[0] < end and other[1] > start):
        if first > start:
            yield start, first
        start = max(start, last)
    if start < end:
        yield start, end


def cut(stretch: Stretch, trial_s: float | None) -> list[Stretch]:
    """Cut trials of one length. A remainder of under half of that joins the last."""
    count = max(1, round((stretch.end - stretch.start) / trial_s)) if trial_s else 1
    edges = [stretch.start + number * (trial_s or 0) for number in range(count)] + [stretch.end]
    return [Stretch(start, end, stretch.activity) for start, end in itertools.pairwise(edges)]


def to_segment(stretch: Stretch, recording: Recording) -> Segment | None:
    """A fall is kept even in a gap, where it is warned of."""
    rows = len(recording.samples)
    start = min(max(0, round(stretch.start * recording.rate_hz)), rows - 1)
    stop = min(max(start + 1, round(stretch.end * recording.rate_hz)), rows)
    is_kept = stretch.activity.is_fall or usable(recording.samples[start:stop]).any()
    return Segment(start, stop, stretch.activity) if is_kept else None
