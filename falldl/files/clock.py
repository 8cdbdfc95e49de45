"""A time column as seconds from its first row: numbers in any unit, or dates and times as text."""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from falldl.common.errors import FalldlError
from falldl.files.hints import SECONDS_PER
from falldl.signals import grid

TIME_TEXT = (
    r"^\s*(?P<date>|.*?[T _])(?:(?P<hour>\d{1,2}):)?(?P<minute>\d{1,2}):(?P<second>\d{1,2})"
    r"(?:(?P<mark>[.,:])(?P<fraction>\d+))?"
    r"\s*(?P<half>[AaPp][Mm])?\s*(?:Z|UTC|GMT)?(?:(?P<zone_hour>[+-]\d\d):?(?P<zone_minute>\d\d)?)?\s*$"
)
DATE_TEXT = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")
PLAUSIBLE_HZ = (4.0, 4000.0)  # a factor of 1,000, so only one unit fits
MAX_SECONDS = 1e10
RESET_S = 1.0  # a longer step back is a clock that started again


def is_time_text(cell: str) -> bool:
    return bool((match := re.match(TIME_TEXT, cell)) and (match["hour"] or match["fraction"]))


class TextClock:
    """Reads date-times. Only steps matter, so 01/02 needs no locale: the nearest later day is meant."""

    def __init__(self) -> None:
        self.day, self.date_text, self.previous, self.wraps = 0, "", 0.0, 0.0
        self.first_ns: int | None = None
        self.iso = True

    def __call__(self, cells: pa.Array) -> np.ndarray:
        for kind in (pa.timestamp("ns"), pa.timestamp("ns", "UTC")) if self.iso else ():
            try:
                stamps = np.array(cells.cast(kind).cast(pa.int64()))
            except pa.ArrowException:
                continue
            self.first_ns = int(stamps[0]) if self.first_ns is None else self.first_ns
            return (stamps - self.first_ns) / 1e9
        if self.first_ns is not None and self.iso:  # an untidy block after clean ones: go on from the same zero
            day_ns, self.iso = 86_400 * 10**9, False
            self.wraps, self.date_text = (
                -(self.first_ns % day_ns) / 1e9,
                str(np.datetime64(self.first_ns // day_ns, "D")),
            )
        self.iso = False
        return self.by_pattern(cells)

    def by_pattern(self, cells: pa.Array) -> np.ndarray:
        from pyarrow import compute

        parts = compute.extract_regex(cells, TIME_TEXT)
        if parts.null_count:  # rows without a time, which the table reports
            timed, seconds = np.array(parts.is_valid()), np.full(len(cells), np.nan)
            seconds[timed] = self.by_pattern(cells.filter(timed)) if timed.any() else []
            return seconds

        def number(name: str) -> np.ndarray:
            digits = compute.replace_substring_regex(parts.field(name), r"^\+|^$", "0")
            return np.array(digits.cast(pa.float64()))

        def text(name: str) -> np.ndarray:
            return np.array(compute.utf8_upper(parts.field(name)).to_pylist())

        hour, half, digits = number("hour"), text("half"), np.array(compute.utf8_length(parts.field("fraction")))
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "PM"))
        zone = number("zone_hour") * 3600 + np.copysign(number("zone_minute") * 60, number("zone_hour"))
        fraction = number("fraction") / 10.0 ** np.where(text("mark") == ":", np.maximum(digits, 3), digits)
        seconds = hour * 3600 + number("minute") * 60 + number("second") + fraction - zone
        dates = np.char.strip(text("date"), "T _,")
        if not dates[0]:  # no date: the clock wraps at midnight, or each hour if it shows only minutes
            period = 86_400 if text("hour")[0] else 3600
            turns = np.cumsum(np.diff(seconds, prepend=self.previous) < -period / 2) * period + self.wraps
            self.previous, self.wraps = seconds[-1], turns[-1]
            return seconds + turns
        starts = np.flatnonzero(np.r_[True, dates[1:] != dates[:-1]])
        days = [self.day_of(str(dates[start])) for start in starts]
        return seconds + 86_400 * np.repeat(days, np.diff(starts, append=len(dates))) + self.wraps

    def day_of(self, text: str) -> int:
        if self.date_text and text != self.date_text:
            steps = [(new - old).days for old, new in zip(readings(self.date_text), readings(text)) if old and new]
            self.day += min(steps, key=lambda step: (step < 0, abs(step)), default=1)
        self.date_text = text
        return self.day


