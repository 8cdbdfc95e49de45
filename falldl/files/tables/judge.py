"""Telling from the numbers which columns hold acceleration with gravity."""

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.files.tables.columns import Columns, stack
from falldl.files.tables.layout import Layout
from falldl.files.tables.names import Axes, Sensor
from falldl.signals.gravity import NO_GRAVITY, Force, NoGravity, measure, measured
from falldl.signals.units import UNITS_PER_G
from falldl.signals.windows import smv

SLOW_FROM, SLOW_SHARE = 50, 1e-4  # an accelerometer's noise alone is several times this share of 1 g
MOST_SENSORS = 20  # a full-body suit has 17


class Judge:
    def __init__(self, layout: Layout, sample: Columns, rate_hz: float, hints: Hints) -> None:
        self.layout, self.sample, self.rate_hz, self.offset = layout, sample, rate_hz, hints.offset or 0.0
        given = hints.scale or UNITS_PER_G.get(hints.units or "")
        self.is_scale_given = bool(given)
        self.scales = [given] if given else list(UNITS_PER_G.values())

    def force(self, axes: Axes) -> Force:
        return measure(measured(stack(self.sample, axes.columns)) - self.offset, self.rate_hz)

    def misfit(self, axes: Axes) -> float:
        """Measure how far the size is from 1 g; infinite if it cannot be gravity at all."""
        force, size = self.force(axes), smv(measured(stack(self.sample, axes.columns)) - self.offset)
        fitting = [per_g for per_g in self.scales if force.fits(per_g)]
        return float(np.abs(size / fitting[0] - 1).clip(max=1).mean()) if fitting else np.inf

    def unnamed_axes(self, taken: list[int]) -> Axes:
        """Take three neighbours that are no clock, that vary, and are not the magnitude of the others."""
        left = [column for column in self.layout.numeric if column not in taken]
        if len(left) < 3:
            raise FalldlError("it has no header, and fewer than three columns beside its time. Give x, y and z")
        varying = [column for column in left if self.could_be_axis(column)]
        if len(left) > 3 and not varying:
            raise FalldlError("it has no header, and none of its columns varies as an axis does. Check the file")
        left = varying if len(varying) >= 3 else left
        if len(left) > 3:
            left = [column for at, column in enumerate(left) if not self.is_magnitude(left, at)]
        triples = [Axes(tuple(left[at : at + 3]), Sensor.UNNAMED, None) for at in range(len(left) - 2)]
        if len(left) % 3 == 0:  # sensors side by side
            triples = triples[::3]
        if len(triples) == 1:
            return triples[0]
        # Beside a level axis, a gyroscope's column fits nearly as well as the true third one.
        misfits = {axes: self.misfit(axes) * (1 if left.index(axes.columns[0]) % 3 == 0 else 1.4) for axes in triples}
        fitting = sorted((axes for axes in triples if misfits[axes] < np.inf), key=misfits.__getitem__)
        rivals = [axes for axes in fitting if axes is fitting[0] or not set(axes.columns) & set(fitting[0].columns)]
        if triples and triples[0] not in fitting and not self.is_scale_given and self.is_counts(triples[0]):
            return triples[0]  # which the check of the units refuses, with their likely scale
        if len(rivals) == 1:
            return rivals[0]
        offered = rivals or [axes for axes in triples if set(axes.columns) <= set(varying)]
        options = " or ".join(map(self.flag_for, offered[:3])) or "X,Y,Z"
        raise FalldlError(
            f"it has no header and {self.layout.width} columns. Number the axes, as in --columns {options}"
        )

    def could_be_axis(self, column: int) -> bool:
        """A constant is none, and nor is a large value that hardly moves, as air pressure or the year."""
        values = self.sample[column]
        values = values[np.isfinite(values)]
        if len(values) < 2:
            return True  # it is refused later, as empty
        size = np.abs(values).mean()
        return bool(np.abs(np.diff(values)).mean() > (SLOW_SHARE * size if size > SLOW_FROM else 0))

    def is_magnitude(self, columns: list[int], at: int) -> bool:
        sides = [others for others in (columns[max(0, at - 3) : at], columns[at + 1 : at + 4]) if len(others) == 3]
        own = self.sample[columns[at]]
        return any(
            np.isclose(size := smv(stack(self.sample, others)), own, rtol=0.02, atol=0.01).mean() > 0.95
            and np.nanmedian(size) > 0.5
            for others in sides
        )

    def is_counts(self, axes: Axes) -> bool:
        force = self.force(axes)
        return force.rests and force.rest > 30 and not (measured(stack(self.sample, axes.columns))[:100] % 1).any()

    def is_gravity(self, axes: Axes) -> bool:
        """A filter's estimate of gravity has the same size in every row, which no measurement has."""
        size = smv(measured(stack(self.sample, axes.columns)))
        return len(size) > 20 and size.std() < 0.002 * size.mean() and self.misfit(axes) < 0.02

    def choose(self, candidates: list[Axes]) -> list[Axes]:
        """Choose the axes with gravity, or the linear acceleration and the gravity that sum to them."""
        if len(candidates) > 1:
            candidates = [self.as_measured(axes, candidates) for axes in candidates]
        whole = [axes for axes in candidates if axes.sensor >= Sensor.UNKNOWN]
        linear, gravity = ([a for a in candidates if a.sensor is kind] for kind in (Sensor.LINEAR, Sensor.GRAVITY))
        if len(whole) > 1 or (whole and gravity):
            fitting = [
                a for a in whole if self.misfit(a) < np.inf or (a.sensor is Sensor.ACCELEROMETER and self.is_counts(a))
            ]
            if not fitting and not (linear and gravity):  # which could be added up instead
                fitting = [max(whole, key=lambda axes: axes.sensor)]
            whole = fitting
        best = [axes for axes in whole if axes.sensor == max(other.sensor for other in whole)]
        if len(best) > MOST_SENSORS:
            raise FalldlError("each of its rows holds a whole window of samples. Give one sample a row")
        if len(best) > 1:
            options = " or ".join(self.flag_for(axes) for axes in best[:3])
            raise FalldlError(f"it holds several accelerometers. Choose one with --columns {options}")
        if not best and not gravity and "linear_acceleration" in self.layout.name(linear[0].columns[0]):
            force = self.force(linear[0])  # which in ROS is the name for all of it
            best = linear[:1] if force.rests and force.units == "m/s2" else []
        if best or (linear and gravity):
            return best or [linear[0], gravity[0]]
        found = self.layout.name((linear or gravity)[0].columns[0])
        raise NoGravity(f"its header ({found}) says that it holds {'no' if linear else 'only'} gravity. {NO_GRAVITY}")

    def as_measured(self, axes: Axes, candidates: list[Axes]) -> Axes:
        """Correct a name by the numbers: watches call linear acceleration just that, beside their gravity."""
        if axes.sensor is Sensor.UNKNOWN and self.is_gravity(axes):
            return axes._replace(sensor=Sensor.GRAVITY)
        gravities = [
            a for a in candidates if a.sensor is Sensor.GRAVITY or (a.sensor is Sensor.UNKNOWN and self.is_gravity(a))
        ]
        if axes.sensor < Sensor.UNNAMED or not gravities:
            return axes
        own, gravity = stack(self.sample, axes.columns), stack(self.sample, gravities[0].columns)
        along = np.nansum(own * gravity) / max(float(np.nansum(smv(own) * smv(gravity))), 1e-30)
        force = self.force(axes)
        return axes._replace(sensor=Sensor.LINEAR) if abs(along) < 0.5 or (force.rests and force.rest < 0.5) else axes

    def flag_for(self, axes: Axes) -> str:
        return ",".join(map(self.layout.handle, axes.columns))
