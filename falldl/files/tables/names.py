"""What a header says: which columns are axes of which sensor, which are clocks, and in what units."""

import re
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

UNIT_PATTERNS = {
    "m/s2": r"m\W?/\W?s(ec)?\W{0,2}[2²]|m/s/s|(?<![a-z])m[_ ·*]?p?[_ ]?s\W{0,2}[2²]",
    "mg": r"(?<![a-z])(mg|milli\W?g)(?![a-z])",
    "g": r"[(\[_ ]g'?s?[)\]]?$",
}
TIME_UNIT_PATTERNS = {
    "ns": r"(?<![a-z])n(s|sec|anos?)(?![a-z])|nanos",
    "us": r"(?<![a-z])[uµμ](s|sec)(?![a-z])|micros",
    "ms": r"(?<![a-z])m(s|sec)(?![a-z])|millis",
    "s": r"(?<![a-z])(s|secs?)(?![a-z])|seconds",
}
OTHER_SENSOR = re.compile(
    r"gyr|giro|mag|rotat|orient|euler|quat|angle|angular|compass|^pos|veloc|attitude|bias|field|heading"
    r"|rad/s|deg|°|dps|(?<![a-z])[uµμ]t\b|gauss"
)
WITH_GRAVITY = re.compile(r"total|(incl[a-z]*|with)\W?(g\b|grav)")
WITHOUT_GRAVITY = re.compile(r"lin[eé]a|lin\W?acc|^lacc|user\W?acc|without|free\W?acc|body\W?acc|no\W?grav")
ACCELERATION = re.compile(r"acc|aceler|beschl|force|^ac?$|^gf$")
GYRO = re.compile(
    r"gyr|giro|rotation\W?(rate|speed)|rot\W?rate|ang(ular)?\W?(vel|rate|speed)|drehrate|omega"
    r"|rad/s|deg/s|°/s|dps|^[gw]\W?x\b"
)
NO_GYRO = re.compile(r"bias|drift|offset|covar|acc|/s\W{0,2}[2²]")
OTHER_STEM = re.compile(r"gy|[bmw]")
WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
IN_SECONDS = re.compile(r"[(\[](s|sec|[mnuµμ]s)[)\]][ .\d]*$")
TIME = re.compile(
    r"time|stamp|elapsed|epoch|date|clock|zeit|temps|tiempo|millis|micros|nanos|seconds|^(t|ts|s|sec|secs|ms|us|ns)(\W|_|$)|\.ts?$|^__index"
    r"|" + IN_SECONDS.pattern
)


class Sensor(IntEnum):
    """What three columns hold; a higher one is a better guess at acceleration with gravity."""

    GYROSCOPE = -1  # only as the part that a file is read for
    OTHER = 0
    GRAVITY = 1
    LINEAR = 2
    UNKNOWN = 3
    UNNAMED = 4
    ACCELEROMETER = 5


class Axes(NamedTuple):
    columns: tuple[int, ...]
    sensor: Sensor
    units: str | None


@lru_cache(maxsize=1024)
def words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.translate(WIDE_BRACKETS)).strip(" #%/").lower()


def stated(name: str, patterns: dict[str, str]) -> str | None:
    return next((unit for unit, pattern in patterns.items() if re.search(pattern, words(name))), None)


def classify(name: str, stem: str) -> Sensor:
    text = words(name).replace("_", " ")
    if WITH_GRAVITY.search(text):
        return Sensor.ACCELEROMETER
    if WITHOUT_GRAVITY.search(text):
        return Sensor.LINEAR
    if "grav" in text:
        return Sensor.GRAVITY
    if OTHER_SENSOR.search(text) or OTHER_STEM.fullmatch(stem):
        return Sensor.OTHER
    if ACCELERATION.search(stem):
        return Sensor.ACCELEROMETER
    return Sensor.UNNAMED if stem in ("", "axis", "value") or stated(name, UNIT_PATTERNS) else Sensor.UNKNOWN


def find_axes(header: list[str]) -> list[Axes]:
    """Find every three names that differ only in one letter, x, y and z. That works in any language."""
    return list(axes_in(tuple(header)))


@lru_cache(maxsize=64)  # the files of a study share their header
def axes_in(names: tuple[str, ...]) -> list[Axes]:
    header = list(names)
    found: dict[tuple[int, ...], Axes] = {}
    for aside in (r"[(\[].*", "$"):  # brackets mostly hold a unit, but sometimes the name
        keys = [re.sub(r"[\W_]", "", re.sub(aside, "", name[:200].translate(WIDE_BRACKETS)).lower()) for name in header]
        for columns, stem in triples_among(keys):
            if not IN_SECONDS.search(words(header[columns[0]])):  # each axis may have a clock named after it
                found.setdefault(columns, named_axes(header, columns, stem))
                if is_quaternion(keys, columns) and found[columns].sensor is not Sensor.ACCELEROMETER:
                    found[columns] = found[columns]._replace(sensor=Sensor.OTHER)
    return list(found.values())


def triples_among(keys: list[str]) -> Iterator[tuple[tuple[int, ...], str]]:
    """Give the columns of x, y and z, and the rest of their name."""
    for x, key in enumerate(keys):
        for at in (match.start() for match in re.finditer("x", key)):
            twins = [[i for i, k in enumerate(keys) if k == key[:at] + axis + key[at + 1 :]] for axis in "xyz"]
            if len(twins[0]) == len(twins[1]) == len(twins[2]):
                yield tuple(twin[twins[0].index(x)] for twin in twins), key[:at] + key[at + 1 :]


def is_quaternion(keys: list[str], columns: tuple[int, ...]) -> bool:
    """Whether a w stands beside x, y and z. The three of a quaternion often read about 1."""
    x, y = keys[columns[0]], keys[columns[1]]
    w = "".join(own if own == other else "w" for own, other in zip(x, y))
    return w in keys[max(0, min(columns) - 1) : max(columns) + 2]


def named_axes(header: list[str], columns: tuple[int, ...], stem: str = "") -> Axes:
    name = header[columns[0]] if header else ""
    return Axes(columns, classify(name, stem), stated(name, UNIT_PATTERNS))


def find_gyros(header: list[str]) -> list[Axes]:
    named = ((axes, words(header[axes.columns[0]]).replace("_", " ")) for axes in find_axes(header))
    return [axes for axes, text in named if GYRO.search(text) and not NO_GYRO.search(text)]


def find_clocks(header: list[str]) -> list[int]:
    return [column for column, name in enumerate(header) if TIME.search(words(name))]
