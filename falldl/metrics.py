"""Scores of a detector, thresholds, and intervals. Falls are the positive class."""

from typing import Any

import numpy as np

Scores = dict[str, Any]
RATES = ("sensitivity", "specificity", "gmean", "accuracy", "precision", "f1", "youden")


def confusion(is_fall: np.ndarray, alarm: np.ndarray) -> np.ndarray:
    """Count [tp, fn, tn, fp]."""
    fall, alarm = np.asarray(is_fall, bool), np.asarray(alarm, bool)
    return np.array([(fall & alarm).sum(), (fall & ~alarm).sum(), (~fall & ~alarm).sum(), (~fall & alarm).sum()])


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


def scores(is_fall: np.ndarray, score: np.ndarray, threshold: float | np.ndarray) -> Scores:
    """Score a detector that raises an alarm at `score >= threshold`. Undefined rates are None."""
    counts = confusion(is_fall, np.asarray(score) >= threshold)
    found = {name: None if np.isnan(value) else float(value) for name, value in rates(counts).items()}
    return found | {"auc": auc(is_fall, score)} | dict(zip(("tp", "fn", "tn", "fp"), counts.tolist()))


def errors_by(group: np.ndarray, is_fall: np.ndarray, alarm: np.ndarray) -> list[dict[str, Any]]:
    """Count missed falls and false alarms in each group, the worst first."""
    rows = []
    for name in np.unique(group):
        tp, fn, tn, fp = confusion(is_fall[group == name], alarm[group == name]).tolist()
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
    return float(thresholds[best : best + 2].mean())


def threshold_for_specificity(adl_scores: np.ndarray, specificity: float) -> float:
    """Find the lowest threshold that leaves this share of ADLs without an alarm."""
    return just_above(np.quantile(adl_scores, specificity, method="inverted_cdf"))


def just_above(score: float) -> float:
    return float(np.nextafter(np.float32(score), np.float32(np.inf)))


def intervals(is_fall: np.ndarray, alarm: np.ndarray, person: np.ndarray) -> dict[str, list[float] | None]:
    """Give 95 % intervals from 2,000 resamplings of whole people; none for a single person."""
    people, member = np.unique(person, return_inverse=True)
    if len(people) < 2:
        return dict.fromkeys(RATES)
    fall, alarm = np.asarray(is_fall, bool), np.asarray(alarm, bool)
    counts = np.zeros((len(people), 4))
    np.add.at(counts, (member, np.where(fall, 0, 2) + (fall != alarm)), 1)
    drawn = np.random.default_rng(0).multinomial(len(people), np.full(len(people), 1 / len(people)), 2000) @ counts
    return {
        name: None if np.isnan(values).all() else np.nanpercentile(values, [2.5, 97.5]).tolist()
        for name, values in rates(drawn).items()
    }


def auc_interval(is_fall: np.ndarray, score: np.ndarray, person: np.ndarray) -> list[float] | None:
    """Give the AUC's 95 % interval from 500 resamplings of whole people."""
    people, member = np.unique(person, return_inverse=True)
    if len(people) < 2 or not has_both_classes(is_fall):
        return None
    levels, rank = np.unique(score, return_inverse=True)
    found = []
    for copies in np.random.default_rng(0).multinomial(len(people), np.full(len(people), 1 / len(people)), 500):
        falls, adls = (np.bincount(rank, copies[member] * side, len(levels)) for side in (is_fall, ~is_fall))
        if falls.any() and adls.any():
            found.append(falls @ (adls.cumsum() - adls / 2) / (falls.sum() * adls.sum()))
    return np.percentile(found, [2.5, 97.5]).tolist()


def poisson_interval(count: int, hours: float) -> list[float]:
    """Give the exact two-sided 95 % interval of a rate per hour."""
    from scipy.special import gammaincinv

    low = gammaincinv(count, 0.025) if count else 0.0
    return [float(low / hours), float(gammaincinv(count + 1, 0.975) / hours)]
