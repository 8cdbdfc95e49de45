"""A gyroscope's unit and axes, checked against how gravity turns. Degrees for radians would be a factor of 57."""

import math
import re
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.signals.grid import usable

DEGREE = math.pi / 180
RADIANS_PER = {"rad/s": 1.0, "deg/s": DEGREE, "mdeg/s": DEGREE / 1000}
UNIT_PATTERNS = {
    "mdeg/s": r"(?<![a-z])m(illi)?\W?(dps|deg|°)",
    "deg/s": r"(?<![a-z])(deg|dps|grad(?![a-z]*ient))|[°º˚]",
    "rad/s": r"(?<![a-z])rad(?!i[uo])",
}
STEP_S, STEPS = 0.1, 10  # a mean over so many steps is mostly gravity
TURNED = 0.25  # radians in those steps; smaller changes are sway
LEAST_TURN, LEAST_MATCH = 0.35, 0.75  # all those changes together, and their correlation with the gyroscope's
MISMATCH = 0.2  # how much better other axes must match
NEAR = 2.5  # a unit fits to within this factor
FASTEST = 75.0  # rad/s: no sensor's range passes 4,000°/s
JUDGED_ROWS = 100_000  # at a time
FIRST_ROWS = 32
AS_GIVEN = np.eye(3)
ARRANGEMENTS = np.array(
    [AS_GIVEN[[*order]] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
)


def radians_per(units: str) -> float:
    """Read `rad/s`, `deg/s` or `mdeg/s` in any spelling, or a number of counts for 1°/s."""
    if named := named_units(str(units)):
        return RADIANS_PER[named]
    if re.fullmatch(r"\d{1,6}(\.\d+)?", str(units)) and float(units):
        return DEGREE / float(units)
    raise FalldlError(
        f"{str(units)[:40]!r} is no unit of a gyroscope. Give rad/s, deg/s, or the counts for 1°/s, such as 16.4."
    )


def named_units(text: str) -> str | None:
    return next((units for units, pattern in UNIT_PATTERNS.items() if re.search(pattern, text.lower())), None)


def is_alive(gyro: np.ndarray) -> bool:
    """A column of zeros, or of any one value, is no gyroscope."""
    parts = (gyro[:FIRST_ROWS], gyro)  # the first nearly always tells
    return bool(len(gyro)) and any((np.fmax.reduce(part) > np.fmin.reduce(part)).all() for part in parts)


def smoothed(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(STEPS // 2, STEPS // 2)], "edge").cumsum(-1)
    return (padded[..., STEPS:] - padded[..., :-STEPS]) / STEPS


class Turning(NamedTuple):
    """How gravity turned, beside how a gyroscope says that it did. Those of several recordings add up.

    Attributes:
        seen: The sum of the squared changes of gravity.
        shared: Their products with the nine changes that each axis would make, if it were any of the three.
        told: The products of those nine with each other.
        fastest: The largest reading.
    """

    seen: float = 0.0
    shared: np.ndarray = np.zeros(9)
    told: np.ndarray = np.zeros((9, 9))
    fastest: float = 0.0

    @classmethod
    def of(cls, rows: np.ndarray, rate_hz: float) -> "Turning":
        """A vector that stands still in the room changes, for the sensor, by its cross product with the turn."""
        rows, step = rows[usable(rows) & np.isfinite(rows).all(1)].astype(float), max(1, round(STEP_S * rate_hz))
        if len(rows) <= (STEPS + 1) * step:
            return cls()
        fastest = float(np.quantile(np.abs(rows[:, 3:]).max(1), 0.998))
        steps = rows[: len(rows) // step * step].reshape(-1, step, 6).mean(1).T
        up, turn = smoothed(steps[:3]), steps[3:] - np.median(steps[3:], 1, keepdims=True)
        up /= np.linalg.norm(up, axis=0) + 1e-9
        about_each = np.cross(up.T, AS_GIVEN[:, None]).transpose(0, 2, 1)
        paths = smoothed(np.cumsum(about_each[:, None] * turn[None, :, None], -1) * step / rate_hz)
        seen, told = (values[..., STEPS:] - values[..., :-STEPS] for values in (up, paths))
        turned = np.linalg.norm(seen, axis=0) > TURNED
        seen, told = seen[:, turned].ravel(), told[..., turned].reshape(9, -1)
        return cls(float(seen @ seen) / STEPS, told @ seen / STEPS, told @ told.T / STEPS, fastest)

    def plus(self, other: "Turning") -> "Turning":
        """A recording whose turns show nothing would only add noise."""
        if other.arrangement is None:
            return self._replace(fastest=max(self.fastest, other.fastest))
        sums = self.seen + other.seen, self.shared + other.shared, self.told + other.told
        return Turning(*sums, max(self.fastest, other.fastest))

    def match(self, arrangements: np.ndarray) -> np.ndarray:
        weights = arrangements.reshape(*arrangements.shape[:-2], 9)
        return weights @ self.shared / np.sqrt(self.seen * (weights @ self.told * weights).sum(-1).clip(0) + 1e-30)

    @property
    def arrangement(self) -> np.ndarray | None:
        """The matrix that takes the gyroscope's axes to the accelerometer's, if the turns show one."""
        best = ARRANGEMENTS[self.match(ARRANGEMENTS).argmax()]
        if self.seen < LEAST_TURN**2 or self.match(best) < LEAST_MATCH:
            return None
        return AS_GIVEN if self.match(AS_GIVEN) > self.match(best) - MISMATCH else best

    @property
    def radians(self) -> float | None:
        """What a reading of 1 is in rad/s, roughly."""
        if (arrangement := self.arrangement) is None:
            return None
        weights = arrangement.ravel()
        return float(weights @ self.shared / (weights @ self.told @ weights))

    def fits(self, radians: float) -> bool:
        return self.fastest * radians < FASTEST and 1 / NEAR < (self.radians or radians) / radians < NEAR

    @property
    def units(self) -> str | None:
        return next((units for units in RADIANS_PER if self.fits(RADIANS_PER[units])), None) if self.radians else None

    def doubts(self, radians: float = 1.0) -> list[str]:
        """Say what is wrong, if a reading of 1 is taken for so many rad/s."""
        found = []
        if not self.fits(radians):
            times = f"{radians / self.radians:.2g} times as fast as gravity does" if self.radians else "impossibly fast"
            found.append(f"in the unit that is stated the gyroscope turns {times}; check it, and set --gyro-units")
        if (arrangement := self.arrangement) is not None and arrangement is not AS_GIVEN:
            axes = ", ".join("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in arrangement)
            found.append(f"the gyroscope's axes disagree with the accelerometer's, whose x, y, z seem to be its {axes}")
        return found
