"""Which samples of an endless signal are worth a model's time. The exported C code mirrors this file."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

import numpy as np

from falldl.common.errors import unknown
from falldl.signals.windows import WindowSpec

WIDENING = 4
Kind = Literal["peak", "free_fall", "periodic"]


@dataclass(frozen=True)
class Trigger:
    """Picks the candidates, around which windows are cut. Acceleration alone decides.

    A `peak` reaches `peak_g`, and tops the `guard_s` before it and all of the window after it. Looking ahead is
    free, since the window must be waited for. It keeps a step just before a fall from raising the alarm early,
    while the short guard lets a soft impact count after harder strides.

    Attributes:
        peak_g: The lowest SMV of a peak, at the model's rate.
        guard_s: Seconds before it that a peak must top; at most the window's.
        refractory_s: Seconds after an alarm in which candidates belong to the same fall.
        kind: `free_fall` takes every sample while it is open, and `periodic` one in each `period_s`.
        free_fall_g: An SMV below this opens it,
        open_s: for so long.
    """

    peak_g: float = 1.5
    guard_s: float = 0.5
    refractory_s: float = 5.0
    kind: Kind = "peak"
    free_fall_g: float = 0.85
    open_s: float = 0.1
    period_s: float = 0.5

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise unknown("trigger", str(self.kind), get_args(Kind))

    def guard(self, spec: WindowSpec) -> int:
        return min(round(self.guard_s * spec.rate_hz), spec.before)

    def refractory(self, spec: WindowSpec) -> int:
        return round(self.refractory_s * spec.rate_hz)

    def opening(self, spec: WindowSpec) -> int:
        return min(max(1, round(self.open_s * spec.rate_hz)), spec.before + 1)

    def period(self, spec: WindowSpec) -> int:
        return max(1, round(self.period_s * spec.rate_hz))

    def quiet_s(self, spec: WindowSpec) -> float:
        """Give the time after an alarm in which no other is raised, with half a sample against rounding."""
        return (self.refractory(spec) + 0.5) / spec.rate_hz

    def is_preimpact(self, spec: WindowSpec) -> bool:
        """Whether a model decides before the impact: its window ends at a trigger that waits for no blow."""
        return self.kind != "peak" and not spec.after

    def stored(self) -> dict[str, Any]:
        return dict(list(asdict(self).items())[: 3 if self.kind == "peak" else None])

    def candidates(self, samples: np.ndarray, spec: WindowSpec, first: int = 0) -> np.ndarray:
        """Find the candidates' indices. `first` is the index that the first of these samples has in its stream."""
        if self.kind == "periodic":
            return np.arange(-first % self.period(spec), len(samples), self.period(spec))
        x, y, z = np.asarray(samples, np.float32).T[:3]
        power = x * x + y * y + z * z
        if self.kind == "peak":
            return self.peaks(power, spec)
        lows = np.cumsum(np.pad(power < np.float32(self.free_fall_g**2), (self.opening(spec), 0)))
        return np.flatnonzero(lows[self.opening(spec) :] > lows[: len(power)])

    def peaks(self, power: np.ndarray, spec: WindowSpec) -> np.ndarray:
        """Of equal peaks the first counts."""
        peaks = np.flatnonzero(power >= np.float32(self.peak_g**2))
        padded, guard = np.pad(power, spec.half), self.guard(spec)
        nearest, farthest = 1, max(guard, spec.after)
        while nearest <= farthest and len(peaks):  # in widening steps, so that few peaks are left for the far ones
            distances = np.arange(nearest, min(WIDENING * nearest, farthest + 1))
            height, at = power[peaks, None], peaks[:, None] + spec.half
            tops_later = (height >= padded[at + distances]) | (distances > spec.after)
            tops_earlier = (height > padded[at - distances]) | (distances > guard)
            peaks, nearest = peaks[(tops_later & tops_earlier).all(1)], WIDENING * nearest
        return peaks


def format_version(spec: WindowSpec, trigger: Trigger) -> int:
    """A reader of format 1 ignores the keys that it does not know, and would score such a model wrongly."""
    return 1 if spec.is_centred_acceleration and spec.resampler != "causal" and trigger.kind == "peak" else 2
