"""The detector of Abbate et al. 2012: peaks by a state machine, their features, and a classifier."""

from typing import Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from falldl.common.errors import FalldlError
from falldl.datasets.windows import Windows
from falldl.metrics import has_both_classes
from falldl.models.detector import Detector, FitData, SearchSpace, keep
from falldl.models.registry import build
from falldl.signals.features import impact
from falldl.signals.windows import WindowSpec, smv

FALL_PEAK_S = 2.5  # a peak this near the window's centre belongs to the fall


class Stage(nn.Module):
    """A shallow detector on z-scored peak features."""

    mean: Tensor
    std: Tensor

    def __init__(self, model: dict[str, Any], spec: WindowSpec) -> None:
        super().__init__()
        self.model: Any = build(model, spec)

    def fit(self, rows: np.ndarray, is_fall: np.ndarray, seed: int) -> None:
        keep(self, mean=rows.mean(0), std=np.where(rows.std(0) > 1e-6, rows.std(0), 1))
        self.model.fit_vectors(self.scaled(rows).double().numpy(), is_fall, seed)

    def scaled(self, rows: np.ndarray) -> Tensor:
        return (torch.tensor(rows, dtype=torch.float32) - self.mean) / self.std

    def forward(self, rows: np.ndarray) -> np.ndarray:
        return self.model.score_vectors(self.scaled(rows)).numpy()


class Abbate(Detector):
    """A fixed peak threshold, eight features, and a neural network. A window without a peak scores 0."""

    class Settings(Detector.Settings):
        classifier: Literal["mlp", "svm"] = "mlp"
        peak_g: float = Field(3.0, gt=1)

    search_space: ClassVar[SearchSpace] = {"model.classifier": ["mlp", "svm"], "model.peak_g": [2.0, 2.5, 3.0]}
    not_exportable = "its peak state machine finds a varying number of events in a window"

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        spec.require_centred_acceleration("A state machine")
        self.classifiers = nn.ModuleDict()

    def events(self, window: np.ndarray, person: str) -> tuple[np.ndarray, np.ndarray]:
        """Find a window's peaks, and their features."""
        magnitude, rate = smv(window, 0), self.spec.rate_hz
        peaks = impact.last_peaks(magnitude, rate, self.settings.peak_g)
        return peaks, np.reshape([impact.abbate(impact.Around(magnitude, rate, peak)) for peak in peaks], (-1, 8))

    def labelled_events(self, windows: Windows) -> tuple[np.ndarray, np.recarray]:
        """List the peaks of ADLs, and of each fall the one nearest to its impact."""
        rows, sources = [np.empty((0, 8))], []
        for index, (window, info) in enumerate(zip(windows.x, windows.info)):
            peaks, features = self.events(window, info.person)
            if info.is_fall:
                distance = np.abs(peaks - self.spec.half) / self.spec.rate_hz
                features = features[distance <= min(FALL_PEAK_S, distance.min(initial=np.inf))][:1]
            rows.append(features)
            sources += [index] * len(features)
        return np.concatenate(rows), windows[np.array(sources, int)].info

    def new_classifier(self, name: str) -> Stage:
        options = {"alpha": 0.5} if self.settings.classifier == "mlp" else {"c": 3.0}
        self.classifiers[name] = stage = Stage({"name": self.settings.classifier} | options, self.spec)
        return stage

    def fit_classifiers(self, rows: np.ndarray, is_fall: np.ndarray, groups: dict[str, np.ndarray], seed: int) -> None:
        for name, chosen in groups.items():
            if has_both_classes(is_fall[chosen]):
                sides = [np.flatnonzero(chosen & side) for side in (is_fall, ~is_fall)]
                balanced = np.concatenate([np.resize(side, max(map(len, sides))) for side in sides])
                self.new_classifier(name).fit(rows[balanced], is_fall[balanced], seed)
        if not self.classifiers:
            raise FalldlError("No peaks were found in the training falls, or none in the ADLs. Widen the window.")

    def learn(self, data: FitData) -> None:
        rows, info = self.labelled_events(data.train)
        self.fit_classifiers(rows, info.is_fall, {"all_falls": np.ones(len(rows), bool)}, data.seed)

    def unusual(self, rows: np.ndarray, person: str) -> np.ndarray:
        return rows

    def score(self, windows: np.ndarray, people: np.ndarray | None = None) -> np.ndarray:
        scores = np.zeros(len(windows), np.float32)
        for index, window in enumerate(windows):
            person = "" if people is None else people[index]
            rows = self.unusual(self.events(window, person)[1], person)
            if len(rows):
                scores[index] = max(stage(rows).max() for stage in self.classifiers.values())
        return scores

    def restore(self, arrays: Any) -> None:
        for name in {key.split(".")[1] for key in arrays if key.startswith("classifiers.")}:
            self.new_classifier(name)
        super().restore(arrays)
