"""A text table of accelerometer samples: its first rows decide how it is read, and later ones may overturn that."""

import itertools
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.following import Follower
from falldl.files.hints import Hints
from falldl.files.item import Item
from falldl.files.reading import Chunk, Reading
from falldl.files.tables import choices
from falldl.files.tables.columns import Columns, joined, kept_rows, stack
from falldl.files.tables.freezing import Freezes, is_frozen
from falldl.files.tables.judge import Judge
from falldl.files.tables.mixture import Mixture
from falldl.files.tables.names import Axes, Sensor, words
from falldl.files.tables.rows import Rows
from falldl.files.tables.scale import Garbled, Scale, choose_scale, refuse_change_of_units
from falldl.files.tables.text import Text
from falldl.files.tables.timeline import Timeline
from falldl.signals import gravity
from falldl.signals.grid import nearby
from falldl.signals.gyro import RADIANS_PER, named_units
from falldl.signals.units import UNITS_PER_G

DECIDING_ROWS, LIVE_DECIDING_ROWS = 500_000, 500  # how far to read on while the rows leave a doubt


class Table(Reading):
    """Opens a table and infers what `hints` leave open.

    Args:
        scale: With one, its samples need hold no gravity.
        part: What it holds, if it is added to another: gravity, the acceleration without it, or a gyroscope.
    """

    def __init__(self, item: Item, hints: Hints, scale: Scale | None = None, part: Sensor | None = None) -> None:
        self.item, self.hints, self.fixed_scale, self.part = item, hints, scale, part
        self.unit_is_given = bool(hints.time_unit)
        self.text = Text(item, hints)
        self.layout = layout = self.text.layout
        is_log = not item.wrapping and not item.name.lower().endswith((".csv", ".tsv"))
        self.rows = Rows(layout, hints, item.live, is_log)
        self.carried, self.carried_cells = [layout.column(name) for name in hints.carry or ()], []
        self.tags = [*self.carried, *self.rows.where.wanted]
        self.candidates = choices.axis_candidates(layout, hints, item.name, part)
        axes = [column for triple in self.candidates for column in triple.columns]
        if both := set(axes) & set(self.tags):
            raise FalldlError(f"{layout.name(min(both))} is an axis. Name another column")
        first_axis = min(max(self.candidates, key=lambda triple: triple.sensor).columns) if axes else None
        self.gyros = choices.gyro_candidates(layout, hints)
        self.beside: Follower | None = None  # a gyroscope in a file of its own
        self.last_turn = np.empty((0, 3))
        self.turns = [column for triple in self.gyros for column in triple]
        self.timeline = timeline = Timeline(item, layout, hints, first_axis, axes + self.tags + self.turns)
        spoken_for = axes + self.tags + self.turns + timeline.text + (timeline.numeric if layout.header else [])
        self.mixture = Mixture(layout, [column for column in range(layout.width) if column not in spoken_for])
        numeric = (axes or [column for column in layout.numeric if column not in self.tags]) + timeline.numeric
        self.rows.select(numeric + self.turns, timeline.text, self.carried + self.mixture.columns)
        self.rows.packed = axes * timeline.is_packed
        self.decide()
        timeline.settle()
        clock, self.is_counted = timeline.clock, bool(timeline.counter)
        self.is_stamped, self.rate_hz = bool(clock or timeline.counter), None if clock else timeline.usual_hz
        self.is_dated = bool(clock and (clock.start() or (clock.text and clock.text.first_date)))
        self.cycle_s, self.zero_s, self.form = clock.cycle_s if clock else None, timeline.zero_s, self.form_in_words()

    def decide(self) -> None:
        """Infer from the first block, and from more while that fails or leaves a doubt."""
        parts, tried = [], 0
        limit = LIVE_DECIDING_ROWS if self.item.live else DECIDING_ROWS
        failure: FalldlError | None = FalldlError("it has no samples under its header. Check the file")
        reader = self.rows.read(self.text.blocks, threads=False) if self.rows.numeric else iter(())
        for columns in itertools.chain(reader, [None]):
            if columns:
                self.mixture.check_kinds(columns)
                parts.append(columns)
            rows = sum(len(part[self.rows.numeric[0]]) for part in parts)
            if rows > (min(2 * tried, limit - 1) if columns else tried):
                parts, tried = [joined(parts)], rows
                try:
                    self.infer(parts[0])
                    failure = None
                except FalldlError as error:
                    failure = error
                if rows >= limit or (not failure and (self.scale.is_certain or self.item.live)):
                    break
        if failure:
            raise self.rows.where.no_rows() if self.hints.where and not parts else failure
        self.sample: Columns = parts[0]

    def infer(self, sample: Columns) -> None:
        layout, hints = self.layout, self.hints
        clocks = self.timeline.infer(sample)
        rate_hz = self.timeline.usual_hz
        judge = Judge(layout, sample, rate_hz, hints)
        self.axes = judge.choose(self.candidates or [judge.unnamed_axes(self.tags + clocks + self.turns)])
        self.choose_gyro(judge)
        samples = np.array(self.raw_axes(sample)).T
        self.mixture.check_signal(sample, samples, self.axes[0].columns)
        empty = np.isnan(samples).all(0)
        if 0 < empty.sum() < 3:
            raise FalldlError(
                f"its column {layout.name(self.axes[0].columns[empty.argmax()])} is empty. Give all three axes"
            )
        if not (hints.units or hints.scale):
            choices.refuse_gauss(layout, self.axes[0], samples, self.item.name)
        if self.item.stem == "Accelerometer" and "seconds_elapsed" in layout.header and not self.fixed_scale:
            force = gravity.measure(samples, rate_hz)
            if not (force.rests and force.units):
                raise gravity.NoGravity(
                    "it holds no gravity, which Sensor Logger takes out. Put its Gravity.csv beside it"
                )
        if is_frozen(samples) and not (self.fixed_scale or hints.scale or gravity.measure(samples, rate_hz).units):
            raise FalldlError("its sensor was frozen: one row repeats throughout, and is not 1 g. Record it again")
        stated = layout.banner.per_g or UNITS_PER_G.get(self.axes[0].units or "")
        self.scale = self.fixed_scale or choose_scale(samples, rate_hz, hints, stated)
        self.garbled, self.freezes = Garbled(), Freezes(rate_hz)

    def choose_gyro(self, judge: Judge) -> None:
        """`gx` may also be gravity, or the accelerometer itself."""
        taken = {column for triple in self.axes for column in triple.columns}
        free = [
            one for one in self.gyros if taken.isdisjoint(one) and not judge.is_gravity(Axes(one, Sensor.OTHER, None))
        ]
        self.gyro = choices.own_gyro(self.layout, free, self.axes[0])
        if self.gyro and self.timeline.is_packed and not self.hints.gyro_columns:
            self.gyro, self.no_gyro = (), "its channels have clocks of their own; if its rows agree, set --gyro-columns"
        self.gyro_radians = self.stated_radians(self.gyro[0]) if self.gyro else None

    def stated_radians(self, column: int) -> float | None:
        is_sensor_logger = "seconds_elapsed" in self.layout.header
        return RADIANS_PER.get(named_units(words(self.layout.name(column))) or "rad/s" * is_sensor_logger)

    def raw_axes(self, columns: Columns) -> list[np.ndarray]:
        first, *added = self.axes
        if not added:
            return [columns[column] for column in first.columns]
        known = first.units and added[0].units
        factor = UNITS_PER_G[first.units or "g"] / UNITS_PER_G[added[0].units or "g"] if known else 1.0
        return [columns[own] + factor * columns[other] for own, other in zip(first.columns, added[0].columns)]

    def form_in_words(self) -> str:
        form = list(self.item.wrapping)
        if self.text.log:
            form.append("serial log")
        elif not form or form[-1] in ("zip", "gzip", "bzip2", "xz"):
            form += ["text", str(self.text.source.encoding), f"separator {self.layout.separator!r}"]
        if self.rows.mark(self.axes[0].columns[0]) == ",":
            form.append("decimal comma")
        axes = " plus ".join(", ".join(map(self.layout.name, triple.columns)) for triple in self.axes)
        rows = "".join(f"; rows where {condition}" for condition in self.hints.where or ())
        gyro = f"; gyroscope {', '.join(map(self.layout.name, self.gyro))}" if self.gyro else ""
        return f"{', '.join(form)}{rows}; axes {axes} in {self.scale}{gyro}; {self.timeline}"

    def chunks(self) -> Iterator[Chunk]:
        axes = [column for triple in self.axes for column in triple.columns]
        self.rows.select(
            [*axes, *self.timeline.numeric, *self.gyro], self.timeline.text, self.carried + self.mixture.watched
        )
        yield self.convert(self.sample)
        if second := next(self.text.blocks, None):  # only then are threads worth starting
            for columns in self.rows.read(itertools.chain([second], self.text.blocks), threads=not self.item.live):
                self.mixture.check_kinds(columns)
                yield self.convert(columns)
        self.rows.check_share()

    def convert(self, columns: Columns) -> Chunk:
        samples = self.scale.to_g(self.raw_axes(columns))
        if self.part is not Sensor.GYROSCOPE:
            self.garbled.blank(samples, is_first=columns is self.sample)
        if not self.fixed_scale:
            refuse_change_of_units(samples, self.timeline.usual_hz)
            self.freezes.hear(samples)
        times, labels = self.timeline.read(columns), {column: columns[column] for column in self.carried}
        if self.gyro:
            samples = np.hstack([samples, self.without_blanks(stack(columns, self.gyro), times)])
        if times is not None:
            self.mixture.check_times(columns, times)
            if (own := own_rows(samples)) is not None:
                samples, times, labels = samples[own], times[own], kept_rows(labels, own)
            times = filled_in(times, samples[:, :3], -self.zero_s)
            if self.beside and len(times):
                samples = np.hstack([samples, self.beside.at(times)])
        if labels:
            self.carried_cells.append([labels[column] for column in self.carried])
        return samples, times

    def without_blanks(self, gyro: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """A gyroscope may be slower than the accelerometer, or have rows of its own."""
        times = np.arange(len(gyro)) / self.timeline.usual_hz if times is None else times
        filled = np.isfinite(gyro).all(1)
        known = np.vstack([self.last_turn, gyro[filled]])
        known_times = np.r_[[times[0] - 1e-3] * len(self.last_turn), times[filled]]
        self.last_turn = known[-1:]
        return gyro.astype(np.float32) if filled.all() else nearby(times, known_times, known)

    def start(self) -> datetime | None:
        return self.timeline.start()

    def in_its_zone(self, moment: datetime) -> datetime:
        text = self.timeline.clock and self.timeline.clock.text
        return text.in_its_zone(moment) if text else moment

    def repairs(self) -> list[str]:
        found = [*self.rows.repairs(), *self.garbled.repairs(), *self.freezes.repairs()]
        if self.text.log and self.text.log.skipped:
            found.append(f"skipped {self.text.log.skipped} lines of its log that are no samples")
        if not self.scale.is_certain and not (self.hints.units or self.hints.scale or self.axes[0].units):
            found.append(
                f"it never rests, so {self.scale} with gravity is only the likeliest reading; --units confirms it"
            )
        return found + self.timeline.repairs()


def own_rows(samples: np.ndarray) -> np.ndarray | None:
    """Mark the rows with a sample, if those without one are other sensors' rows and not losses."""
    empty = np.isnan(samples[:, 0])
    return ~empty if np.count_nonzero(empty[1:] != empty[:-1]) > 0.2 * len(empty) else None


def filled_in(times: np.ndarray, samples: np.ndarray, unset_s: float) -> np.ndarray:
    """Give a packet's stamp to all its rows if only the first has it, and none to rows that are all zeros."""
    untimed = np.isnan(times)
    if np.count_nonzero(untimed) > 0.4 * len(times) and not untimed[:1000].all():
        times = times[np.maximum.accumulate(np.where(untimed, 0, np.arange(len(times))))]
    if unset_s < -1000 and (unset := times == unset_s).any():
        times = np.where(unset & ~samples.any(1), np.nan, times)
    return times
