"""One entry's file as recordings: whole, with its events as trials, or only the stretches around them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.labelling.entries import Entry, Event
from falldl.datasets.labelling.moments import NO_DATE, WallClock
from falldl.datasets.labelling.options import SHORTEST_TRIAL_S
from falldl.datasets.labelling.overlaps import Landmarks
from falldl.datasets.labelling.sheet import blame
from falldl.datasets.labelling.trials import Span, Stretch, cut, outside, with_trials
from falldl.datasets.recording import Activity, Recording
from falldl.files.reading import Reading
from falldl.files.sensor_file import SensorFile
from falldl.files.tables.table import Table
from falldl.signals.clock import whole
from falldl.signals.grid import usable

MAX_SAMPLES = 100_000_000  # of one recording, which is held in memory whole
CONTEXT_S = 4.0  # kept on either side of a labelled stretch, for its window
END_SLACK_S = 2.0


class Signal:
    """Samples, with their times if they are not evenly spaced, on their way to a uniform grid."""

    def __init__(self, samples: np.ndarray, times: np.ndarray | None, rate_hz: float, repairs: list[str]) -> None:
        self.rate_hz, self.stamped, self.times = rate_hz, times, times
        if lost := int((~usable(samples)).sum()):
            repairs.append(f"{lost} rows are empty, NaN or all zero")
        if times is not None:
            self.times = times if whole.fits_a_grid(times, rate_hz) else whole.shorten_pauses(repairs, times)
            samples = whole.to_grid(repairs, self.times, samples, rate_hz)
        self.samples = samples

    def on_grid(self, time_s: float) -> float:
        """Move a time as far as the pauses before it were shortened."""
        if self.times is self.stamped or self.times is None or self.stamped is None:
            return time_s
        return float(np.interp(time_s, self.stamped, self.times)) + max(0.0, time_s - self.stamped[-1])

    def recording(self, entry: Entry, name: str, activity: Activity | None = None) -> Recording:
        impact_s = entry.impact_s and self.on_grid(entry.impact_s)
        unsure = tuple((self.on_grid(start), self.on_grid(end)) for start, end in entry.unsure)
        known = (activity or entry.activity or Activity("adl"), entry.subject, entry.position, name)
        return Recording.of_rows(self.samples, self.rate_hz, *known, impact_s=impact_s, unsure=unsure)

    def labelled(
        self, entry: Entry, name: str, stretches: list[Stretch], between: Activity | None, trial_s: float | None
    ) -> Recording:
        moved = [Stretch(self.on_grid(start), self.on_grid(end), activity) for start, end, activity in stretches]
        return with_trials(self.recording(entry, name), moved, between, trial_s)


def read_session(
    entry: Entry, file: SensorFile, trial_s: float | None, repairs: list[str], landmarks: Landmarks
) -> list[Recording]:
    is_excerpted, entry = bool(entry.events) and entry.activity is None, past_pauses(entry, file, repairs)
    samples, times, length_s = read_samples(file, wanted_spans(entry) if is_excerpted else None)
    landmarks.find(samples)
    repairs += file.repairs
    stretches = [stretch_of(event, length_s, wall_clock(file), entry.name) for event in entry.events]
    if is_excerpted:
        return list(excerpts(entry, samples, times, file.rate_hz, stretches, trial_s))
    for first, last, activity in entry.rows:
        if not 0 <= first <= last <= len(samples):
            raise FalldlError(f"its labels name rows {first} to {last}, and it has {len(samples)}. Export it again")
        stretches.append(Stretch(times[min(first, len(times) - 1)], time_after(times, last, length_s), activity))
    if entry.activity and not (stretches or entry.unsure) and entry.impact_s is None:
        whole_file = Stretch(0, length_s, entry.activity)
        if not file.clock and (clip_s := trial_s or clip_seconds(file.reading, file.rate_hz, repairs)):
            return list(clips(entry, entry.name, samples, file.rate_hz, cut(whole_file, clip_s), repairs))
        stretches = cut(whole_file, trial_s) if trial_s else []
    signal = Signal(samples, times if file.clock else None, file.rate_hz, repairs)
    if not (stretches or entry.unsure):
        return [signal.recording(entry, entry.name)]
    made = signal.labelled(
        entry, entry.name, stretches, entry.activity if entry.events or entry.unsure else None, trial_s
    )
    if made.unsure and not made.segments:
        raise FalldlError("all of it lies within the tolerance of a diary's row, and no fall was found in it")
    return [made]


def past_pauses(entry: Entry, file: SensorFile, repairs: list[str]) -> Entry:
    """An app's clock stops while it is paused, and seconds that a person typed were read off that clock."""
    pauses = table.timeline.pauses if (table := file.table) else None
    if not (pauses and pauses.repairs() and (entry.impact_s or any(event.is_typed for event in entry.events))):
        return entry

    def later(seconds: float | None) -> float | None:
        return seconds and seconds + float(pauses.put_back(np.array(seconds)))

    def moved(event: Event) -> Event:
        start, end = (one and replace(one, elapsed_s=later(one.elapsed_s)) for one in (event.start, event.end))
        return replace(event, start=start or event.start, end=end) if event.is_typed else event

    repairs.append("took its events' seconds by its own clock, which stops in the pauses")
    return replace(entry, impact_s=later(entry.impact_s), events=tuple(map(moved, entry.events)))


