"""Scores of a detector, and thresholds. Falls are the positive class."""

from typing import Any

import numpy as np

Scores = dict[str, Any]
HEADLINE = ("sensitivity", "specificity", "gmean", "f1", "auc", "tp", "fn", "tn", "fp")
RATES = ("sensitivity", "specificity", "gmean", "accuracy", "precision", "f1", "youden")


def confusion(is_fall: np.ndarray, alarm: np.ndarray) -> np.ndarray:
    """Count [tp, fn, tn, fp]. For a trial that was tested several times, `alarm` is the share of those that alarmed."""
    fall, alarm = np.asarray(is_fall, bool), np.asarray(alarm)
    tp, fp, falls = alarm[fall].sum(), alarm[~fall].sum(), fall.sum()
    return np.array([tp, falls - tp, len(fall) - falls - fp, fp])


def whole(counts: np.ndarray) -> list[int]:
    """Round [tp, fn, tn, fp] so that each class keeps its size."""
    falls, tp, adls, fp = (round(count) for count in (counts[:2].sum(), counts[0], counts[2:].sum(), counts[3]))
    return [tp, falls - tp, adls - fp, fp]


def rates(counts: np.ndarray) -> dict[str, np.ndarray]:
    """Turn counts of shape (..., 4) into rates, NaN where undefined."""
    tp, fn, tn, fp = np.moveaxis(np.asarray(counts, float), -1, 0)
    with np.errstate(invalid="ignore"):
        sensitivity, specificity = tp / (tp + fn), tn / (tn + fp)
        return {
            "sensitivity": sensitivity,
            "specificity": specificity,
            "gmean": np.sqrt(sensitivity * specificity),
            "accuracy": (tp + tn) / (tp + fn + tn + fp),
            "precision": tp / (tp + fp),
            "f1": 2 * tp / (2 * tp + fp + fn),
            "youden": sensitivity + specificity - 1,
        }


def alarms(score: np.ndarray | float, threshold: float | np.ndarray) -> np.ndarray:
    """Decide in float32, as scores are computed and as a device compares them."""
    with np.errstate(over="ignore"):
        return np.asarray(score, np.float32) >= np.asarray(threshold, np.float32)


def scores(is_fall: np.ndarray, score: np.ndarray, threshold: float | np.ndarray) -> Scores:
    """Score a detector that raises an alarm at `score >= threshold`. Undefined rates are None."""
    return decision_scores(is_fall, alarms(score, threshold), auc(is_fall, score))


def decision_scores(is_fall: np.ndarray, alarm: np.ndarray, area: float | None) -> Scores:
    counts = confusion(is_fall, alarm)
    found = {name: None if np.isnan(value) else float(value) for name, value in rates(counts).items()}
    return found | {"auc": area} | dict(zip(("tp", "fn", "tn", "fp"), whole(counts)))


def errors_by(group: np.ndarray, is_fall: np.ndarray, alarm: np.ndarray) -> list[dict[str, Any]]:
    """Count missed falls and false alarms in each group, the worst first."""
    rows = []
    for name in np.unique(group):
        tp, fn, tn, fp = whole(confusion(is_fall[group == name], alarm[group == name]))
        counts = {"falls": tp + fn, "missed": fn, "adls": tn + fp, "false_alarms": fp}
        rows.append({"name": str(name), **counts, "error_rate": (fn + fp) / (tp + fn + tn + fp)})
    return sorted(rows, key=lambda row: -row["error_rate"])


def has_both_classes(is_fall: np.ndarray) -> bool:
    return bool(np.any(is_fall) and not np.all(is_fall))


def roc(is_fall: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return false positive rate, sensitivity and threshold at each distinct score, highest first."""
    fall, score = np.asarray(is_fall, bool), np.asarray(score, float)
    thresholds = np.unique(score)[::-1]

    def share_reaching(values: np.ndarray) -> np.ndarray:
        return 1 - np.searchsorted(np.sort(values), thresholds) / len(values)

    return share_reaching(score[~fall]), share_reaching(score[fall]), thresholds


def auc(is_fall: np.ndarray, score: np.ndarray) -> float | None:
    if not has_both_classes(is_fall):
        return None
    false_rate, sensitivity, _ = roc(is_fall, score)
    return float(np.trapezoid(np.r_[0, sensitivity], np.r_[0, false_rate]))


def sensitivity_at(is_fall: np.ndarray, score: np.ndarray, specificity: float) -> float:
    false_rate, sensitivity, _ = roc(is_fall, score)
    return float(sensitivity[false_rate <= 1 - specificity + 1e-12].max(initial=0))


def best_threshold(is_fall: np.ndarray, score: np.ndarray) -> float:
    """Find the threshold of highest G, halfway down to the next score."""
    false_rate, sensitivity, thresholds = roc(is_fall, score)
    best = int(np.argmax(sensitivity * (1 - false_rate)))
    highest, *lower = thresholds[best : best + 2]
    return halfway(lower[0], highest) if lower else float(highest)


def halfway(low: float, high: float) -> float:
    """Find a float32 threshold that `high` reaches and `low` does not, with room for rounding on both sides."""
    return max(just_above(low), float(np.float32((float(low) + float(high)) / 2)))


def threshold_for_specificity(adl_scores: np.ndarray, specificity: float) -> float:
    """Find the lowest threshold that leaves this share of ADLs without an alarm."""
    return just_above(np.quantile(adl_scores, specificity, method="inverted_cdf"))


def just_above(score: float) -> float:
    return float(np.nextafter(np.float32(score), np.float32(np.inf)))
