"""One sensor's samples, and what is known about them."""

import hashlib
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from falldl.common.errors import FalldlError, unknown
from falldl.signals.grid import whole_rows
from falldl.signals.gyro import JUDGED_ROWS, Turning, is_alive, radians_per
from falldl.signals.units import MAX_RATE_HZ as MAX_RATE_HZ
from falldl.signals.units import MIN_RATE_HZ as MIN_RATE_HZ
from falldl.signals.units import STANDARD_GRAVITY as STANDARD_GRAVITY
from falldl.signals.units import UNITS_PER_G, check_rate, parse_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POSITIONS = ("waist", "pocket", "chest", "wrist", "neck", "thigh", "ankle", "head", "bag")
EFFORTS = ("basic", "standard", "sporting")
OLDER_FROM, YOUNGER, OLDER = 60, "under 60", "60 or over"
WEARER = ("age", "age_group", "sex")


@dataclass(frozen=True)
class Activity:
    """What a person did.

    Attributes:
        name: The dataset's own code or word for it.
        is_fall: Whether it is a fall.
        direction: Of a fall: forward, backward, lateral or vertical.
        effort: Of an ADL: basic, standard or sporting (model-labelled after Santoyo-Ramón 2021, Table 10).
        walking: Whether it is level walking.
        near_fall: Whether it is a stumble or a loss of balance that did not end in a fall.
    """

    name: str
    is_fall: bool = False
    direction: str | None = None
    effort: str | None = None
    walking: bool = False
    near_fall: bool = False


@dataclass(frozen=True)
class Segment:
    """One labelled stretch of a continuous recording: samples `start` up to, not including, `stop`."""

    start: int
    stop: int
    activity: Activity


