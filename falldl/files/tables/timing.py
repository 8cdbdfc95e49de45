"""Which column is a table's clock, in what unit, and what the wall clock showed."""

from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.hints import SECONDS_PER, Hints, tick_seconds
from falldl.files.tables import names
from falldl.files.tables.columns import Columns
from falldl.files.tables.layout import Layout
from falldl.files.tables.stamps import DATE_TEXT, TextClock
from falldl.signals.clock.pace import usual_step
from falldl.signals.units import MIN_RATE_HZ

PLAUSIBLE_HZ = (4.0, 4000.0)  # a factor of 1,000, so only one unit fits
EPOCHS_S = (9e8, 2.5e9)  # 1998 to 2049
SPREADSHEET_DAYS, MATLAB_DAYS = (3e4, 6e4), (7.2e5, 7.6e5)
TICKS = ("0.1ms", "10ms", "10us", "100ns", "1/32768s")  # that loggers count in, beside the plain units
HEAD_ROWS = 20_000


class Clock:
    """A time column, read in seconds from `zero_s`: numbers, or text that a date column may precede."""

    def __init__(self, layout: Layout, column: int, sample: Columns) -> None:
        self.name, self.columns = layout.name(column), [*date_column(layout, column), column]
        self.text = TextClock(layout.banner.day_first) if column in layout.text_clocks else None
        self.unit, self.tick_s, self.zero = "text" if self.text else "s", 1.0, 0.0
        self.is_digits = False  # 93059.5 for 9:30:59.5
        self.sample, self.sampled = sample, self.values_in(sample)
        self.head = self.sampled[np.isfinite(self.sampled)][:HEAD_ROWS]
        self.steps = np.diff(self.head)

    def values_in(self, block: Columns) -> np.ndarray:
        cells = [block[column] for column in self.columns]
        if len(cells) > 1:
            from pyarrow import compute

            cells = [compute.binary_join_element_wise(*cells, " ")]
        return self.text(cells[0]) if self.text else cells[0]

    def read(self, block: Columns) -> np.ndarray:
        values = self.sampled if block is self.sample else self.values_in(block)
        if self.is_digits:
            digits = values * self.tick_s % 1e6
            return digits // 1e4 * 3600 + digits // 100 % 100 * 60 + digits % 100
        seconds = values - self.zero
        return seconds if self.tick_s == 1 else np.multiply(seconds, self.tick_s, out=seconds)

    @property
    def is_counter(self) -> bool:
        if self.text or np.mean(self.steps == 1) <= 0.95:
            return False
        return bool(np.sort(self.steps)[: max(1, len(self.steps) - 3)].clip(0).mean() < 1.5)  # or bursts, 1 ms apart

    @property
    def zero_s(self) -> float:
        return self.zero * self.tick_s

    def settle(self, given: str | None = None, stated_hz: float | None = None) -> None:
        """Fix the unit, and take off an origin before scaling, which keeps an epoch's last digits."""
        if not self.text:
            self.zero = float(np.sort(self.head[:9])[min(len(self.head), 9) // 2])  # not a stray one
            self.unit = given or self.named_unit() or self.as_ticks(self.infer_unit(), stated_hz)
            self.tick_s = tick_seconds(self.unit)
            self.is_digits = skips_from_60_to_100(self.head * self.tick_s)
            self.zero *= not self.is_digits

    @property
    def cycle_s(self) -> float | None:
        return self.text.cycle_s if self.text else 86_400 if self.is_digits else None

    def rate_in(self, unit: str) -> float:
        return 1 / (self.step * tick_seconds(unit)) if self.step else 0.0

    @cached_property
    def step(self) -> float:
        return usual_step(self.head)

    def fitting_units(self) -> list[str]:
        return [unit for unit in SECONDS_PER if PLAUSIBLE_HZ[0] <= self.rate_in(unit) < PLAUSIBLE_HZ[1]]

    def named_unit(self) -> str | None:
        """Take the unit in the column's name. Sketches often outlive their headers, so it must give a rate."""
        unit = names.stated(self.name, names.TIME_UNIT_PATTERNS)
        if not unit or not 0 < (rate_hz := self.rate_in(unit)) < MIN_RATE_HZ / 2:
            return unit
        others = "".join(f"--time-unit {other}, or " for other in self.fitting_units()[:1])
        raise FalldlError(
            f"{self.name} is named for {unit}, which gives {rate_hz:.3g} rows a second. "
            f"If these are epoch counts, export the raw data; otherwise set {others}--rate HZ"
        )

    def as_ticks(self, unit: str, stated_hz: float | None) -> str:
        """Correct a unit that was only guessed, if some usual tick gives the rate that the file states."""
        if stated_hz and not (self.head[:100] % 1).any():
            for tick in (unit, *TICKS):
                if abs(self.rate_in(tick) / stated_hz - 1) < 0.05:
                    return tick
        # Xsens gives this name to ticks of 0.1 ms, and in its DOT to microseconds.
        return "0.1ms" if self.name == "SampleTimeFine" and 5 <= self.step < 1100 and not stated_hz else unit

    def infer_unit(self) -> str:
        """Take the unit that makes the values an epoch, else the one that gives a sensor's rate."""
        if self.is_counter and self.zero < EPOCHS_S[0] * 1000:
            raise FalldlError(
                f"{self.name} goes up by 1 a row, so it may count samples and not time. Set --rate, or --time-unit"
            )
        fitting = self.fitting_units()
        if "day" in fitting and SPREADSHEET_DAYS[0] < self.zero < MATLAB_DAYS[1]:
            return "day"
        epochs = [unit for unit in ("s", "ms", "us", "ns") if EPOCHS_S[0] < self.zero * SECONDS_PER[unit] < EPOCHS_S[1]]
        # Time since a boot can look like an epoch in a coarser unit, but would then give a rate far too low.
        likely = [unit for unit in epochs if self.rate_in(unit) >= 0.5]
        likely += [unit for unit in fitting if unit != "day"] + epochs
        if not likely:
            raise FalldlError(
                f"the unit of {self.name} is unclear: it steps by {self.step:.3g}. Set --time-unit, or --rate"
            )
        return likely[0]

    def start(self) -> datetime | None:
        """Give the wall clock at second 0, if the column tells it."""
        if self.text:
            return self.text.start()
        if self.unit != "day":
            return datetime.fromtimestamp(self.zero_s, UTC) if EPOCHS_S[0] < self.zero_s < EPOCHS_S[1] else None
        if SPREADSHEET_DAYS[0] < self.zero < SPREADSHEET_DAYS[1]:
            return datetime(1899, 12, 30) + timedelta(self.zero)
        return datetime.min + timedelta(self.zero - 367) if MATLAB_DAYS[0] < self.zero < MATLAB_DAYS[1] else None


def skips_from_60_to_100(seconds: np.ndarray) -> bool:
    last_digits = seconds % 100
    if last_digits.max() >= 60:
        return False
    return bool(((np.abs(np.diff(seconds) - 40.5) < 0.6) & (last_digits[:-1] > 58.9)).any())


def date_column(layout: Layout, clock: int) -> list[int]:
    """Find the date that goes with a clock that shows only the time of day."""
    if clock not in layout.text_clocks or DATE_TEXT.search(layout.values(clock)[0]):
        return []
    for column in range(layout.width):
        if (cells := layout.values(column)) and DATE_TEXT.fullmatch(cells[0]):
            return [column]
    return []


def clock_candidates(layout: Layout, hints: Hints) -> list[int]:
    if hints.time_column and not hints.rate:
        return [layout.column(hints.time_column)]
    if not layout.header:
        return (layout.numeric if len(layout.numeric) > 3 else []) + layout.text_clocks
    named = [] if hints.rate else names.find_clocks(layout.header)
    return [column for column in named if column in layout.numeric] + ([] if hints.rate else layout.text_clocks)


def advances(values: np.ndarray) -> bool:
    """Whether values mostly rise, however they jitter, tie or wrap."""
    lag = min(3, len(values) // 4 + 1)
    steps = values[lag:] - values[:-lag]
    return bool(np.count_nonzero(steps > 0) > 4 * np.count_nonzero(steps < 0))


def running_clocks(layout: Layout, candidates: list[int], sample: Columns) -> list[Clock]:
    """List the columns that advance, the one with the finest and steadiest steps first."""
    clocks = [Clock(layout, column, sample) for column in candidates]
    running = [clock for clock in clocks if advances(clock.head)]
    if not layout.header:  # a battery, a temperature or a label also rises now and then
        running = [c for c in running if c.text or (c.steps > 0).mean() > 0.3 or c.columns == [0] or c.head[0] > 1e8]
    if not running and any(advances(-clock.head) and (clock.steps < 0).mean() > 0.3 for clock in clocks):
        raise FalldlError("its time runs backwards. Sort the rows oldest first")

    def merit(clock: Clock) -> tuple[bool, bool, float, float, bool]:
        rising = clock.steps[clock.steps > 0]
        steady = np.abs(rising / np.median(rising) - 1) < 0.3
        is_whole = np.mean(clock.steps < -np.ptp(clock.head) / 2) < 0.002  # not only the fraction of a second
        return not clock.is_counter, is_whole, round(np.log(len(rising)), 1), round(steady.mean(), 1), bool(clock.text)

    return sorted(running, key=merit, reverse=True) if len(running) > 1 else running


def wall_clock_beside(clock: Clock, others: list[Clock]) -> tuple[Clock, float] | None:
    """Find another column with a date, and what it reads at the clock's second 0."""
    for other in sorted(others, key=lambda other: not other.text):
        if other.is_counter or not (other.text or other.head[0] > SPREADSHEET_DAYS[0]):
            continue
        try:
            other.settle()
        except FalldlError:
            continue
        lead = (other.read(other.sample) - clock.read(clock.sample))[:100]
        if other.start() and np.isfinite(lead).any() and np.nanmax(np.abs(lead)) < 1e9:
            return other, float(np.nanmedian(lead))
    return None


def no_clock(layout: Layout) -> FalldlError:
    unread = [
        c for c in names.find_clocks(layout.header[: layout.width]) if c not in layout.numeric + layout.text_clocks
    ]
    if odd := [f"{layout.name(c)} reads {layout.values(c)[0][:40]!r}" for c in unread if layout.values(c)]:
        return FalldlError(f"{odd[0]}, which is no time like 2024-05-16 09:30:00.250. Write it so, or set --rate HZ")
    return FalldlError("it has no time column that advances, so its rate is unknown. Set --rate HZ, or --time-column")
