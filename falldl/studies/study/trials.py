"""A cell's predictions with each trial once, also where its protocol tests the same falls in several folds."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from falldl import metrics
from falldl.studies.selection import pooled_scores
from falldl.training.config import Config

REUSING_FALLS = ("adl_kfold", "personal", "generic", "wearer")


@dataclass(frozen=True)
class Trials:
    rows: np.recarray  # each trial's first prediction
    alarm: np.ndarray  # the share of its predictions that alarmed
    auc: float | None

    @classmethod
    def of(cls, predictions: np.recarray, config: Config) -> "Trials":
        reuses = config.data.split in REUSING_FALLS and not config.data.test_dataset
        numbers = trial_numbers(predictions) if reuses else np.arange(len(predictions))
        alarms = np.bincount(numbers, metrics.alarms(predictions.score, predictions.threshold))
        first = predictions[np.unique(numbers, return_index=True)[1]].view(np.recarray)
        return cls(first, alarms / np.bincount(numbers), pooled_scores(predictions)["auc"])

    def scores(self) -> metrics.Scores:
        return metrics.decision_scores(self.rows.is_fall, self.alarm, self.auc)


def trial_numbers(predictions: np.recarray) -> np.ndarray:
    """Older cells name no trial. But a fold that tests a person's falls tests them all, in the same order."""
    before: Counter[tuple] = Counter()
    numbers: dict[object, int] = {}
    found = []
    for row, (is_fall, fold, *whose) in enumerate(predictions[["is_fall", "fold", "person", "position"]].tolist()):
        found.append(numbers.setdefault((*whose, before[fold, *whose]) if is_fall else row, len(numbers)))
        before[fold, *whose] += is_fall
    return np.array(found, int)
