"""From a stream's scored peaks to alarms, the falls that they catch, and thresholds that keep a budget."""

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from falldl.metrics.confidence import rate_interval
from falldl.metrics.scoring import alarms, halfway, just_above

TOLERANCE_S = 2.0  # an alarm catches a fall if its peak is this near the impact
NEAR = (-TOLERANCE_S, TOLERANCE_S)
TAIL = 20  # a threshold that allows fewer alarms than this is read off a line through the highest ones
SUREST = 1e-7


def alarm_indices(
    times: np.ndarray, scores: np.ndarray, threshold: float, quiet_s: float, last_s: float = -np.inf
) -> list[int]:
    """Pick the peaks that reach the threshold, and come more than `quiet_s` after the last alarm."""
    raised, reaching = [], np.flatnonzero(alarms(scores, threshold))
    for index, time_s in zip(reaching.tolist(), times[reaching].tolist()):
        if time_s - last_s > quiet_s:
            raised.append(index)
            last_s = time_s
    return raised


def catching(alarm_times: np.ndarray, impacts: np.ndarray, reach: tuple[float, float] = NEAR) -> np.ndarray:
    """Give the index of the first alarm that catches each fall, or -1. `reach` is in seconds from the impact."""
    times = np.r_[alarm_times, np.inf]
    first = np.searchsorted(times, impacts + reach[0] - 1e-6)
    return np.where(times[first] <= impacts + reach[1] + 1e-6, first, -1)


def alarm_rate(counts: np.ndarray, spans: np.ndarray, person: np.ndarray) -> tuple[float | None, list[float] | None]:
    """Give the alarms in a unit of `spans`, which are hours or days, and its interval for new people."""
    if not spans.any():
        return None, None
    member = np.unique(person, return_inverse=True)[1]
    return float(counts.sum() / spans.sum()), rate_interval(np.bincount(member, counts), np.bincount(member, spans))


def threshold_within(scores: np.ndarray, allowed: float, count_alarms: Callable[[float], int]) -> float:
    """Find the lowest threshold at which the non-falls with these scores raise at most `allowed` alarms."""
    ranked = np.unique(scores)[::-1]
    rank = bisect_right(ranked, allowed, lo=1, key=lambda score: count_alarms(just_above(score))) - 1
    # Halfway to the next score, so that the rounding of an export does not tip this one over.
    return halfway(ranked[rank], ranked[max(0, rank - 1)])


def expected_threshold(scores: np.ndarray, allowed: float) -> float:
    """Find the threshold that as much new activity is expected to pass `allowed` times. Each score is an alarm.

    The two or three highest scores are mostly luck. The logits of the highest thin out about exponentially,
    and their slope also reaches budgets that the hours are too few to show.
    """
    ranked = np.sort(scores)[::-1].astype(float)
    tail = min(TAIL, len(ranked) - 1)
    counted = threshold_within(ranked, max(allowed, tail), lambda threshold: alarms(ranked, threshold).sum())
    if allowed >= tail:
        return counted
    bounded = ranked[-1] >= 0 and ranked[0] <= 1
    values = logit(ranked) if bounded else ranked
    level = values[tail] + (values[:tail] - values[tail]).mean() * np.log(tail / allowed)
    on_the_line = float(np.float32(1 / (1 + np.exp(-level)) if bounded else level))
    return max(on_the_line, counted)  # among ties the line is flat, and would let them all pass


def logit(scores: np.ndarray) -> np.ndarray:
    scores = scores.clip(SUREST, 1 - SUREST)
    return np.log(scores / (1 - scores))
