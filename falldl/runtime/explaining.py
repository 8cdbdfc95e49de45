"""Which part of a window drove its score, by occlusion (Zeiler and Fergus 2014). It works for any model."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from falldl import metrics
from falldl.datasets.windows import Windows
from falldl.runtime.model import Scorer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STRETCHES, WORST_SHOWN = 15, 6  # an odd number, so that a centred peak lies within one


def effects(model: Scorer, window: np.ndarray, person: str) -> np.ndarray:
    """Give what the score loses when each stretch is replaced by a straight line, between the means beside it."""
    length = window.shape[1]
    edges = np.linspace(0, length, min(STRETCHES, length // 2) + 1).round().astype(int)
    variants = np.repeat(window[None], len(edges), 0)
    for variant, (start, stop) in zip(variants[1:], pairwise(edges)):
        before, after = window[:, max(0, 2 * start - stop) : start], window[:, stop : 2 * stop - start]
        ends = [side.mean(1) for side in (before, after) if side.size] or [window.mean(1)]
        variant[:, start:stop] = np.linspace(ends[0], ends[-1], stop - start, axis=1)
    scores = model.score(variants, np.full(len(variants), person, object)).astype(float)
    if ((scores >= 0) & (scores <= 1)).all():  # as odds, or nothing would move a score that is near 0 or 1
        scores = np.log((scores + 1e-7) / (1 - scores + 1e-7))
    scores = np.nan_to_num(scores, posinf=1e6, neginf=-1e6)
    return scores[0] - scores[1:]


def plot_mistakes(model: Scorer, windows: Windows, score: np.ndarray) -> "Figure | None":
    """Draw the mistakes whose scores lie furthest from the threshold; None if there are none."""
    from falldl.reports import plots

    wrong = np.flatnonzero(metrics.alarms(score, model.threshold) != windows.is_fall)
    worst = wrong[np.argsort(-np.abs(score[wrong] - model.threshold))][:WORST_SHOWN]
    if not len(worst):
        return None
    panels, shown = [], windows[worst]
    for info, samples, own in zip(shown.info, shown.spec.acceleration(shown.x), score[worst]):
        kind, name = "missed" if info.is_fall else "false alarm", info.trial.split(":", 2)[2][-45:]
        panels.append((f"{kind}, score {own:.3g}\n{name}", shown.spec.times, samples.T))
    return plots.attributions(panels, np.array([effects(model, *one) for one in zip(shown.x, shown.info.person)]))
