"""The three-stage detector of Fáñez et al., which adapts Abbate's to each wearer."""

from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field
from torch import nn

from falldl.common.errors import FalldlError
from falldl.datasets.windows import Windows
from falldl.models.detector import Detector, FitData, SearchSpace, keep
from falldl.models.machines.abbate import Abbate, Stage
from falldl.signals.features import impact
from falldl.signals.windows import WindowSpec, smv

DIRECTIONS = ("forward", "backward", "lateral", "vertical", "")


class ThreeStage(Abbate):
    """Peaks by a threshold from the wearer's walking, a filter of their own peaks, a classifier per direction.

    A wearer whose walking was not in the training data gets the population's threshold and no filter.
    """

    class Settings(Detector.Settings):
        classifier: Literal["mlp", "svm"] = "mlp"
        filter: Literal["centroid", "oc_svm", "none"] = "centroid"
        walking_peak_share: float = Field(0.05, gt=0, le=1)

    search_space: ClassVar[SearchSpace] = {
        "model.classifier": ["mlp", "svm"],
        "model.filter": ["centroid", "oc_svm", "none"],
    }
    not_exportable = "it keeps a profile for each wearer and finds a varying number of events in a window"

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        self.profiles, self.filters = nn.Module(), nn.ModuleDict()

    def learn(self, data: FitData) -> None:
        train = data.train
        walks = train[train.info.walking]
        if not len(walks):
            raise FalldlError("three_stage needs ADLs marked as walking. Use a dataset that has them.")
        keep(self.profiles, **{key(""): self.walking_profile(walks)})
        for person in np.unique(walks.info.person):
            keep(self.profiles, **{key(person): self.walking_profile(walks[walks.info.person == person])})
        rows, info = self.labelled_events(train)
        # As in the paper, the general stage learns from people who fell, and so never from the wearer.
        general = np.isin(info.person, train.info.person[train.is_fall])
        groups = {f"{way}_falls": general & (~info.is_fall | (info.direction == way)) for way in DIRECTIONS}
        self.fit_classifiers(rows, info.is_fall, groups, data.seed)
        for person in np.unique(walks.info.person) if self.settings.filter != "none" else ():
            own = rows[(info.person == person) & ~info.is_fall]
            if len(own) >= 2:
                stage = self.new_filter(key(person))
                stage.fit(own, np.zeros(len(own), bool), data.seed)
                keep(stage, radius=stage.scaled(own).norm(dim=1).mean())

    def new_filter(self, name: str) -> Stage:
        self.filters[name] = stage = Stage({"name": "oc_svm", "features": "raw"}, self.spec)
        return stage

    def walking_profile(self, walks: Windows) -> list[float]:
        """Measure mean, deviation and peak threshold, leaving out the repeated edges of short trials."""
        magnitudes = [smv(window, 0) for window in walks.x]
        walking = np.concatenate(
            [impact.smooth(m, self.spec.rate_hz)[np.diff(m, prepend=m[0]) != 0] for m in magnitudes]
        )
        highest = np.sort(walking)[-max(1, min(1000, round(self.settings.walking_peak_share * len(walking)))) :]
        return [walking.mean(), walking.std() + 1e-6, 0.9 * highest.mean()]

    def events(self, window: np.ndarray, person: str) -> tuple[np.ndarray, np.ndarray]:
        mean, std, threshold = getattr(self.profiles, key(person), getattr(self.profiles, key(""))).tolist()
        rate = self.spec.rate_hz
        magnitude = impact.smooth(smv(window, 0), rate)
        peaks = impact.last_peaks(magnitude, rate, threshold)
        rows = [impact.fanez(impact.Around(magnitude, rate, peak), mean, std) for peak in peaks]
        return peaks, np.reshape(rows, (-1, 8))

    def unusual(self, rows: np.ndarray, person: str) -> np.ndarray:
        if key(person) not in self.filters or not len(rows):
            return rows
        stage: Any = self.filters[key(person)]
        if self.settings.filter == "centroid":
            return rows[(stage.scaled(rows).norm(dim=1) > stage.radius).numpy()]
        return rows[stage(rows) > 0]

    def restore(self, arrays: Any) -> None:
        for name in {key.split(".")[1] for key in arrays if key.startswith("filters.")}:
            self.new_filter(name)
        super().restore(arrays)


def key(person: str) -> str:
    """Turn any subject id into a name that torch accepts for a buffer."""
    return f"person_{person.encode().hex()}"
