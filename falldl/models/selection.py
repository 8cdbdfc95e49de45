"""Two ways to choose among features."""

import numpy as np

from falldl.common.errors import FalldlError
from falldl.metrics import has_both_classes

MAX_CORRELATION = 0.9
SHORTLIST, CLUSTERS, RANKING_ROWS = 40, 12, 600


def standardised(table: np.ndarray) -> np.ndarray:
    table = table.astype(float)
    return (table - table.mean(0)) / np.maximum(table.std(0), 1e-9)


def correlations(table: np.ndarray) -> np.ndarray:
    scaled = standardised(table)
    return np.abs(scaled.T @ scaled / len(table)).clip(0, 1)


def uncorrelated(table: np.ndarray) -> np.ndarray:
    """IANVS 2020: drop each feature that correlates above 0.9 with one already kept."""
    related = correlations(table) > MAX_CORRELATION
    kept: list[int] = []
    for column in range(table.shape[1]):
        if not related[column, kept].any():
            kept.append(column)
    return np.array(kept)


def rank_and_cluster(table: np.ndarray, is_fall: np.ndarray, seed: int) -> np.ndarray:
    """Santoyo-Ramón 2021: rank single features by a linear SVM, cluster the best, keep each cluster's centre."""
    from scipy.cluster.hierarchy import cut_tree, linkage
    from scipy.spatial.distance import squareform

    if not has_both_classes(is_fall):
        raise FalldlError("model.features: selected ranks features on falls and ADLs. Use another feature set.")
    rng, scaled = np.random.default_rng(seed), standardised(table)
    falls, adls = (rng.permutation(scaled[side])[: RANKING_ROWS // 2] for side in (is_fall, ~is_fall))
    best = np.argsort(-single_feature_accuracy(falls, adls), kind="stable")[:SHORTLIST]
    distance = 1 - correlations(table[:, best])
    cluster = cut_tree(linkage(squareform(distance, checks=False), "average"), CLUSTERS).ravel()
    members = [np.flatnonzero(cluster == number) for number in np.unique(cluster)]
    return np.sort([best[group[distance[np.ix_(group, group)].sum(1).argmin()]] for group in members])


def single_feature_accuracy(falls: np.ndarray, adls: np.ndarray, folds: int = 10) -> np.ndarray:
    """Cross-validate a linear SVM on each column alone."""
    from sklearn.svm import LinearSVC

    table, is_fall = np.concatenate([falls, adls]), np.arange(len(falls) + len(adls)) < len(falls)
    fold, right = np.arange(len(table)) % folds, np.zeros(table.shape[1])
    for held_out in (fold == number for number in range(folds)):
        if held_out.any() and has_both_classes(is_fall[~held_out]):
            for column, values in enumerate(table.T):
                svm = LinearSVC().fit(values[~held_out, None], is_fall[~held_out])
                right[column] += ((values[held_out] * svm.coef_[0] + svm.intercept_ > 0) == is_fall[held_out]).sum()
    return right / len(table)
