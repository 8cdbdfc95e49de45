"""Exports of one file for each sensor: which of them to read, and adding gravity from another."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.files.item import Item
from falldl.files.reading import Chunk, Reading
from falldl.files.tables.names import Sensor
from falldl.files.tables.table import Table
from falldl.signals.gravity import NoGravity
from falldl.signals.grid import MAX_BRIDGE_S

# The names that Sensor Logger, phyphox and Empatica give, likeliest first. None stands for any other name.
NAMES = (
    r"total ?acceleration",
    r"accelerometer|acc|raw data",
    r"wristmotion|watch ?(accelerometer|totalacceleration)|accelerometeruncalibrated",
    None,
    r"(watch)?(gravity|gyroscope|magnetometer|orientation|compass|barometer|location|linear accel\w+)\w*|metadata.*"
    r"|annotation|battery\w*|brightness|light|microphone|network|pedometer|heartrate|activity|pressure|proximity"
    r"|bvp|eda|hr|ibi|temp|tags|info|device|time|readme",
)
OTHER_NAME = NAMES.index(None)
MAX_WAITING_ROWS = 1 << 20


@lru_cache(maxsize=1024)
def name_rank(name: str) -> int:
    stem = name.partition(".")[0].lower()
    return next((n for n, pattern in enumerate(NAMES) if pattern and re.fullmatch(pattern, stem)), OTHER_NAME)


def companions_among(files: list[Path]) -> set[Path]:
    """Find the files of an unpacked export that only accompany the accelerometer's own. A watch's does not."""
    known = {file: own for file in files if (own := name_rank(file.name)) != OTHER_NAME and file.suffix != ".zip"}
    recorded = {file: own for file, own in known.items() if own < OTHER_NAME and file.stat().st_size}
    best = min(recorded.values(), default=None)
    wanted = {file for file, own in recorded.items() if own == best or file.name.lower().startswith(("wrist", "watch"))}
    return known.keys() - wanted if wanted else set()


def siblings_of(name: str) -> list[str]:
    """Name the files that would hold, beside Sensor Logger's linear acceleration, the total and the gravity."""
    others = [
        re.sub("(?i)linear accel(erometer|eration)|accelerometer", other, name)
        for other in ("TotalAcceleration", "Gravity")
    ]
    return others if name not in others else []


def open_table(item: Item, hints: Hints) -> Reading:
    """Read a table. Where Sensor Logger has taken gravity out, read or add the file beside it that has it."""
    try:
        return Table(item, hints)
    except NoGravity:
        total, gravity = map(item.sibling, siblings_of(item.name) or ["", ""])
        try:
            if total:
                table = Table(total, hints)
                table.form = f"{total.name} beside it, {table.form}"
                return table
        except FalldlError:  # the app leaves an empty file for a sensor that the phone lacks
            if not gravity:
                raise
        if gravity:
            return WithGravity(item, gravity, hints)
        raise


class WithGravity(Reading):
    def __init__(self, linear: Item, gravity: Item, hints: Hints) -> None:
        nameless = replace(gravity, name="")  # since its name says that it is no acceleration
        try:
            self.gravity = Table(nameless, replace(hints, carry=None), part=Sensor.GRAVITY)
        except FalldlError as error:
            raise FalldlError(f"it holds no gravity, and in {gravity.name} beside it, {error}") from error
        self.linear = Table(linear, hints, self.gravity.scale, Sensor.LINEAR)
        if self.linear.is_stamped != self.gravity.is_stamped:
            raise FalldlError(f"it holds no gravity, and {gravity.name} has no clock like its own. Set --rate HZ")
        self.form, self.carried_cells = f"{self.linear.form}; plus {gravity.name}", self.linear.carried_cells
        self.rate_hz, self.is_stamped, self.is_dated = self.linear.rate_hz, self.linear.is_stamped, self.linear.is_dated

    def start(self) -> datetime | None:
        return self.linear.start()

    def repairs(self) -> list[str]:
        return self.linear.repairs() + self.gravity.repairs()

    def chunks(self) -> Iterator[Chunk]:
        known, known_times = np.empty((0, 3), np.float32), np.empty(0)
        gravity = self.on_one_clock(self.gravity)
        for samples, times in self.on_one_clock(self.linear):
            needed = np.median(times[-9:]) + 1  # not thrown by a stray stamp
            while not (len(known) and np.median(known_times[-9:]) > needed) and (more := next(gravity, None)):
                known = np.concatenate([known[-MAX_WAITING_ROWS:], more[0]])
                known_times = np.append(known_times[-MAX_WAITING_ROWS:], more[1])
            yield samples + read_off(times, known_times, known), times if self.is_stamped else None
            keep = ~(known_times < needed - 60)
            known, known_times = known[keep], known_times[keep]

    def on_one_clock(self, table: Table) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        rows = 0
        for samples, times in table.chunks():
            if not len(samples):
                continue
            if times is None:
                yield samples, (rows + np.arange(len(samples))) / (table.rate_hz or 1)
            else:
                yield samples, times + (table.zero_s - self.linear.zero_s)
            rows += len(samples)


def read_off(times: np.ndarray, known_times: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Interpolate, with NaN where nothing is known nearby."""
    order = np.argsort(known_times, kind="stable")[: np.count_nonzero(~np.isnan(known_times))]
    if not len(order):
        return np.full((len(times), 3), np.nan, np.float32)
    known_times, known = known_times[order], known[order]
    values = np.column_stack([np.interp(times, known_times, axis) for axis in known.T]).astype(np.float32)
    neighbours = (np.searchsorted(known_times, times) + np.array([[-1], [0]])).clip(0, len(order) - 1)
    values[np.abs(known_times[neighbours] - times).min(0) > MAX_BRIDGE_S] = np.nan
    return values
