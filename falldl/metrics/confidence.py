"""95 % intervals for people who were not tested.

One person's trials are alike, so they are worth fewer independent ones. Each interval is the exact binomial or
Poisson one for that smaller number (after Korn and Graubard 1998), and so is never narrower than the plain one.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from falldl.metrics.scoring import has_both_classes

Interval = list[float] | None
TAIL = 0.025
# Errors gather in a few people, whom a sample easily lacks. So one more person is allowed for, this far from the rest.
OUTLIER = 0.4
STAND_IN = re.compile(r"[^/]*:")  # a person is `dataset/subject`; a trial without a subject id is `dataset:name`
UNKNOWN_SUBJECTS = "trials without subject ids are taken as independent, so the intervals may be too narrow"


def intervals(is_fall: np.ndarray, alarm: np.ndarray, person: np.ndarray) -> dict[str, Interval]:
    """Give an interval for each rate; none where it rests on a single person. `alarm` is as for `confusion`."""
    fall, share = np.asarray(is_fall, bool), np.asarray(alarm, float)
    right, alarm, person = np.where(fall, share, 1 - share), share > 0, np.unique(person, return_inverse=True)[1]

    def right_among(chosen: np.ndarray) -> Interval:
        return share_interval(right[chosen], person[chosen])

    sensitivity, specificity = right_among(fall), right_among(~fall)
    return {
        "sensitivity": sensitivity,
        "specificity": specificity,
        "gmean": end_by_end(lambda a, b: (a * b) ** 0.5, sensitivity, specificity),
        "accuracy": share_interval(right, person),
        "precision": right_among(alarm),
        "f1": end_by_end(lambda overlap: 2 * overlap / (1 + overlap), right_among(fall | alarm)),
        "youden": end_by_end(lambda a, b: a + b - 1, sensitivity, specificity),
    }


def is_named(person: np.ndarray) -> np.ndarray:
    """Tell people from the trials that stand in for one in splits and intervals."""
    return np.array([not STAND_IN.match(str(name)) for name in person], bool)


def count_people(person: np.ndarray) -> int:
    return int(is_named(np.unique(person)).sum())


def basis(is_fall: np.ndarray, person: np.ndarray) -> dict[str, int]:
    """Count what intervals rest on."""
    return {
        "people": count_people(person),
        "people_with_falls": count_people(person[is_fall]),
        "falls": int(is_fall.sum()),
        "trials_without_subject": int((~is_named(person)).sum()),
    }


def rest_on(scores: Mapping[str, Any]) -> str:
    if not scores.get("trials_without_subject"):
        words = "{falls:,} falls by {people_with_falls:,} of {people:,} people"
    elif scores["people"]:
        words = "{falls:,} falls, from {people:,} people and {trials_without_subject:,} trials without a subject id"
    else:
        words = "{falls:,} falls in {trials_without_subject:,} trials without a subject id"
    return f"rest on {words.format(**scores)}"


def intervals_are_for(scores: Mapping[str, Any]) -> str:
    return "new trials" if scores.get("trials_without_subject") else "new people"


def end_by_end(rising: Callable[..., float], *parts: Interval) -> Interval:
    known = [part for part in parts if part]
    return [rising(*ends) for ends in zip(*known)] if len(known) == len(parts) else None


def auc_interval(is_fall: np.ndarray, score: np.ndarray, person: np.ndarray) -> Interval:
    """The AUC is the mean share of ADLs that a fall tops, and the reverse: span the intervals of both."""
    if not has_both_classes(is_fall):
        return None
    falls, adls = score[is_fall], score[~is_fall]
    by_fall = share_interval(share_below(falls, adls), person[is_fall])
    by_adl = share_interval(1 - share_below(adls, falls), person[~is_fall])
    return [min(by_fall[0], by_adl[0]), max(by_fall[1], by_adl[1])] if by_fall and by_adl else None


def share_below(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    ranked = np.sort(others)
    return (np.searchsorted(ranked, values, "left") + np.searchsorted(ranked, values, "right")) / (2 * len(ranked))


def share_interval(hit: np.ndarray, person: np.ndarray, weight: np.ndarray | None = None) -> Interval:
    """Give the interval of the mean of `hit`, which runs from 0 to 1 for each trial."""
    from scipy.special import betaincinv

    people, member = np.unique(person, return_inverse=True)
    if len(people) < 2:
        return None
    weight = np.full(len(hit), 1 / len(hit)) if weight is None else weight / weight.sum()
    share = float(np.average(hit, weights=weight))
    seen = variance_between(np.bincount(member, weight * (hit - share))) * student(len(people))
    shift = OUTLIER / len(people)
    error = min(min(share, 1 - share) + shift, 0.5)
    worth = error * (1 - error) / (seen + shift**2)
    as_people, as_trials = 1 / np.square(np.bincount(member, weight)).sum(), 1 / np.square(weight).sum()
    trials = np.clip(worth, as_people, as_trials)
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, TAIL) if hits > 1e-9 else 0
    high = betaincinv(hits + 1, misses, 1 - TAIL) if misses > 1e-9 else 1
    return [float(low), float(high)]


def rate_interval(counts: np.ndarray, hours: np.ndarray) -> list[float]:
    """Give the interval of a rate per hour from each person's count and hours. One person's is the plain one."""
    total, widening = counts.sum(), 1.0
    if len(counts) > 1 and total:
        spread = variance_between(counts - hours * total / hours.sum()) / total
        widening = max(1, spread * student(len(counts)))
    return poisson_interval(total / widening, hours.sum() / widening)


def variance_between(residuals: np.ndarray) -> float:
    """Estimate the variance of a total from how far each person's part lies from what was expected."""
    return float(np.square(residuals).sum() * len(residuals) / (len(residuals) - 1))


def student(people: int) -> float:
    """How much larger a variance must be taken when it is estimated from so few people."""
    from scipy.special import ndtri, stdtrit

    return float(stdtrit(people - 1, TAIL) / ndtri(TAIL)) ** 2


def poisson_interval(count: float, hours: float) -> list[float]:
    """Give the exact interval of a rate per hour."""
    from scipy.special import gammaincinv

    low = gammaincinv(count, TAIL) if count else 0.0
    return [float(low / hours), float(gammaincinv(count + 1, 1 - TAIL) / hours)]


def calibration_bins(is_fall: np.ndarray, score: np.ndarray, count: int = 10) -> list[dict[str, Any]]:
    """Give the share of falls among trials of like score. Its Wilson interval takes the trials as independent."""
    from scipy.stats import binomtest

    place, rows = np.minimum((score * count).astype(int), count - 1), []
    for number in np.unique(place):
        falls, trials = int(is_fall[place == number].sum()), int((place == number).sum())
        low, high = binomtest(falls, trials).proportion_ci(method="wilson")
        found = {"mean_score": float(score[place == number].mean()), "share_of_falls": falls / trials}
        rows.append(found | {"low": float(low), "high": float(high), "trials": trials})
    return rows
