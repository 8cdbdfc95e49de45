"""Choosing among models, for studies and sweeps alike: cross-validation, and the rule that picks the winner."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from falldl import metrics
from falldl.datasets.windows import Windows
from falldl.models.detector import Detector
from falldl.models.memo import Memo
from falldl.training.config import Config
from falldl.training.fitting.assembly import fit_detector
from falldl.training.fitting.trainer import FitOptions
from falldl.training.splitting.folds import Fold

K = TypeVar("K")
LEAST_LEAD = 0.005  # over the incumbent
FEATURE_BYTES = 256 << 20
TEXT_COLUMNS = ("dataset", "position", "person", "activity", "trial")


class Quality(NamedTuple):
    """Of one candidate, on people that it was not fitted on. The loss breaks ties."""

    score: float
    loss: float = 0.0


def choose(candidates: Mapping[K, Sequence[Quality]], incumbent: K | None = None) -> K:
    """Pick the highest mean score over runs that share their folds. An incumbent stays unless it is clearly behind."""
    scores = {name: np.array([run.score for run in runs]) for name, runs in candidates.items()}
    best = max(candidates, key=lambda name: (scores[name].mean(), -candidates[name][0].loss))
    if incumbent is None:
        return best
    lead = scores[best] - scores[incumbent]
    standard_error = lead.std(ddof=1) / len(lead) ** 0.5 if len(lead) > 1 else 0
    return best if lead.mean() > max(LEAST_LEAD, standard_error) else incumbent


def cross_validate(
    config: Config, folds: Iterable[Fold], options: FitOptions | None = None
) -> Iterator[tuple[Detector, np.recarray]]:
    """Yield each fold's model, with the test predictions of all folds so far."""
    tables = []
    for number, fold in enumerate(folds):
        detector = fit_detector(config, fold, options, workers_memo())
        tables.append(predict(detector, fold.test, number))
        yield detector, np.concatenate(tables).view(np.recarray)


@cache
def workers_memo() -> Memo:
    """A grid of models asks for the same features again and again, so each worker keeps them between its cells."""
    return Memo(FEATURE_BYTES)


def predict(detector: Detector, windows: Windows, fold: int) -> np.recarray:
    columns = {
        "fold": np.full(len(windows), fold),
        "score": detector.score(windows.x, windows.info.person),
        "threshold": np.full(len(windows), detector.threshold),
        "is_fall": windows.is_fall,
    } | {name: windows.info[name].astype(str) for name in TEXT_COLUMNS}
    return np.rec.fromarrays(list(columns.values()), names=list(columns))  # type: ignore[call-overload]


def pooled_scores(rows: np.recarray) -> metrics.Scores:
    """Sum the counts of all folds, so that folds with one class count as they should.

    Scores of different folds' models need not be comparable, so the AUC is the mean over folds
    if each has both classes, and otherwise that of the distances from each fold's threshold.
    """
    pooled = metrics.scores(rows.is_fall, rows.score - rows.threshold.astype(np.float32), 0)
    aucs = [metrics.auc(rows.is_fall[rows.fold == f], rows.score[rows.fold == f]) for f in np.unique(rows.fold)]
    return pooled | ({"auc": float(np.mean(np.array(aucs)))} if aucs and None not in aucs else {})
