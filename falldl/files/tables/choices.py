"""What the names of columns and files say about the axes, and refusing other sensors' data."""

import re

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.files.tables import names
from falldl.files.tables.layout import Layout
from falldl.files.tables.names import Axes, Sensor
from falldl.signals.gravity import measured
from falldl.signals.windows import smv

OTHER_FILES = {
    "magnetometer": r"\b(magn?|magnet[a-z]*|compass)\b",
    "gyroscope": r"\b(gyro?|gyroscope)\b",
    "gravity sensor": r"^(watch )?gravity$",
    "orientation sensor": r"^(watch )?orientation$",
}
GAUSS = re.compile(r"[(\[]G[)\]]")


def axis_candidates(layout: Layout, hints: Hints, file_name: str, part: Sensor | None = None) -> list[Axes]:
    """List what might be the axes. Without a header they are chosen later, from the numbers."""
    if hints.columns:
        columns = tuple(layout.column(name) for name in hints.columns.split(","))
        if len(set(columns)) != 3 or len(columns) != 3:
            raise FalldlError(f"--columns takes three different columns, such as x,y,z. It has: {layout.listing()}")
        named = names.named_axes(layout.header, columns)
        return [named if named.sensor is Sensor.LINEAR and not part else named._replace(sensor=Sensor.ACCELEROMETER)]
    every = [axes for axes in names.find_axes(layout.header) if max(axes.columns) < layout.width]
    if part is Sensor.GYROSCOPE:
        return [axes._replace(sensor=Sensor.ACCELEROMETER) for axes in (names.find_gyros(layout.header) or every)[:1]]
    found = [axes for axes in every if axes.sensor is not Sensor.OTHER]
    if own := [axes for axes in found if axes.sensor is part]:
        return [own[0]._replace(sensor=Sensor.ACCELEROMETER)]
    if layout.header and not found:
        is_magnetic = any(re.search(r"mag|gauss|[uµμ]t\b", layout.name(axes.columns[0]), re.I) for axes in every)
        raise FalldlError(
            f"no accelerometer axes are among its columns ({layout.listing()}). "
            + "Some are a magnetometer's. " * is_magnetic
            + "Give the accelerometer's file, or name the axes: --columns X,Y,Z"
        )
    if all(axes.sensor is Sensor.UNNAMED for axes in found) and (sensor := other_sensor(file_name)):
        raise FalldlError(
            f"its name says that it is not the accelerometer's file but the {sensor}'s. Give that one, or set --columns"
        )
    return found


def gyro_candidates(layout: Layout, hints: Hints) -> list[tuple[int, ...]]:
    if not (hints.gyro and hints.gyro_columns):
        named = names.find_gyros(layout.header[: layout.width]) if hints.gyro else []
        return [axes.columns for axes in named if set(axes.columns) <= set(layout.numeric)]
    columns = tuple(layout.column(name) for name in hints.gyro_columns.split(","))
    if len(set(columns)) != 3 or len(columns) != 3:
        raise FalldlError(f"--gyro-columns takes three different columns. It has: {layout.listing()}")
    return [columns]


def own_gyro(layout: Layout, gyros: list[tuple[int, ...]], axes: Axes) -> tuple[int, ...]:
    """Of several units' gyroscopes, take the one that is named most like the accelerometer, or else the nearest."""

    def likeness(columns: tuple[int, ...]) -> tuple[int, float]:
        own, other = (set(re.findall(r"[a-z]+|\d+", names.words(layout.name(c[0])))) for c in (columns, axes.columns))
        is_after = min(min(gyro) for gyro in gyros) > min(a.columns[0] for a in [axes, *accelerometers])
        return len(own & other), -abs(columns[0] - axes.columns[0] - (3 if is_after else -3))

    accelerometers = [one for one in names.find_axes(layout.header) if one.sensor is Sensor.ACCELEROMETER]
    return max(gyros, key=likeness, default=())


def likeliest(headers: list[list[str]]) -> list[int]:
    """Find those of several tables whose names are most like an accelerometer's."""
    likeness = [max((axes.sensor for axes in names.find_axes(header)), default=Sensor.OTHER) for header in headers]
    return [at for at, own in enumerate(likeness) if own == max(likeness) > Sensor.OTHER]


def name_words(file_name: str) -> str:
    stem = names.words(file_name.rpartition(".")[0] or file_name)
    return " ".join(re.findall("[a-z]+", stem.replace("uncalibrated", "")))


def says_acceleration(file_name: str) -> bool:
    return bool(re.search(r"\b(acc|imu\b)", name_words(file_name)))


def other_sensor(file_name: str) -> str | None:
    words = name_words(file_name)
    named = next((sensor for sensor, pattern in OTHER_FILES.items() if re.search(pattern, words)), None)
    return named if named and not says_acceleration(file_name) else None


def refuse_gauss(layout: Layout, axes: Axes, samples: np.ndarray, file_name: str) -> None:
    """`X [G]` is gauss as well as g. A field of about 1 G is common indoors, so only an exact 1 passes."""
    name = layout.name(axes.columns[0])
    if axes.sensor is not Sensor.UNNAMED or not GAUSS.search(name) or says_acceleration(file_name):
        return
    size = smv(measured(samples))
    is_polar = "sensor timestamp [ns]" in layout.header  # whose accelerometer is in mg
    if len(size) and (is_polar or not 0.95 < np.median(size) < 1.1):
        raise FalldlError(
            f"{name} looks like a magnetometer in gauss. Give the accelerometer's file, or set --units g if this is it"
        )
