"""The window around a trigger: one implementation for training, testing and streaming."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from falldl.common.errors import FalldlError

MAX_HALF = 100_000
ACC, ACC_AND_GYRO = ("acc",), ("acc", "gyro")
Resampling = Literal["lowpass", "average", "causal"]


def smv(samples: np.ndarray, axis: int = -1) -> np.ndarray:
    """Compute the signal magnitude vector."""
    if axis == -1:  # several times faster than a sum over a short last axis
        return np.sqrt(np.einsum("...i,...i->...", samples, samples))
    return np.sqrt(np.square(samples).sum(axis))


@dataclass(frozen=True)
class WindowSpec:
    """What a model is shown: some sensors' samples before and after a trigger, and the one at it.

    Attributes:
        half_width_s: Seconds on either side of the trigger. If the sides differ, it becomes the longer.
        rate_hz: Samples per second.
        channels: Each sensor's three axes (`xyz`) or their magnitude (`smv`).
        resampler: How another rate is brought to `rate_hz`. Only `causal` waits for no later sample.
        sensors: `acc` in g, and perhaps then `gyro` in rad/s.
        before_s: Seconds before the trigger; None if both sides are `half_width_s`.
        after_s: Likewise, after it.
    """

    half_width_s: float
    rate_hz: float
    channels: Literal["xyz", "smv"] = "xyz"
    resampler: Resampling = "lowpass"
    sensors: tuple[str, ...] = ACC
    before_s: float | None = None
    after_s: float | None = None

    def __post_init__(self) -> None:
        sides = [self.half_width_s if side is None else side for side in (self.before_s, self.after_s)]
        before_s, after_s = sides if sides[0] != sides[1] else (None, None)
        vars(self).update(half_width_s=max(sides), before_s=before_s, after_s=after_s, sensors=tuple(self.sensors))
        if not (sides[0] > 0 and sides[1] >= 0 and self.rate_hz > 0 and self.half_width_s * self.rate_hz <= MAX_HALF):
            raise FalldlError(
                f"A window of {self} is empty or over {2 * MAX_HALF:,} samples. Change its width or rate."
            )
        if self.channels not in ("xyz", "smv") or self.resampler not in ("lowpass", "average", "causal"):
            raise FalldlError("A window's channels are xyz or smv, and its resampler is lowpass, average or causal.")
        if self.sensors not in (ACC, ACC_AND_GYRO):
            raise FalldlError("A window's sensors are [acc] or [acc, gyro].")

    @property
    def half(self) -> int:
        """The samples of the longer side."""
        return round(self.half_width_s * self.rate_hz)

    @property
    def before(self) -> int:
        return self.half if self.before_s is None else round(self.before_s * self.rate_hz)

    @property
    def after(self) -> int:
        return self.half if self.after_s is None else round(self.after_s * self.rate_hz)

    @property
    def has_gyro(self) -> bool:
        return "gyro" in self.sensors

    @property
    def axes(self) -> int:
        """The columns of the signal that it is cut from."""
        return 3 * len(self.sensors)

    @property
    def shape(self) -> tuple[int, int]:
        return (self.axes if self.channels == "xyz" else len(self.sensors), self.before + self.after + 1)

    @property
    def offsets(self) -> np.ndarray:
        return np.arange(-self.before, self.after + 1)

    @property
    def times(self) -> np.ndarray:
        return self.offsets / self.rate_hz

    @property
    def is_centred_acceleration(self) -> bool:
        return not self.has_gyro and self.before_s is None

    def require_centred_acceleration(self, who: str) -> None:
        if not self.is_centred_acceleration:
            raise FalldlError(
                f"{who} takes acceleration alone, with as much time before the trigger as after it, and not {self}. "
                "Use a network, or leave out data.sensors, data.before_s and data.after_s."
            )

    def stored(self) -> dict[str, Any]:
        """Give its keys; of those that format 1 lacks, none unless one is needed."""
        keys = asdict(self) | {"sensors": list(self.sensors)}
        return dict(list(keys.items())[:4]) if self.is_centred_acceleration else keys

    def cut(self, samples: np.ndarray, centres: np.ndarray | list[int]) -> np.ndarray:
        """Cut (n, channels, length) windows from samples at `rate_hz`. Past the ends the edge repeats."""
        rows = np.asarray(centres, int)[:, None] + self.offsets
        windows = np.asarray(samples, np.float32)[rows.clip(0, len(samples) - 1)].transpose(0, 2, 1)
        if self.channels == "smv":
            windows = np.stack([smv(windows[:, first : first + 3], 1) for first in range(0, self.axes, 3)], 1)
        return np.ascontiguousarray(windows)

    def acceleration(self, windows: np.ndarray) -> np.ndarray:
        return windows[:, : self.shape[0] // len(self.sensors)]

    def checked(self, windows: np.ndarray) -> np.ndarray:
        windows = np.ascontiguousarray(windows, np.float32)
        if windows.shape[1:] != self.shape:
            lacks = " They lack the gyroscope." * (self.has_gyro and windows.shape[1:2] == (self.shape[0] // 2,))
            raise FalldlError(f"The windows have shape {windows.shape}, but {self} needs {('n', *self.shape)}.{lacks}")
        return windows

    def __str__(self) -> str:
        span = f"±{self.half_width_s:g}" if self.before_s is None else f"-{self.before_s:g} to +{self.after_s:g}"
        return f"{span} s of {self.channels}{' with gyroscope' * self.has_gyro} at {self.rate_hz:g} Hz"
