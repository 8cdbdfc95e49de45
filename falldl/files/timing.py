"""Which column is a table's clock, and the rate that it shows."""

from dataclasses import dataclass

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files import choices, names
from falldl.files.clock import TextClock, infer_unit
from falldl.files.hints import SECONDS_PER, Hints
from falldl.files.layout import Layout
from falldl.files.rows import Columns
from falldl.signals import grid
from falldl.signals.units import MAX_RATE_HZ, MIN_RATE_HZ


@dataclass(frozen=True)
class Clock:
    """A numeric time column in `unit`; or, with the unit `text`, a time that a date column may precede."""

    name: str
    columns: list[int]
    unit: str

    @property
    def is_text(self) -> bool:
        return self.unit == "text"


class ClockReader:
    """Reads a clock in seconds, block after block."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.text = clock, TextClock()
        self.origin = np.nan

    def __call__(self, block: Columns) -> np.ndarray:
        cells = [block[column] for column in self.clock.columns]
        if self.clock.is_text:
            from pyarrow import compute

            return self.text(compute.binary_join_element_wise(*cells, " ") if len(cells) > 1 else cells[0])
        if np.isnan(self.origin):  # taken off before scaling, to keep an epoch's last digits
            self.origin = next(iter(cells[0][np.isfinite(cells[0])]), np.nan)
        return (cells[0] - self.origin) * SECONDS_PER[self.clock.unit]


def choose_clock(layout: Layout, hints: Hints, candidates: list[int], sample: Columns) -> Clock | None:
    """Of the columns that advance, take the one with the finest steps."""
    options = {c: TextClock()(sample[c]) if choices.is_text_clock(layout, c) else sample[c] for c in candidates}
    options = {column: times[np.isfinite(times)] for column, times in options.items()}
    running = [column for column, times in options.items() if choices.advances(times)]
    if not running:
        if any(choices.advances(-times) for times in options.values()):
            raise FalldlError("its time runs backwards. Sort the rows oldest first")
        return None
    best = max(running, key=lambda c: (len(np.unique(options[c])), not (np.diff(options[c]) == 1).all()))
    name = layout.name(best)
    if choices.is_text_clock(layout, best):
        return Clock(name, [*choices.date_column(layout, best), best], "text")
    stated = hints.time_unit or names.stated(name, names.TIME_UNIT_PATTERNS)
    return Clock(name, [best], infer_unit(options[best], stated, name))


def measure_rate(clock: Clock, sample: Columns, axis: int) -> tuple[float, bool]:
    """Give the rate of the rows that have a value for `axis`, and whether they come in bursts."""
    times = ClockReader(clock)(sample)
    measured = np.isfinite(times) & np.isfinite(sample[axis])
    times = times[measured if len(np.unique(times[measured])) > 1 else np.isfinite(times)]
    times = np.cumsum(np.diff(times, prepend=times[:1]).clip(0))
    rate = float(f"{grid.mean_rate(times):.4g}") if 0 < times.max(initial=0) < np.inf else 0.0
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise FalldlError(
            f"{clock.name} gives {rate:g} rows a second. If these are epoch counts, export the raw data; "
            "otherwise set --time-unit or --rate"
        )
    return rate, len(grid.burst_starts(times, rate)) < 0.98 * len(times)
