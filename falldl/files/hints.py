"""What a user can say about a table in place of letting falldl infer it."""

import codecs
import math
import re
from dataclasses import dataclass
from functools import lru_cache

from falldl.common.errors import FalldlError, unknown
from falldl.signals.gyro import radians_per
from falldl.signals.units import check_rate, parse_units

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "day": 86400.0}
SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@lru_cache(maxsize=64)
def tick_seconds(unit: str) -> float:
    """Read a unit of time, or a multiple or fraction of one: `ms`, `0.1ms`, `1/32768s`."""
    tick = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?)?(?:/([1-9]\d{0,9}))? ?([a-z]+)", unit, re.A)
    if not tick or tick[3] not in SECONDS_PER or not float(tick[1] or 1):
        raise unknown("time unit", unit, SECONDS_PER)
    return float(tick[1] or 1) / int(tick[2] or 1) * SECONDS_PER[tick[3]]


@dataclass
class Hints:
    rate: float | None = None
    units: str | None = None
    columns: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    scale: float | None = None
    offset: float | None = None
    where: list[str] | None = None  # each as COLUMN=VALUE
    gyro_columns: str | None = None
    gyro_units: str | None = None
    gyro: bool | None = None  # whether to read one; no flag sets it
    carry: tuple[str, ...] | None = None  # columns that label the rows; no flag sets it

    def __post_init__(self) -> None:
        if self.rate is not None:
            check_rate(self.rate)
        if self.scale is not None and not 1e-6 <= self.scale <= 1e12:
            raise FalldlError(f"A scale of {self.scale:g} is no number of counts per g. Give one such as 16384.")
        if not math.isfinite(self.offset or 0):
            raise FalldlError("The offset is what an axis reads at 0 g. Give a number such as 512.")
        if self.units and self.units.lower() in ("count", "counts", "raw", "lsb"):
            self.units = None  # the scale says how many make 1 g
        if self.units:
            self.units = parse_units(self.units)
        if self.gyro_units is not None:
            radians_per(self.gyro_units)
        if self.time_unit:
            self.time_unit = self.time_unit.lower().replace("µ", "u").replace("μ", "u")
            tick_seconds(self.time_unit)
        if self.separator:
            self.separator = SEPARATOR_NAMES.get(self.separator.lower(), self.separator)
            if len(self.separator) != 1 or not self.separator.isascii() or self.separator in '"\r\n':
                raise FalldlError(f"{self.separator!r} cannot separate columns. Give one character, tab or space.")
        if self.decimal not in (None, ".", ","):
            raise FalldlError(f"The decimal mark is '.' or ',', not {self.decimal!r}.")
        self.where = [self.where] if isinstance(self.where, str) else self.where
        for condition in self.where or ():
            if "=" not in condition[1:]:
                raise FalldlError(f"--where takes COLUMN=VALUE, as in --where sensor=waist, and not {condition!r}.")
        if (self.skip_rows or 0) < 0:
            raise FalldlError("--skip-rows cannot be negative.")
        try:
            codecs.decode(b"", self.encoding or "utf-8") + ""
        except (LookupError, TypeError):
            raise FalldlError(f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252.") from None
