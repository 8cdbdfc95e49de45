"""The classic threshold rule: a hard impact, and a new posture after it."""

from itertools import product
from typing import Any

import numpy as np
import torch
from torch import Tensor

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.models.detector import Detector, Parts, keep
from falldl.signals.features.sets import between, final_turn
from falldl.signals.features.statistics import maximum, norm
from falldl.signals.windows import WindowSpec

IMPACTS_G = np.arange(1.5, 5, 0.1)
TURNS = np.radians(np.arange(5, 90, 5))


class ImpactAndPosture(Detector):
    """Both limits are those of the best G in training. The score is 0.5 where the weaker sign just reaches its own."""

    limits: Tensor

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        if spec.channels != "xyz":
            raise FalldlError("The rule needs three axes to see a posture. Set data.channels: xyz.")

    def signs(self, windows: Tensor) -> Tensor:
        impact = maximum(between(norm(windows), self.spec.rate_hz, -0.5, 0.5))
        return torch.stack([impact, final_turn(windows, self.spec.rate_hz)], 1)

    def learn(self, parts: Parts) -> None:
        impact, turn = self.signs(torch.from_numpy(parts.train.x)).numpy().T
        is_fall = parts.train.is_fall

        def quality(limits: tuple[float, float]) -> int:
            tp, _, tn, _ = metrics.confusion(is_fall, (impact >= limits[0]) & (turn >= limits[1]))
            return tp * tn

        keep(self, limits=max(product(IMPACTS_G, TURNS), key=quality))

    def steps(self) -> int:
        return self.spec.shape[0] * self.spec.shape[1]

    def forward(self, windows: Tensor) -> Tensor:
        weaker = (self.signs(windows) / self.limits).amin(1)
        return weaker / (1 + weaker)
