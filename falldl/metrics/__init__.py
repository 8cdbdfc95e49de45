"""Scores, thresholds and intervals."""

from falldl.metrics.confidence import auc_interval, basis, intervals, poisson_interval, rate_interval, share_interval
from falldl.metrics.scoring import (
    RATES,
    Scores,
    alarms,
    auc,
    best_threshold,
    confusion,
    errors_by,
    halfway,
    has_both_classes,
    just_above,
    roc,
    scores,
    sensitivity_at,
    threshold_for_specificity,
)

__all__ = [
    "RATES",
    "Scores",
    "alarms",
    "auc",
    "auc_interval",
    "basis",
    "best_threshold",
    "confusion",
    "errors_by",
    "halfway",
    "has_both_classes",
    "intervals",
    "just_above",
    "poisson_interval",
    "rate_interval",
    "roc",
    "scores",
    "sensitivity_at",
    "share_interval",
    "threshold_for_specificity",
]
