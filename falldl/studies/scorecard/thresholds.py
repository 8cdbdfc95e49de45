"""A threshold for each left-out dataset, from the scores of the other left-out everyday sets."""

from collections.abc import Mapping

import numpy as np

from falldl.metrics.events import expected_threshold
from falldl.studies.scorecard.streamed import Streamed

MOST_ALARMS = 2000  # of one dataset


class Thresholds:
    """Of one model and seed. `sources` are the everyday sets that may set a threshold."""

    def __init__(self, datasets: Mapping[str, Streamed], sources: set[str]) -> None:
        self.datasets = datasets
        self.scores = {name: one.bursts(MOST_ALARMS).score for name, one in datasets.items() if name in sources}

    def others(self, name: str | None) -> list[str]:
        return [other for other, scores in self.scores.items() if other != name and len(scores) > 1]

    def for_unseen(self, name: str | None, per_day: float) -> float:
        """Give the threshold of a dataset, or with None of data to come. Without other sets, the recipe's own holds."""
        if not (others := self.others(name)):
            return self.datasets[name or next(iter(self.datasets))].threshold
        days = sum(self.datasets[other].recordings.hours.sum() for other in others) / 24
        return expected_threshold(np.concatenate([self.scores[other] for other in others]), per_day * days)
