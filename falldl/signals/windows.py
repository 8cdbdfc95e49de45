"""The window around a peak: one implementation for training, testing and streaming."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from falldl.common.errors import FalldlError

MAX_HALF = 100_000


def smv(samples: np.ndarray, axis: int = -1) -> np.ndarray:
    """Compute the signal magnitude vector."""
    if axis == -1:  # several times faster than a sum over a short last axis
        return np.sqrt(np.einsum("...i,...i->...", samples, samples))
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

    def __post_init__(self) -> None:
        if not (self.half_width_s > 0 and self.rate_hz > 0 and self.half_width_s * self.rate_hz <= MAX_HALF):
            raise FalldlError(
                f"A window of {self} is empty or over {2 * MAX_HALF:,} samples. Change its width or rate."
            )
        if self.channels not in ("xyz", "smv") or self.resampler not in ("lowpass", "average"):
            raise FalldlError("A window's channels are xyz or smv, and its resampler is lowpass or average.")

    @property
    def half(self) -> int:
        return round(self.half_width_s * self.rate_hz)

    @property
    def shape(self) -> tuple[int, int]:
        return (3 if self.channels == "xyz" else 1, 2 * self.half + 1)

    @property
    def times(self) -> np.ndarray:
        return np.arange(-self.half, self.half + 1) / self.rate_hz

    def cut(self, samples: np.ndarray, centres: np.ndarray | list[int]) -> np.ndarray:
        """Cut (n, channels, length) windows from samples at `rate_hz`. Past the ends the edge repeats."""
        rows = np.asarray(centres, int)[:, None] + np.arange(-self.half, self.half + 1)
        windows = np.asarray(samples, np.float32)[rows.clip(0, len(samples) - 1)].transpose(0, 2, 1)
        return np.ascontiguousarray(windows if self.channels == "xyz" else smv(windows, 1)[:, None])

    def checked(self, windows: np.ndarray) -> np.ndarray:
        windows = np.ascontiguousarray(windows, np.float32)
        if windows.shape[1:] != self.shape:
            raise FalldlError(f"The windows have shape {windows.shape}, but {self} needs {('n', *self.shape)}.")
        return windows

    def __str__(self) -> str:
        return f"±{self.half_width_s:g} s of {self.channels} at {self.rate_hz:g} Hz"
