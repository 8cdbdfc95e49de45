"""The classic way to decide before the impact: a threshold on vertical speed, once the trunk has tilted."""

from dataclasses import dataclass

import numpy as np

from falldl.signals.trigger import Trigger
from falldl.signals.units import STANDARD_GRAVITY
from falldl.signals.windows import WindowSpec, smv

UPRIGHT_S, NOW_S, LONGEST_DESCENT_S = 0.5, 0.1, 1.0
SPEED, TILT_DEG = 0.3, 25  # m/s and degrees, after Yu, Jang and Xiong 2021


@dataclass
class DescentRule:
    """The score is the speed of descent in m/s, or 0 without the tilt. It is shown the same windows as a model."""

    spec: WindowSpec
    trigger: Trigger
    threshold: float = SPEED

    def score(self, windows: np.ndarray, people: np.ndarray | None = None) -> np.ndarray:
        rate_hz = self.spec.rate_hz
        unloaded = 1 - smv(windows[:, :3], 1)[:, : -round(LONGEST_DESCENT_S * rate_hz) - 1 : -1]
        speed = unloaded.cumsum(1).max(1) * STANDARD_GRAVITY / rate_hz
        return np.where(self.tilt(windows) > np.radians(TILT_DEG), speed, 0).astype(np.float32)

    def tilt(self, windows: np.ndarray) -> np.ndarray:
        """Measure from the window's start: by the gyroscope if there is one, else by the acceleration's direction."""
        upright, now = (max(1, round(seconds * self.spec.rate_hz)) for seconds in (UPRIGHT_S, NOW_S))
        up = unit(windows[:, :3, :upright].mean(2))
        if self.spec.has_gyro:
            return smv(np.cross(windows[:, 3:, upright // 2 :].sum(2), up)) / self.spec.rate_hz
        return np.arccos((up * unit(windows[:, :3, -now:].mean(2))).sum(1).clip(-1, 1))


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (smv(vectors)[:, None] + 1e-6)