@dataclass(frozen=True, eq=False)
class Recording:
    """One sensor's (n, 3) float32 samples in g, with gravity, on a uniform grid. A gap is NaN.

    Attributes:
        samples: The three axes.
        rate_hz: Samples per second.
        activity: The label of the whole recording, unless it has `segments`.
        subject: Who wore the sensor, if known.
        position: Where it was worn.
        name: What tells it from the dataset's other recordings; by default its file.
        dataset: The dataset it belongs to.
        impact_s: The labelled time of a fall's impact.
        onset_s: The labelled start of a fall.
        up_axis: The axis that reads +1 g upright, such as `-y`.
        segments: The trials of a continuous recording.
        gyro: The rates of turn about the same axes, (n, 3) in rad/s; None without a gyroscope.
        unsure: Spans of seconds in which a diary's fall may lie. Outside a segment, they neither train nor test.
        age: The wearer's, in years.
        age_group: `under 60` or `60 or over`. It follows from `age`, and may be known without it.
        sex: `female` or `male`, as the dataset states it.
    """

    samples: np.ndarray = field(repr=False)
    rate_hz: float
    activity: Activity
    subject: str | None = None
    position: str = "waist"
    name: str = ""
    dataset: str = ""
    impact_s: float | None = None
    onset_s: float | None = None
    up_axis: str | None = None
    segments: tuple[Segment, ...] = ()
    gyro: np.ndarray | None = field(default=None, repr=False)
    unsure: tuple[tuple[float, float], ...] = ()
    age: float | None = None
    age_group: str | None = None
    sex: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", np.ascontiguousarray(self.samples, np.float32))
        if self.samples.ndim != 2 or self.samples.shape[1] != 3 or len(self.samples) < 2:
            raise FalldlError(f"Samples have shape {self.samples.shape}. Give two or more rows of three axes.")
        if self.gyro is not None:
            gyro = np.ascontiguousarray(self.gyro, np.float32)
            fits = gyro.shape == self.samples.shape
            if not fits:  # `dataclasses.replace` has cut the samples, in a program that knows no gyroscope
                warnings.warn("A recording's gyroscope no longer fits its samples, and is left out.", stacklevel=3)
            object.__setattr__(self, "gyro", gyro if fits and is_alive(gyro) else None)
        if self.age is not None:
            object.__setattr__(self, "age_group", OLDER if self.age >= OLDER_FROM else YOUNGER)
        check_rate(self.rate_hz)
        if self.position not in POSITIONS:
            raise unknown("position", self.position, POSITIONS)
        if self.impact_s is not None and not 0 <= self.impact_s <= self.seconds:
            raise FalldlError(
                f"The impact at {self.impact_s:g} s lies outside the recording's {self.seconds:g} s. "
                "Count seconds from the first sample."
            )
        if any(not 0 <= segment.start < segment.stop <= len(self.samples) for segment in self.segments):
            raise FalldlError(f"A labelled segment lies outside the recording's {len(self.samples)} rows.")

    @classmethod
    def from_array(
        cls,
        samples: Any,
        rate_hz: float,
        is_fall: bool = False,
        *,
        units: str = "g",
        activity: str = "",
        gyro: Any = None,
        gyro_units: str | None = None,
        **known: Any,
    ) -> "Recording":
        """Make a recording from (n, 3) samples in g, mg or m/s2. `known` takes the other attributes.

        `gyro_units` is `rad/s` or `deg/s`. Without it, the way that gravity turns must show which.

        Returns:
            The recording, in g and rad/s.

        Raises:
            FalldlError: If a shape, a unit or the position is wrong.

        Examples:
            >>> falldl.Recording.from_array(samples, 100, True, gyro=turns, gyro_units="deg/s", subject="p1")
        """
        if known.get("subject") is not None:
            known["subject"] = str(known["subject"])
        if gyro is not None and np.shape(gyro) != np.shape(samples):
            raise FalldlError(f"The gyroscope has shape {np.shape(gyro)}. Give it the samples' {np.shape(samples)}.")
        label = Activity(activity or ("fall" if is_fall else "adl"), bool(is_fall))
        made = cls(np.asarray(samples, float) / UNITS_PER_G[parse_units(units)], rate_hz, label, gyro=gyro, **known)
        if made.gyro is None:
            return made
        if not (gyro_units := gyro_units or made.turning().units):
            raise FalldlError("The gyroscope's unit does not show in these samples. Set gyro_units to rad/s or deg/s.")
        return replace(made, gyro=made.gyro * radians_per(gyro_units))

    @classmethod
    def of_rows(cls, rows: np.ndarray, *known: Any, **named: Any) -> "Recording":
        """Take three columns in g, and perhaps three more in rad/s."""
        named["gyro"] = rows[:, 3:] if rows.shape[1] > 3 else None
        return cls(rows[:, :3], *known, **named)

    def rows(self, with_gyro: bool) -> np.ndarray:
        """Give the columns that a model takes."""
        if not with_gyro:
            return self.samples
        if self.gyro is None:
            raise FalldlError(f"The model needs a gyroscope, and {self.name or 'a recording'} has none.")
        return whole_rows(np.hstack([self.samples, self.gyro]))

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate_hz

    @cached_property
    def signal_hash(self) -> bytes:
        return hashlib.sha256(self.samples.data).digest()

    @property
    def trials(self) -> tuple[Segment, ...]:
        return self.segments or (Segment(0, len(self.samples), self.activity),)

    def impact_in(self, trial: Segment) -> float | None:
        """Give the labelled impact if it is this trial's. Of several trials, it belongs to the nearest fall."""
        if self.impact_s is None or not self.segments:
            return self.impact_s
        row = self.impact_s * self.rate_hz
        falls = [segment for segment in self.segments if segment.activity.is_fall]
        nearest = min(falls, key=lambda fall: max(fall.start - row, row - fall.stop), default=None)
        return self.impact_s if trial == nearest else None

    def turning(self) -> Turning:
        return (
            Turning()
            if self.gyro is None
            else Turning.of(np.hstack([self.samples[:JUDGED_ROWS], self.gyro[:JUDGED_ROWS]]), self.rate_hz)
        )

    def turned(self, rotation: np.ndarray) -> "Recording":
        """Give what the sensor would have read if it had been mounted otherwise."""
        return replace(self, samples=self.samples @ rotation, gyro=None if self.gyro is None else self.gyro @ rotation)

    def plot(self) -> "Figure":
        """Draw the axes and their magnitude, with the labelled falls and the impact."""
        from falldl.reports import plots

        label = "" if self.segments else self.activity.name
        title = ", ".join(filter(None, [self.name, label, self.subject, self.position]))
        falls = [(s.start / self.rate_hz, s.stop / self.rate_hz) for s in self.segments if s.activity.is_fall]
        return plots.recording(self.samples, self.rate_hz, title, falls, self.impact_s)