def time_after(times: np.ndarray, row: int, length_s: float) -> float:
    return float(times[row + 1]) if row + 1 < len(times) else length_s


def read_samples(file: SensorFile, wanted: list[Span] | None) -> tuple[np.ndarray, np.ndarray, float]:
    """Read all samples, or only those in some spans, with their times. Also gives the file's length."""
    kept, seen, rows, last_s = [], 0, 0, 0.0
    for samples, stamps in file:
        times = (seen + np.arange(len(samples))) / file.rate_hz if stamps is None else stamps
        seen, last_s = seen + len(samples), float(times[-1])
        if wanted is not None:
            inside = np.searchsorted(np.ravel(wanted), times, "right") % 2 == 1
            samples, times = samples[inside], times[inside]
        kept.append((samples, times))
        rows = rows + len(samples)
        check_size(rows)
    samples, times = map(np.concatenate, zip(*kept))
    return samples, times, last_s + 1 / file.rate_hz


def check_size(rows: int) -> None:
    if rows > MAX_SAMPLES:
        raise FalldlError(f"it has over {MAX_SAMPLES:,} samples. Cut it into trials")


def wanted_spans(entry: Entry) -> list[Span] | None:
    """Times in seconds are known beforehand, so a week's file need not be held for a few marks."""
    if not all(moment.is_plain for event in entry.events for moment in (event.start, event.end or event.start)):
        return None
    return with_context([stretch_of(event, math.inf, lambda _: None, entry.name) for event in entry.events])


def with_context(stretches: list[Stretch]) -> list[Span]:
    """Join the stretches, each with the time around it, into spans that are apart."""
    everything = (-math.inf, math.inf)
    gaps = outside(everything, [(start - CONTEXT_S, end + CONTEXT_S) for start, end, _ in stretches])
    return list(outside(everything, gaps))


def stretch_of(event: Event, length_s: float, wall: WallClock, name: str) -> Stretch:
    with blame(f"{event.place}, for {name}"):
        start = event.start.seconds_into(length_s, wall)
        end = event.end.seconds_into(length_s, wall, END_SLACK_S) if event.end else start
        if end < start:
            raise FalldlError("it ends before it starts. Correct it")
    reach_s = event.reach_s if end == start else 0.0
    return Stretch(start - reach_s, end + reach_s, event.activity)


def wall_clock(file: SensorFile) -> WallClock:
    """A file whose date is missing or ambiguous still shows the time of day."""
    clock = file.table.timeline.clock if file.table else None
    shows_time = file.clock and clock and (clock.cycle_s == 86_400 or (clock.text and clock.text.first_date))

    def time_of_day(seconds: float) -> datetime | None:
        assert file.clock
        return NO_DATE + timedelta(seconds=seconds + file.clock.zero)

    return time_of_day if shows_time and not file.time_at(0) else file.time_at


def excerpts(
    entry: Entry,
    samples: np.ndarray,
    times: np.ndarray,
    rate_hz: float,
    stretches: list[Stretch],
    trial_s: float | None,
) -> Iterator[Recording]:
    ordered = sorted(stretches, key=lambda stretch: stretch.start)
    starts = np.array([stretch.start for stretch in ordered])
    for span in with_context(stretches):
        rows, inside = slice(*np.searchsorted(times, span)), ordered[slice(*np.searchsorted(starts, span))]
        labelled = (np.ravel([stretch[:2] for stretch in inside])[:, None] >= times[rows][:1]).any()
        if np.count_nonzero(usable(samples[rows])) < 2 or not labelled:
            with blame(f"{place_of(entry, stretches, inside[0])}, for {entry.name}"):
                raise FalldlError("the recording has a gap there. Correct the time, or delete the row")
        zero = float(times[rows][0])
        signal = Signal(samples[rows], times[rows] - zero, rate_hz, [])
        moved = [Stretch(start - zero, end - zero, activity) for start, end, activity in inside]
        yield signal.labelled(entry, f"{entry.name}#{zero:.0f}s", moved, None, trial_s)


def place_of(entry: Entry, stretches: list[Stretch], stretch: Stretch) -> str:
    return entry.events[stretches.index(stretch)].place


def clip_seconds(reading: Reading, rate_hz: float, repairs: list[str]) -> float | None:
    """A sketch that captures a fixed number of rows on each trigger prints a blank line after them."""
    rows = reading.text.clip_rows() if isinstance(reading, Table) else None
    if not rows or rows < SHORTEST_TRIAL_S * rate_hz:
        return None
    repairs.append(f"cut it at its blank lines into trials of {rows} rows; --trial-seconds sets another length")
    return rows / rate_hz


def clips(
    entry: Entry, name: str, samples: np.ndarray, rate_hz: float, stretches: list[Stretch], repairs: list[str]
) -> Iterator[Recording]:
    """Without a clock, trials of one length may have been recorded at any time. So none sees its neighbours."""
    for number, (start, end, activity) in enumerate(stretches, 1):
        rows = samples[round(start * rate_hz) : round(end * rate_hz)]
        if np.count_nonzero(usable(rows)) > 1:
            yield Signal(rows, None, rate_hz, repairs).recording(entry, f"{name}#{number}", activity)
