"""The classic threshold rule: a hard impact, and a new posture after it."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.models.detector import Detector, FitData, keep
from falldl.signals.features.sets import between, final_turn
from falldl.signals.features.statistics import maximum, norm
from falldl.signals.windows import WindowSpec

IMPACTS_G = np.arange(1.5, 5, 0.1)
TURNS = np.radians(np.arange(5, 90, 5))
FEW_ALARMS = 0.02  # of the ADLs: the end of the ROC curve at which a detector is used


class ImpactAndPosture(Detector):
    """The score grows with the impact, and is 0.5 at its limit. Without a new posture it is 0."""

    is_probability = True
    limits: Tensor

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        spec.require_centred_acceleration("The rule")
        if spec.channels != "xyz":
            raise FalldlError("The rule needs three axes to see a posture. Set data.channels: xyz.")

    def signs(self, windows: Tensor) -> Tensor:
        impact = maximum(between(norm(windows), self.spec.rate_hz, -0.5, 0.5))
        return torch.stack([impact, final_turn(windows, self.spec.rate_hz)], 1)

    def learn(self, data: FitData) -> None:
        from sklearn.metrics import roc_auc_score

        impact, turn = self.signs(torch.from_numpy(data.train.x)).numpy().T
        is_fall = data.train.is_fall
        least_turn = max(TURNS, key=lambda limit: roc_auc_score(is_fall, impact * (turn >= limit), max_fpr=FEW_ALARMS))

        def quality(least_impact: float) -> int:
            tp, _, tn, _ = metrics.confusion(is_fall, (impact >= least_impact) & (turn >= least_turn))
            return tp * tn

        keep(self, limits=(max(IMPACTS_G, key=quality), least_turn))

    def steps(self) -> int:
        return self.spec.shape[0] * self.spec.shape[1]

    def forward(self, windows: Tensor) -> Tensor:
        shares = self.signs(windows) / self.limits
        impact, turned = shares[:, 0], shares[:, 1] >= 1
        return impact / (1 + impact) * turned.float()
