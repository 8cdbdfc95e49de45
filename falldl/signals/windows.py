"""The window around a peak: one implementation for training, testing and streaming."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


def smv(samples: np.ndarray, axis: int = -1) -> np.ndarray:
    """Compute the signal magnitude vector."""
    return np.sqrt(np.square(samples).sum(axis))


@dataclass(frozen=True)
class WindowSpec:
    """What a model is shown: `2 * round(half_width_s * rate_hz) + 1` samples centred on a peak.

    Attributes:
        half_width_s: Seconds on either side of the peak.
        rate_hz: Samples per second.
        channels: Three axes (`xyz`) or their magnitude (`smv`).
        resampler: How another rate is brought to `rate_hz`.
    """

    half_width_s: float
    rate_hz: float
    channels: Literal["xyz", "smv"] = "xyz"
    resampler: Literal["lowpass", "average"] = "lowpass"

    @property
    def half(self) -> int:
        return round(self.half_width_s * self.rate_hz)

    @property
    def shape(self) -> tuple[int, int]:
        return (3 if self.channels == "xyz" else 1, 2 * self.half + 1)

    def cut(self, samples: np.ndarray, centres: np.ndarray | list[int]) -> np.ndarray:
        """Cut (n, channels, length) windows from samples at `rate_hz`. Past the ends the edge repeats."""
        rows = np.asarray(centres, int)[:, None] + np.arange(-self.half, self.half + 1)
        windows = np.asarray(samples, np.float32)[rows.clip(0, len(samples) - 1)].transpose(0, 2, 1)
        return np.ascontiguousarray(windows if self.channels == "xyz" else smv(windows, 1)[:, None])

    def __str__(self) -> str:
        return f"±{self.half_width_s:g} s of {self.channels} at {self.rate_hz:g} Hz"
