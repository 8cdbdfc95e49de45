"""The majority vote of Santoyo-Ramón 2021, Section 3.2."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor, nn

from falldl import metrics
from falldl.models.detector import Detector, FitData, Rule, keep
from falldl.models.registry import MODELS, build, model_settings
from falldl.signals.features.statistics import quantile

DEFAULT_CANDIDATES = [
    {"name": "oc_knn"},
    {"name": "oc_knn", "metric": "cosine"},
    {"name": "oc_knn", "features": "twelve"},
    {"name": "oc_svm"},
    {"name": "gmm"},
]


class Vote(Detector):
    """Fits every candidate and keeps the three of highest G, or the first three where there are no falls.

    The score is the median of their margins, so it reaches 0 exactly when two of them raise an alarm.
    """

    class Settings(Detector.Settings):
        threshold: Rule = 0.0
        candidates: list[dict[str, Any]] = Field(DEFAULT_CANDIDATES, min_length=3, max_length=200)

        @field_validator("candidates")
        @classmethod
        def check(cls, candidates: list[dict[str, Any]]) -> list[dict[str, Any]]:
            for candidate in candidates:
                model_settings(candidate)
                if MODELS[candidate["name"]].not_exportable:
                    raise ValueError(f"models that score a window alone, which {candidate['name']} does not")
            return candidates

    one_class = True
    chosen: Tensor
    thresholds: Tensor
    spreads: Tensor

    def learn(self, data: FitData) -> None:
        members = [build(candidate, self.spec) for candidate in self.settings.candidates]
        quality, spreads = [], []
        for member in members:
            member.fit(data)
            score = member.score(data.deciding.x)
            quality.append(metrics.scores(data.deciding.is_fall, score, member.threshold)["gmean"] or 0)
            spreads.append(score.std() + 1e-9)
        chosen = np.argsort(np.negative(quality), kind="stable")[:3]
        self.members = nn.ModuleList(members[index] for index in chosen)
        keep(self, chosen=chosen, thresholds=[members[i].threshold for i in chosen], spreads=np.take(spreads, chosen))

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        members = [build(self.settings.candidates[index], self.spec) for index in arrays["chosen"]]
        for number, member in enumerate(members):
            prefix = f"members.{number}."
            member.restore({key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)})
        self.members = nn.ModuleList(members)
        super().restore(arrays)

    def steps(self) -> int:
        return sum(member.steps() for member in self.members if isinstance(member, Detector))

    def forward(self, windows: Tensor) -> Tensor:
        scores = torch.stack([member(windows) for member in self.members], 1)
        return quantile((scores - self.thresholds) / self.spreads, 0.5)
