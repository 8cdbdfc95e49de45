"""Exports of one file for each sensor: which of them to read, and adding gravity or a gyroscope from another."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.following import Follower
from falldl.files.hints import Hints
from falldl.files.item import READ_ERRORS, Item
from falldl.files.reading import Chunk, Reading
from falldl.files.tables.names import Sensor
from falldl.files.tables.scale import Scale
from falldl.files.tables.table import Table
from falldl.signals.gravity import NoGravity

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
ACCELEROMETER = re.compile(
    r"(?<![a-z])(total ?acceleration|linear accel\w+|accel(erometer[a-z]*|eration)?|acc|raw data)(?![a-z])",
    re.I,
)


@lru_cache(maxsize=1024)
def name_rank(name: str) -> int:
    stem = name.partition(".")[0].lower()
    return next((n for n, pattern in enumerate(NAMES) if pattern and re.fullmatch(pattern, stem)), OTHER_NAME)


def companions_among(files: list[Path]) -> set[Path]:
    """Find the files of an unpacked export that only accompany the accelerometer's own. A watch's does not."""
    gyros = {file.with_name(name) for file in files for name in gyro_names(file.name)} & set(files)
    known = {file: own for file in files if (own := name_rank(file.name)) != OTHER_NAME and file.suffix != ".zip"}
    recorded = {file: own for file, own in known.items() if own < OTHER_NAME and file.stat().st_size}
    best = min(recorded.values(), default=None)
    wanted = {file for file, own in recorded.items() if own == best or file.name.lower().startswith(("wrist", "watch"))}
    return gyros | (known.keys() - wanted if wanted else set())


def siblings_of(name: str) -> list[str]:
    """Name the files that would hold, beside Sensor Logger's linear acceleration, the total, gravity and the raw."""
    others = [
        re.sub("(?i)linear accel(erometer|eration)|accelerometer", other, name)
        for other in ("TotalAcceleration", "Gravity", "AccelerometerUncalibrated")
    ]
    return others if name not in others else []


def gyro_names(name: str) -> list[str]:
    """Name the files that would hold the gyroscope, beside an accelerometer's."""
    if not (found := [*ACCELEROMETER.finditer(name)]):
        return []
    words = (spelt(word) for word in ("gyroscope", "gyro", "gyr") for spelt in (str.title, str.lower, str.upper))
    return [name[: found[-1].start()] + word + name[found[-1].end() :] for word in words]


def with_gyro_beside(table: Table) -> Table:
    names = gyro_names(table.item.name) if table.hints.gyro and not table.gyro else []
    if not (item := next(filter(None, map(table.item.sibling, names)), None)):
        return table
    hints = Hints(time_unit=table.hints.time_unit, decimal=table.hints.decimal, encoding=table.hints.encoding)
    try:
        gyro = Table(replace(item, name=""), hints, Scale(1), Sensor.GYROSCOPE)
        if not (table.timeline.clock and gyro.timeline.clock):
            raise FalldlError("there is no clock to join the two files by")
    except (FalldlError, *READ_ERRORS) as error:
        table.no_gyro = f"in {item.name}, {first_line(error).partition('. ')[0]}"
        return table
    table.beside, table.form = (
        Follower(gyro.chunks(), gyro.zero_s - table.zero_s),
        f"{table.form}; gyroscope {item.name}",
    )
    table.gyro_radians = gyro.stated_radians(gyro.axes[0].columns[0])
    return table


def open_table(item: Item, hints: Hints) -> Reading:
    """Read a table. Where Sensor Logger has taken gravity out, read or add the file beside it that has it."""
    try:
        return with_gyro_beside(Table(item, hints))
    except NoGravity:
        total, gravity, raw = map(item.sibling, siblings_of(item.name) or ["", "", ""])
        ways: list[Callable[[], Reading]] = [partial(in_its_place, total, hints)] if total else []
        ways += [partial(WithGravity, item, gravity, hints)] if gravity else []
        # The raw one is in g on an iPhone, and in m/s² on Android.
        ways += [partial(in_its_place, raw, replace(hints, units=u)) for u in (hints.units, "g", "m/s2") if raw]
        if not ways:
            raise
        errors = []
        for way in ways:
            try:
                return way()
            except FalldlError as error:  # the app leaves an empty file for a sensor that the phone lacks
                errors.append(error)
        raise errors[bool(total and gravity)] from None


def in_its_place(item: Item, hints: Hints) -> Reading:
    table = with_gyro_beside(Table(item, hints))
    table.form = f"{item.name} beside it, {table.form}"
    return table


class WithGravity(Reading):
    def __init__(self, linear: Item, gravity: Item, hints: Hints) -> None:
        nameless = replace(gravity, name="")  # since its name says that it is no acceleration
        try:
            self.gravity = Table(nameless, replace(hints, carry=None, gyro=None), part=Sensor.GRAVITY)
        except FalldlError as error:
            raise FalldlError(f"it holds no gravity, and in {gravity.name} beside it, {error}") from error
        self.linear = with_gyro_beside(Table(linear, hints, self.gravity.scale, Sensor.LINEAR))
        self.gyro_radians, self.no_gyro = self.linear.gyro_radians, self.linear.no_gyro
        if self.linear.is_stamped != self.gravity.is_stamped:
            raise FalldlError(f"it holds no gravity, and {gravity.name} has no clock like its own. Set --rate HZ")
        self.form, self.carried_cells = f"{self.linear.form}; plus {gravity.name}", self.linear.carried_cells
        self.rate_hz, self.is_stamped, self.is_dated = self.linear.rate_hz, self.linear.is_stamped, self.linear.is_dated

    def start(self) -> datetime | None:
        return self.linear.start()

    def repairs(self) -> list[str]:
        return self.linear.repairs() + self.gravity.repairs()

    def chunks(self) -> Iterator[Chunk]:
        gravity = Follower(self.on_one_clock(self.gravity))
        for samples, times in self.on_one_clock(self.linear):
            samples[:, :3] += gravity.at(times)
            yield samples, times if self.is_stamped else None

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