def readings(text: str) -> list[date | None]:
    """Read a date month first and day first."""
    from dateutil import parser

    try:
        return [parser.parse(text, dayfirst=first and not text[:4].isdigit()).date() for first in (False, True)]
    except (ValueError, OverflowError):
        return [None, None]


def infer_unit(values: np.ndarray, stated: str | None, name: str) -> str:
    """Take the stated unit, else the one that makes the values an epoch, else the one that gives a sensor's rate."""
    if stated:
        return stated
    step = (
        float(np.ptp(values) / (len(values) - 1))
        if (np.diff(values) == 0).mean() > 0.5
        else float(np.median(np.diff(values)))
    )
    if (np.diff(values) == 1).all():
        raise FalldlError(
            f"{name} goes up by 1 a row, so it may count samples and not time. Set --rate, or --time-unit"
        )
    fitting = [
        unit
        for unit, seconds in SECONDS_PER.items()
        if step > 0 and PLAUSIBLE_HZ[0] <= 1 / (step * seconds) < PLAUSIBLE_HZ[1]
    ]
    if "day" in fitting and 2e4 < values[0] < 8e5:  # a spreadsheet's or MATLAB's date
        return "day"
    epochs = [unit for unit in ("s", "ms", "us", "ns") if 9e8 < values[0] * SECONDS_PER[unit] < 2.5e9]
    if unit := next((unit for unit in fitting if unit != "day"), None) or next(iter(epochs), None):
        return unit
    raise FalldlError(f"the unit of {name} is unclear: it steps by {step:.3g}. Set --time-unit, or --rate")


class Timeline:
    """Makes the times of successive blocks usable: starting at 0, going on after a reset, bursts spread out."""

    def __init__(self, rate_hz: float, bursty: bool) -> None:
        self.rate_hz, self.bursty = rate_hz, bursty
        self.offset = self.previous = np.nan
        self.resets = self.untimed = 0
        self.held_samples, self.held_times = np.empty((0, 3), np.float32), np.empty(0)

    def push(self, samples: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not (timed := np.abs(times) < MAX_SECONDS).all():
            samples, times = samples[timed], times[timed]
            self.untimed += int((~timed).sum())
        if not len(times):
            return samples, times
        times = self.without_resets(times)
        if not self.bursty:
            return samples, times
        times = np.maximum.accumulate(np.concatenate([self.held_times, times]))
        samples = np.concatenate([self.held_samples, samples])
        last = grid.burst_starts(times, self.rate_hz)[-1]  # it may go on in the next block
        if len(times) - last > 60 * self.rate_hz:
            raise FalldlError(f"its clock stands still at {times[last]:.0f} s. Set --rate to ignore the clock")
        self.held_samples, self.held_times = samples[last:], times[last:]
        return samples[:last], grid.spread_bursts(times, self.rate_hz)[:last]

    def without_resets(self, times: np.ndarray) -> np.ndarray:
        if np.isnan(self.offset):
            self.offset, self.previous = -times[0], times[0]
        steps, self.previous = np.diff(times, prepend=self.previous), times[-1]
        if not (reset := steps < -RESET_S).any():
            return times + self.offset
        offsets = self.offset + np.cumsum(np.where(reset, 1 / self.rate_hz - steps, 0))
        self.offset, self.resets = offsets[-1], self.resets + int(reset.sum())
        return times + offsets

    def flush(self) -> tuple[np.ndarray, np.ndarray]:
        return self.held_samples, grid.spread_bursts(self.held_times, self.rate_hz)

    def repairs(self) -> Iterator[str]:
        if self.untimed:
            yield f"left out {self.untimed} rows without a time"
        if self.resets:
            yield f"time was counted on where its clock jumps back ({self.resets}×)"
