"""How often each training window is drawn."""

from collections import Counter

import numpy as np

from falldl.datasets.cues import sources
from falldl.datasets.windows import Windows, in_sets_without_falls
from falldl.runtime.model import Scorer
from falldl.training.config import Data

NEAR_FALL_WEIGHT, LESSER_PEAK_WEIGHT, HELPING_WEIGHT = 3, 0.25, 0.4
MOST_MINED = 50_000  # non-falls scored in an epoch; of more, each epoch takes another sample
HARDEST_SCORE = 0.5  # a negative that scores higher may be mislabelled, and is drawn no more often
REHEARSED_SCORES = (0.003, 0.3)


def draw_chances(info: np.recarray, data: Data) -> np.ndarray | None:
    """Give each window's chance, or None if every window comes once an epoch."""
    if data.balance == "none":
        return None
    weights = by_source(info, data) if data.balance == "sources" else by_dataset(info, data.balance == "activities")
    return weights / weights.sum()


def by_dataset(info: np.recarray, favour_rare: bool) -> np.ndarray:
    """Weigh the classes equally, datasets by the root of their size, and on request rare ADLs and near-falls more.

    Rare kinds of fall get no more: some, such as a slide down a wall, look like sitting down.
    """
    weights = np.ones(len(info))
    if favour_rare:
        weights = root_share(info.dataset, info.activity, info.extra) * np.where(info.near_fall, NEAR_FALL_WEIGHT, 1)
        weights = np.where(info.is_fall, 1, weights * np.where(info.extra, LESSER_PEAK_WEIGHT, 1))
    for dataset, trials in zip(*np.unique(info.dataset[~info.extra], return_counts=True)):
        for side in (info.is_fall, ~info.is_fall):
            group = side & (info.dataset == dataset)
            weights[group] *= np.sqrt(trials) / weights[group].sum() if group.any() else 0
    return weights


def by_source(info: np.recarray, data: Data) -> np.ndarray:
    """Draw half falls, a quarter ADLs recorded beside falls, and a quarter everyday activity.

    Within each, a dataset at one position counts by the root of its size, and so does a recording within it.
    Supporting datasets, and positions that are not tested, count less.
    """
    everyday = in_sets_without_falls(info)
    fall_trials = set(info.trial[info.is_fall])
    before_fall = np.array([trial in fall_trials for trial in info.trial])
    weights = root_share(info.trial, info.is_fall) * np.where(info.near_fall, NEAR_FALL_WEIGHT, 1)
    weights *= np.where(before_fall & info.extra, LESSER_PEAK_WEIGHT, 1)
    for _, source in sources(info):
        for group in (source & info.is_fall, source & ~info.is_fall):
            weights[group] /= np.sqrt(weights[group].sum())
    helping = ~np.isin(info.dataset, data.dataset)
    if data.test_position and "all" not in data.test_position and not data.test_dataset:
        helping |= ~np.isin(info.position, data.test_position)
    weights[helping] *= HELPING_WEIGHT
    kinds = [kind for kind in (everyday, ~everyday & ~info.is_fall) if kind.any()]
    for kind, share in [(info.is_fall, len(kinds) or 1), *((kind, 1) for kind in kinds)]:
        weights[kind] *= share / (weights[kind].sum() or 1)
    return weights


def root_share(*columns: np.ndarray) -> np.ndarray:
    """Weigh rows so that each group of equal ones counts by the root of its size."""
    groups = list(zip(*columns))
    sizes = Counter(groups)
    return np.array([sizes[group] ** -0.5 for group in groups])


def hard_chances(model: Scorer, non_falls: Windows) -> np.ndarray:
    """Favour the windows that a model finds most like falls, without leaving the rest out."""
    hardness = model.score(non_falls.x).astype(float).clip(*REHEARSED_SCORES)
    return hardness / hardness.sum()


def with_hard_negatives(
    chances: np.ndarray | None, windows: Windows, model: Scorer, share: float, rng: np.random.Generator
) -> np.ndarray:
    """Hand a share of the non-falls' chances to those that the model so far scores highest."""
    chances = np.full(len(windows), 1 / len(windows)) if chances is None else chances.copy()
    scored = negative = np.flatnonzero(~windows.is_fall)
    if not len(negative):
        return chances
    if len(negative) > MOST_MINED:
        scored = rng.choice(negative, MOST_MINED, replace=False)
    hardness = model.score(windows.x[scored]).astype(float).clip(1e-9, HARDEST_SCORE)
    handed = share * chances[negative].sum()
    chances[negative] *= 1 - share
    chances[scored] += handed * hardness / hardness.sum()
    return chances / chances.sum()
