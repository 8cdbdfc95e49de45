"""The threshold of a trained model."""

import numpy as np

from falldl.models.detector import Detector
from falldl.models.networks.network import Network
from falldl.runtime.events import ensure_alarms, threshold_for_budget, trial_scores
from falldl.training.config import Config
from falldl.training.splitting.folds import Fold
from falldl.training.splitting.sources import recordings_of


def set_threshold(detector: Detector, config: Config, fold: Fold) -> None:
    deciding = fold.deciding(config)
    if isinstance(detector, Network):  # any other model has applied its rule as it was fitted
        detector.threshold = detector.eval().choose_threshold(deciding)
    if detector.trigger.kind != "peak" and detector.settings.threshold in ("gmean", "specificity"):
        is_fall, scores = trial_scores(detector, recordings_of(deciding))  # one window would not show a trial's worst
        detector.threshold = detector.threshold if is_fall.all() else detector.threshold_by_rule(is_fall, scores)
    if detector.settings.threshold == "false_alarms":
        budget = detector.settings.false_alarms_per_hour
        detector.threshold = threshold_for_budget(detector, recordings_of(fold.validation), budget)
    if detector.has_threshold_rule:
        detector.caveats = ensure_alarms(detector, deciding if deciding.is_fall.any() else fold.train)
    detector.threshold = float(np.float32(detector.threshold))  # so that it decides alike in any precision
