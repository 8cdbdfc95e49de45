"""Deciding which columns are the axes and the clock, and refusing where that is unclear."""

import re
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files import names
from falldl.files.cells import is_number
from falldl.files.clock import DATE_TEXT, is_time_text
from falldl.files.gravity import steady_force, units_of
from falldl.files.hints import Hints
from falldl.files.layout import Layout
from falldl.files.names import Axes, Sensor
from falldl.files.rows import Columns
from falldl.signals.windows import smv

NO_GRAVITY = "Falls are told by the change of posture, so export the acceleration with gravity"
SENSOR_COLUMN = re.compile(r"(sensor|device)[ _]?(type|id|name)?")
SENSOR_VALUE = re.compile(r"([\w.]*[_.])?(acc|accel\w*|gyr|gyro\w*|mag|magnet\w*)", re.I)
OTHER_FILE = re.compile(r"(gravity|gyroscope|magnetometer|orientation)(uncalibrated)?", re.I)


def numeric_columns(layout: Layout) -> list[int]:
    return [c for c in range(layout.width) if (cells := layout.values(c)) and np.mean([*map(is_number, cells)]) > 0.5]


def is_text_clock(layout: Layout, column: int) -> bool:
    return bool(cells := layout.values(column)) and is_time_text(cells[0])


def axis_candidates(layout: Layout, hints: Hints, path: Path) -> list[Axes]:
    """List what might be the axes. Without a header they are chosen later, from the numbers."""
    if hints.columns:
        columns = tuple(layout.column(name) for name in hints.columns.split(","))
        if len(set(columns)) != 3 or len(columns) != 3:
            raise FalldlError(f"--columns takes three different columns, such as x,y,z. It has: {layout.listing()}")
        named = names.describe(layout.header, columns)
        return [named if named.sensor is Sensor.LINEAR else named._replace(sensor=Sensor.ACCELEROMETER)]
    found = [axes for axes in names.find_axes(layout.header) if axes.sensor is not Sensor.OTHER]
    if layout.header and not found:
        raise FalldlError(
            f"no accelerometer axes are among its columns ({layout.listing()}). Name them: --columns X,Y,Z"
        )
    if OTHER_FILE.fullmatch(path.name.partition(".")[0]) and all(axes.sensor is Sensor.UNNAMED for axes in found):
        raise FalldlError("its name says that it is not the accelerometer's file. Give that one, or set --columns")
    return found


def sensor_columns(layout: Layout) -> list[int]:
    """Find the columns that say which sensor a row is from, by their name or their values."""
    return [
        column
        for column in range(layout.width)
        if SENSOR_COLUMN.fullmatch(names.words(layout.name(column)))
        or any(SENSOR_VALUE.fullmatch(cell) for cell in layout.values(column))
    ]


def refuse_mixed_sensors(layout: Layout, columns: Columns, seen: dict[int, set[str]]) -> None:
    for column, kinds in seen.items():
        kinds |= {kind.strip() for kind in columns[column].unique().to_pylist()} - {""}
        if len(kinds) > 1:
            raise FalldlError(
                f"its rows mix several sensors (see {layout.name(column)}). Keep one accelerometer's rows"
            )


def clock_candidates(layout: Layout, hints: Hints) -> list[int]:
    if hints.rate:
        return []
    if hints.time_column:
        return [layout.column(hints.time_column)]
    texts, numeric = [c for c in range(layout.width) if is_text_clock(layout, c)], numeric_columns(layout)
    if not layout.header:
        return (numeric[:1] if len(numeric) > 3 else []) + texts
    named = names.find_clocks(layout.header)
    return [column for column in named if column in numeric] + texts


def date_column(layout: Layout, clock: int) -> list[int]:
    """Find the date that goes with a clock that shows only the time of day."""
    if DATE_TEXT.search(layout.values(clock)[0]):
        return []
    return [c for c in range(layout.width) if (cells := layout.values(c)) and DATE_TEXT.fullmatch(cells[0])][:1]


def advances(times: np.ndarray) -> bool:
    steps = np.diff(times)
    return bool((steps > 0).any() and (steps >= 0).mean() > 0.8)


def unnamed_axes(layout: Layout, columns: Columns, clock: list[int]) -> Axes:
    """Take the three columns that are neither a clock, a counter nor the magnitude of the others."""
    left = [column for column in numeric_columns(layout) if column not in clock]
    if len(left) > 3 and advances(columns[left[0]]) and np.ptp(columns[left[0]]) > 0:
        left = left[1:]
    for extra in left if len(left) == 4 else ():
        others = [column for column in left if column != extra]
        if np.isclose(smv(stack(columns, others)), columns[extra], rtol=0.02, atol=0.01).mean() > 0.95:
            return Axes(tuple(others), Sensor.UNNAMED, None)
    if len(left) != 3:
        raise FalldlError(f"it has no header and {layout.width} columns. Number the axes, as in --columns 2,3,4")
    return Axes(tuple(left), Sensor.UNNAMED, None)


def stack(columns: Columns, chosen: tuple[int, ...] | list[int]) -> np.ndarray:
    return np.column_stack([columns[column] for column in chosen])


def choose_axes(layout: Layout, candidates: list[Axes], columns: Columns, rate_hz: float) -> list[Axes]:
    """Choose the axes with gravity, or the linear acceleration and the gravity that sum to them."""
    whole = [axes for axes in candidates if axes.sensor >= Sensor.UNKNOWN]
    if len(whole) > 1:
        whole = [axes for axes in whole if units_of(steady_force(stack(columns, axes.columns), rate_hz))] or whole[:1]
    best = [axes for axes in whole if axes.sensor == max(other.sensor for other in whole)]
    if len(best) > 1:
        options = " or ".join(",".join(map(layout.name, axes.columns)) for axes in best[:3])
        raise FalldlError(f"it holds several accelerometers. Choose one with --columns: {options}")
    linear, gravity = ([axes for axes in candidates if axes.sensor is kind] for kind in (Sensor.LINEAR, Sensor.GRAVITY))
    if best or (linear and gravity):
        return best or [linear[0], gravity[0]]
    found = layout.name((linear or gravity)[0].columns[0])
    raise FalldlError(f"its header ({found}) says that it holds {'no' if linear else 'only'} gravity. {NO_GRAVITY}")
