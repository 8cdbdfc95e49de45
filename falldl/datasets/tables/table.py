"""A file of accelerometer samples, read in blocks of bounded size."""

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.recording import UNITS_PER_G, check_rate
from falldl.datasets.tables import choices, names
from falldl.datasets.tables.blocks import Blocks
from falldl.datasets.tables.clock import TextClock, Timeline, infer_unit
from falldl.datasets.tables.gravity import steady_force, units_of
from falldl.datasets.tables.hints import SECONDS_PER, Hints
from falldl.datasets.tables.layout import find_layout
from falldl.datasets.tables.rows import Columns, Rows
from falldl.signals import grid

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
        try:
            with np.errstate(all="ignore"):
                yield
        except FalldlError as error:
            raise FalldlError(
                f"{'standard input' if self.source.live else self.path}: {str(error).rstrip('.')}."
            ) from error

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
        taken = [column for axes in candidates for column in axes.columns]
        clocks = [column for column in choices.clock_candidates(layout, hints) if column not in taken]
        texts = [column for column in clocks if choices.is_text_clock(layout, column)]
        dates = [date for column in texts for date in choices.date_column(layout, column)]
        numeric = (taken or choices.numeric_columns(layout)) + [column for column in clocks if column not in texts]
        sensors = {c: set[str]() for c in choices.sensor_columns(layout) if c not in numeric + texts}
        if not numeric or not (
            sample := next(Rows(layout, numeric, texts + dates + [*sensors], self.source.live).read([self.head]), None)
        ):
            raise FalldlError("it has no samples under its header. Check the file")
        choices.refuse_mixed_sensors(layout, sample, sensors)
        self.choose_clock(clocks, texts, sample)
        candidates = candidates or [choices.unnamed_axes(layout, sample, self.clock[-1] if self.clock else None)]
        self.rate_hz, self.bursty = self.measure_rate(sample, candidates[0])
        self.axes = choices.choose_axes(layout, candidates, sample, self.rate_hz)
        self.units = self.choose_units(self.raw_samples(sample))

    def choose_clock(self, clocks: list[int], texts: list[int], sample: Columns) -> None:
        """Of the columns that advance, take the one with the finest steps."""
        options = {c: TextClock()(sample[c]) if c in texts else sample[c] for c in clocks}
        options = {column: times[np.isfinite(times)] for column, times in options.items()}
        running = [column for column, times in options.items() if choices.advances(times)]
        self.clock: list[int] = []
        self.time_unit = ""
        if not running:
            if any(choices.advances(-times) for times in options.values()):
                raise FalldlError("its time runs backwards. Sort the rows oldest first")
            return
        best = max(running, key=lambda c: (len(np.unique(options[c])), not (np.diff(options[c]) == 1).all()))
        if best in texts:
            self.clock, self.time_unit = [*choices.date_column(self.layout, best), best], "text"
        else:
            name = self.layout.name(best)
            self.clock = [best]
            self.time_unit = infer_unit(
                options[best], self.hints.time_unit or names.stated(name, names.TIME_UNIT_PATTERNS), name
            )

    def new_clock(self) -> Callable[[Columns], np.ndarray]:
        if self.time_unit != "text":
            first: list[float] = []

            def seconds(columns: Columns) -> np.ndarray:
                values = columns[self.clock[0]]
                first[:] = first or values[np.isfinite(values)][:1]  # taken off first, to keep an epoch's digits
                return (values - sum(first)) * SECONDS_PER[self.time_unit]

            return seconds
        from pyarrow import compute

        read = TextClock()
        return lambda columns: read(compute.binary_join_element_wise(*(columns[c] for c in self.clock), " "))

    def measure_rate(self, sample: Columns, axes: names.Axes) -> tuple[float, bool]:
        if not self.clock:
            stated = STATED_RATE.search(self.layout.banner)
            if not (rate := self.hints.rate or (float(stated[1]) if stated else None)):
                raise FalldlError("it has no time column that advances, so its rate is unknown. Set --rate HZ")
            check_rate(rate)
            return rate, False
        times = self.new_clock()(sample)
        measured = np.isfinite(times) & np.isfinite(sample[axes.columns[0]])
        times = times[measured if len(np.unique(times[measured])) > 1 else np.isfinite(times)]
        times = np.cumsum(np.diff(times, prepend=times[0]).clip(0))
        rate = float(f"{grid.mean_rate(times):.4g}") if 0 < times[-1] < np.inf else 0.0
        if not 1 <= rate <= 10_000:
            raise FalldlError(
                f"{self.layout.name(self.clock[-1])} gives {rate:g} rows a second. If these are epoch counts, "
                "export the raw data; otherwise set --time-unit or --rate"
            )
        return rate, len(grid.burst_starts(times, rate)) < 0.98 * len(times)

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
            self.gravity_file = Table(
                sibling, replace(self.hints, columns=",".join(map(self.layout.name, self.axes[0].columns)))
            )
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
        layout, kind = self.layout, self.source.kind
        axes = " + ".join(", ".join(map(layout.name, axes.columns)) for axes in self.axes)
        axes += f" plus {self.gravity_file.path.name}" if self.gravity_file else ""
        time = f"time from {layout.name(self.clock[-1])} ({self.time_unit})" if self.clock else "evenly spaced rows"
        text = f", {self.source.encoding}, separator {layout.separator!r}" * ("text" in kind)
        text += ", decimal comma" * (layout.marks[self.axes[0].columns[0]] == ",")
        return f"{kind}{text}; axes {axes} in {self.units}; {time}; {self.rate_hz:.3g} Hz"

    def __iter__(self) -> Iterator[Chunk]:
        with self.blame():
            yield from add_gravity(self.chunks(), iter(self.gravity_file)) if self.gravity_file else self.chunks()

    def chunks(self) -> Iterator[Chunk]:
        axes, is_text = [column for axes in self.axes for column in axes.columns], self.time_unit == "text"
        sensors = {c: set[str]() for c in choices.sensor_columns(self.layout) if c not in axes + self.clock}
        rows = Rows(self.layout, axes + self.clock * (not is_text), self.clock * is_text + [*sensors], self.source.live)
        clock, timeline, untimed = self.new_clock(), Timeline(self.rate_hz, self.bursty), 0
        for columns in rows.read(itertools.chain([self.head], self.blocks)):
            choices.refuse_mixed_sensors(self.layout, columns, sensors)
            samples = (self.raw_samples(columns) / UNITS_PER_G[self.units]).astype(np.float32)
            if not self.clock:
                yield samples, None
                continue
            if not (timed := np.abs(times := clock(columns)) < 1e10).all():
                times, samples, untimed = times[timed], samples[timed], untimed + int((~timed).sum())
            yield timeline.push(times, samples)[::-1]
        if self.bursty:
            yield timeline.flush()[::-1]
        self.repairs += [f"left out {untimed} rows without a time"] * bool(untimed)
        self.repairs += [f"time was counted on where its clock jumps back ({timeline.resets}×)"] * bool(timeline.resets)
        self.repairs += [f"left out the end of the file, where {problem}" for problem in rows.unreadable[:1]]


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
