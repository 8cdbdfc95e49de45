"""A file of accelerometer samples, read in blocks of bounded size."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files import choices
from falldl.files.blocks import Blocks
from falldl.files.clock import Timeline
from falldl.files.gravity import steady_force, units_of
from falldl.files.hints import Hints
from falldl.files.layout import find_layout
from falldl.files.rows import Columns, Rows
from falldl.files.timing import ClockReader, choose_clock, measure_rate
from falldl.signals import grid
from falldl.signals.units import UNITS_PER_G, check_rate

Chunk = tuple[np.ndarray, np.ndarray | None]  # samples in g, and their times in seconds if the file has any
LAYOUT_LINES, LIVE_LINES = 400, 100
STATED_RATE = re.compile(r"(?:\bat|rate|frequency)\W{0,5}(\d+(?:\.\d+)?)\s*Hz", re.I)


class Table:
    """Opens a table and infers what `hints` leave open. Iterating gives (samples, times) chunks, once.

    Attributes:
        rate_hz: The samples' rate; with a time column, their usual rate.
        inferred: What was found, in words.
        repairs: What was wrong and was mended; complete after iterating.
    """

    def __init__(self, path: str | Path, hints: Hints | None = None) -> None:
        self.path, self.hints = Path(path), hints or Hints()
        self.repairs: list[str] = []
        self.source = Blocks(self.path, self.hints.encoding)
        self.gravity_file: Table | None = None
        with self.blame():
            self.read_head()
            self.infer()

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put the file's name before what went wrong with it."""
        try:
            with np.errstate(all="ignore"):
                yield
        except FalldlError as error:
            name = "standard input" if self.source.live else self.path
            raise FalldlError(f"{name}: {str(error).rstrip('.')}.") from error

    def read_head(self) -> None:
        self.blocks, head, wanted = iter(self.source), b"", LIVE_LINES if self.source.live else LAYOUT_LINES
        wanted += self.hints.skip_rows or 0
        while head.count(b"\n") < wanted and (block := next(self.blocks, None)):
            head += block
        if not head.strip():
            raise FalldlError("it is empty. Give a table of samples")
        if b"\x00" in head[:4096]:
            raise FalldlError("it is not a text table. Give CSV, TSV, gzip, xlsx or Parquet, or set --encoding")
        lines = [line.decode("utf-8", "replace") for line in head.split(b"\n", wanted)[:-1]]
        self.layout = find_layout(lines, self.hints)
        self.head = head.split(b"\n", self.layout.first_row)[-1]

    def infer(self) -> None:
        layout, hints = self.layout, self.hints
        candidates = choices.axis_candidates(layout, hints, self.path)
        axes = [column for triple in candidates for column in triple.columns]
        clocks = [column for column in choices.clock_candidates(layout, hints) if column not in axes]
        sample = self.read_sample(axes or choices.numeric_columns(layout), clocks)
        self.clock = choose_clock(layout, hints, clocks, sample)
        candidates = candidates or [choices.unnamed_axes(layout, sample, self.clock.columns if self.clock else [])]
        if self.clock:
            self.rate_hz, self.bursty = measure_rate(self.clock, sample, candidates[0].columns[0])
        else:
            self.rate_hz, self.bursty = self.stated_rate(), False
        self.axes = choices.choose_axes(layout, candidates, sample, self.rate_hz)
        self.units = self.choose_units(self.raw_samples(sample))

    def read_sample(self, axes: list[int], clocks: list[int]) -> Columns:
        """Read every column that might matter, from the first block."""
        times = [column for column in clocks if choices.is_text_clock(self.layout, column)]
        dates = [date for column in times for date in choices.date_column(self.layout, column)]
        numeric = axes + [column for column in clocks if column not in times]
        if not numeric or not (sample := next(self.read(numeric, times + dates, [self.head]), None)):
            raise FalldlError("it has no samples under its header. Check the file")
        return sample

    def read(self, numeric: list[int], text: list[int], blocks: Iterable[bytes]) -> Iterator[Columns]:
        sensors: dict[int, set[str]] = {
            c: set() for c in choices.sensor_columns(self.layout) if c not in numeric + text
        }
        rows = Rows(self.layout, numeric, [*text, *sensors], self.source.live)
        for columns in rows.read(blocks):
            choices.refuse_mixed_sensors(self.layout, columns, sensors)
            yield columns
        if rows.unreadable:
            self.repairs.append(f"left out the end of the file, where {rows.unreadable[0]}")

    def stated_rate(self) -> float:
        banner = STATED_RATE.search(self.layout.banner)
        if not (rate := self.hints.rate or (float(banner[1]) if banner else None)):
            raise FalldlError("it has no time column that advances, so its rate is unknown. Set --rate HZ")
        check_rate(rate)
        return rate

    def raw_samples(self, columns: Columns) -> np.ndarray:
        first, *added = (choices.stack(columns, axes.columns) for axes in self.axes)
        return first + added[0] if added else first

    def choose_units(self, samples: np.ndarray) -> str:
        force, stated = steady_force(samples, self.rate_hz), self.hints.units or self.axes[0].units
        if stated and (np.isnan(force) or 0.5 <= force / UNITS_PER_G[stated] <= 2):
            return stated
        if np.isnan(force):
            raise FalldlError("its first rows are all empty or zero, so its units are unknown. Set --units")
        if (units := units_of(force)) and not stated:
            return units
        if units:
            raise FalldlError(f"its units are given as {stated}, but at rest it reads {force:.3g}. Set --units {units}")
        sibling = self.path.with_name(self.path.name.replace("Accelerometer", "Gravity"))
        if force < 0.7 and self.clock and sibling != self.path and sibling.exists():  # as Sensor Logger saves them
            columns = ",".join(map(self.layout.name, self.axes[0].columns))
            self.gravity_file = Table(sibling, replace(self.hints, columns=columns))
            return self.gravity_file.units
        if force < 0.7 or (stated and force < 0.5 * UNITS_PER_G[stated]):
            raise FalldlError(
                f"it holds no gravity: averaged over a second, its axes come to nothing. {choices.NO_GRAVITY}"
            )
        raise FalldlError(
            f"at rest it reads {force:.4g}, which is 1 g in none of g, mg and m/s2. Convert counts to g, or set --units"
        )

    @property
    def inferred(self) -> str:
        form = [self.source.kind]
        if "text" in self.source.kind:
            form += [str(self.source.encoding), f"separator {self.layout.separator!r}"]
        if self.layout.marks[self.axes[0].columns[0]] == ",":
            form.append("decimal comma")
        axes = [", ".join(map(self.layout.name, triple.columns)) for triple in self.axes]
        if self.gravity_file:
            axes.append(self.gravity_file.path.name)
        time = f"time from {self.clock.name} ({self.clock.unit})" if self.clock else "evenly spaced rows"
        return f"{', '.join(form)}; axes {' plus '.join(axes)} in {self.units}; {time}; {self.rate_hz:.3g} Hz"

    def __iter__(self) -> Iterator[Chunk]:
        with self.blame():
            yield from add_gravity(self.chunks(), iter(self.gravity_file)) if self.gravity_file else self.chunks()

    def chunks(self) -> Iterator[Chunk]:
        axes = [column for triple in self.axes for column in triple.columns]
        blocks = itertools.chain([self.head], self.blocks)
        if not self.clock:
            yield from ((self.in_g(columns), None) for columns in self.read(axes, [], blocks))
            return
        numeric, text = (axes, self.clock.columns) if self.clock.is_text else (axes + self.clock.columns, [])
        seconds, timeline = ClockReader(self.clock), Timeline(self.rate_hz, self.bursty)
        for columns in self.read(numeric, text, blocks):
            yield timeline.push(self.in_g(columns), seconds(columns))
        yield timeline.flush()
        self.repairs += timeline.repairs()

    def in_g(self, columns: Columns) -> np.ndarray:
        return (self.raw_samples(columns) / UNITS_PER_G[self.units]).astype(np.float32)


def add_gravity(linear: Iterator[Chunk], gravity: Iterator[Chunk]) -> Iterator[Chunk]:
    known, known_times = np.empty((0, 3), np.float32), np.empty(0)
    for samples, times in linear:
        if times is None or not len(times):
            continue
        while not (len(known_times) and known_times[-1] >= times[-1]) and (more := next(gravity, None)):
            known, known_times = np.concatenate([known, more[0]]), np.append(known_times, more[1])  # type: ignore[arg-type]
        added = np.column_stack([np.interp(times, known_times, axis) for axis in known.T])
        added[times > known_times[-1] + grid.MAX_BRIDGE_S] = np.nan
        yield (samples + added).astype(np.float32), times
        keep = max(0, int(np.searchsorted(known_times, times[-1])) - 1)
        known, known_times = known[keep:], known_times[keep:]
