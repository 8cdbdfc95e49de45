"""Labels in a column of the recording itself. Each run of one label is a trial."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.labelling.entries import Entry
from falldl.datasets.labelling.options import Labelling
from falldl.datasets.labelling.runs import SHORTEST_RUN_ROWS, Cells, Coder, Restarts
from falldl.datasets.labelling.sessions import Signal, check_size, clip_seconds, clips
from falldl.datasets.labelling.sheet import SUBJECT_COLUMN, squeezed
from falldl.datasets.labelling.trials import Stretch, cut
from falldl.datasets.recording import Recording
from falldl.files.gyro import Gyro
from falldl.files.hints import Hints
from falldl.files.item import Item
from falldl.files.opening import first_table, open_item
from falldl.files.tables.layout import Layout
from falldl.files.tables.text import Text
from falldl.signals.clock.pace import usual_step
from falldl.signals.clock.repair import ClockRepair
from falldl.signals.grid import usable

TRIAL_COLUMN = (
    "(trial|session|recording|take|clip|segment|sequence|seq|series|window|event|sample|rep|repetition|file|run"
    "|capture|experiment|instance)(id|no|num|number|name)?"
)
ROW_COLUMN = "|unnamed0|index|idx|row|step"  # as pandas numbers rows; no packet counter, since that wraps
PAUSE_S, RESET_S = 2.0, 0.5
RESENT_ROWS = 5000  # how far back a link may go when it sends rows again
MARK_S = 1.0  # a shorter fall is a mark, as from a button, and is given this long on either side


class LabelledFile:
    """A table with its label column, and any that name the subject or number the trials."""

    def __init__(self, path: Path, hints: Hints, label_column: str) -> None:
        layout = layout_of(path, hints)
        label = layout.column(label_column)
        titles = {c: squeezed(title) for c, title in enumerate(layout.header[: layout.width]) if c != label}
        subjects = [c for c in titles if re.fullmatch(SUBJECT_COLUMN, titles[c])][:1]
        trials = [c for c in titles if re.fullmatch(TRIAL_COLUMN, titles[c]) and has_repeats(layout, c)]
        counters = [c for c in titles if re.fullmatch(ROW_COLUMN, titles[c]) and varies(layout, c)]
        carried = [label, *subjects, *trials, *counters]
        self.hints, names = hints, tuple((layout.header and layout.name(c)) or str(c + 1) for c in carried)
        self.reading = open_item(Item.at(path), replace(hints, carry=names))
        self.samples, self.stamps, (self.labels, *rest) = self.read([column in counters for column in carried])
        rate_hz = hints.rate or self.reading.rate_hz or self.stamped_hz()
        self.gyro = Gyro(iter([(self.samples, None)]), rate_hz, self.reading, hints, is_live=False)
        self.samples = next(self.gyro.chunks)[0]
        if not self.labels.has_runs:
            raise FalldlError(
                f"{layout.name(label)} changes every few rows, so the rows are shuffled or it holds no labels. "
                "Give the rows in the order of time"
            )
        self.subjects, self.dividers = rest[0] if subjects else None, [cells for cells in rest if cells.has_runs]
        roles = {"labels": [label], "subjects": subjects, "trials": trials}
        self.form = "".join(f"; {role} from {', '.join(map(layout.name, of))}" for role, of in roles.items() if of)

    def read(self, are_counters: list[bool]) -> tuple[np.ndarray, np.ndarray | None, list[Cells]]:
        coders = [Restarts() if is_counter else Coder() for is_counter in are_counters]
        chunks, rows = [], 0
        for chunk in self.reading.chunks():
            for coder, cells in zip(coders, self.reading.carried_cells.pop(0)):
                coder.add(cells)
            chunks.append(chunk)
            rows = rows + len(chunk[0])
            check_size(rows)
        samples, stamps = zip(*chunks)
        is_stamped = self.reading.is_counted or (self.reading.is_stamped and not self.hints.rate)
        return np.concatenate(samples), np.concatenate(stamps) if is_stamped else None, [c.cells() for c in coders]

    def stamped_hz(self) -> float:
        step = 0 if self.stamps is None else usual_step(self.stamps[np.isfinite(self.stamps)][:RESENT_ROWS])
        return 1 / step if 0 < step < np.inf else 1.0

    def pieces(self) -> list[slice]:
        """Cut where the subject or the trial changes, and where the clock pauses or starts again."""
        cuts = [cells.changes for cells in self.dividers] + (
            [] if self.stamps is None else [clock_breaks(self.stamps, self.samples)]
        )
        edges = np.unique(np.concatenate([[0, len(self.samples)], *cuts]))
        return [slice(start, stop) for start, stop in pairwise(edges.tolist())]

    def timed(self, rows: slice, repairs: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, float]:
        """Give a piece's samples, labels, times and rate. The labels go through the clock's repair as one more axis."""
        samples, codes, reading = self.samples[rows], self.labels.codes[rows], self.reading
        if self.stamps is None:
            return samples, codes, None, self.hints.rate or reading.rate_hz or 0.0
        clock = ClockRepair(reading.rate_hz, False, reading.cycle_s, reading.unit_is_given)
        both, times = clock.push(np.column_stack([samples, codes.astype(np.float32)]), self.stamps[rows], last=True)
        if len(times) < 2:
            raise FalldlError("it has fewer than two timestamps")
        repairs += clock.report()
        return both[:, :-1], both[:, -1].astype(int), times, clock.rate_hz

    def recordings(self, entry: Entry, labelling: Labelling, repairs: list[str]) -> Iterator[Recording]:
        pieces, failures = self.pieces(), []
        repairs += self.reading.repairs()
        for number, rows in enumerate(pieces, 1):
            name = entry.name if len(pieces) == 1 else f"{entry.name}#{number}"
            subject = entry.subject or (self.subjects and self.subjects.texts[self.subjects.codes[rows.start]]) or None
            try:
                yield from self.label(replace(entry, subject=subject), name, rows, labelling, repairs)
            except FalldlError as error:
                failures.append((rows, error))
        if len(failures) == len(pieces):
            raise failures[0][1]
        repairs += [f"left out rows {rows.start + 1} to {rows.stop}, as {error}" for rows, error in failures]

    def label(self, entry: Entry, name: str, rows: slice, labelling: Labelling, repairs: list[str]) -> list[Recording]:
        if np.count_nonzero(usable(self.samples[rows])) < SHORTEST_RUN_ROWS:
            raise FalldlError("it holds too few samples")
        samples, codes, times, rate_hz = self.timed(rows, repairs)
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        edges = (
            np.append(starts, len(codes)) / rate_hz if times is None else np.r_[times[starts], times[-1] + 1 / rate_hz]
        )
        # Empty cells are the time between the falls, unless other labels name that time.
        is_between = all(not text or labelling.kind(text) for text in self.labels.texts)
        runs = zip(pairwise(edges.tolist()), (self.labels.texts[code] for code in codes[starts]))
        stretches = [Stretch(*span, labelling.activity(text)) for span, text in runs if text or is_between]
        if not stretches:
            raise FalldlError("it has no labels")
        trial_s = labelling.trial_seconds or (clip_seconds(self.reading, rate_hz, repairs) if times is None else None)
        trials = [trial for stretch in stretches for trial in cut(stretch, trial_s)]
        if trial_s and times is None:
            return list(clips(entry, name, samples, rate_hz, trials, repairs))
        return [
            Signal(samples, times, rate_hz, repairs).labelled(entry, name, [*map(widened_if_mark, trials)], None, None)
        ]


def layout_of(path: Path, hints: Hints) -> Layout:
    return Text(first_table(Item.at(path)), hints).layout


def has_repeats(layout: Layout, column: int) -> bool:
    """Whether rows share values, which those of a counter never do."""
    values = layout.values(column)
    return len(set(values)) < len(values)


def varies(layout: Layout, column: int) -> bool:
    return column in layout.numeric and 2 * len(set(values := layout.values(column))) > len(values)


def clock_breaks(stamps: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Find the rows after a pause or a reset of the clock. The step must last, which one to a stray stamp does not."""
    rows = np.flatnonzero(np.isfinite(stamps))
    steps, padded = np.diff(stamps[rows]), np.pad(stamps[rows], 2, "edge" if len(rows) else "constant")
    pause_s = max(PAUSE_S, 3 * float(np.median(steps[steps > 0])) if (steps > 0).any() else 0)
    lasting = padded[5:] - padded[:-5]
    is_break = ((steps > pause_s) & (lasting > pause_s)) | ((steps < -RESET_S) & (lasting < -RESET_S / 2))
    return np.array([row for row in rows[1:][is_break] if not is_resent(row, stamps, samples)], int)


def is_resent(row: int, stamps: np.ndarray, samples: np.ndarray) -> bool:
    first = max(0, row - RESENT_ROWS)
    twins = first + np.flatnonzero(stamps[first:row] == stamps[row])
    return any(np.array_equal(samples[twin : twin + 3], samples[row : row + 3]) for twin in twins)


def widened_if_mark(stretch: Stretch) -> Stretch:
    is_mark = stretch.activity.is_fall and stretch.end - stretch.start < MARK_S / 2
    return Stretch(stretch.start - MARK_S, stretch.end + MARK_S, stretch.activity) if is_mark else stretch
