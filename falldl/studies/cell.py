"""A cell is one config over its folds."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import append_fields

from falldl.common.errors import FalldlError
from falldl.models.detector import Detector
from falldl.models.networks.network import Network
from falldl.studies.plan import Cell, combinations
from falldl.studies.selection import Quality, choose, cross_validate, pooled_scores, predict, workers_memo
from falldl.studies.store import Stored, check_same_data, read_cell
from falldl.training.fitting.assembly import Experiment, fit_detector
from falldl.training.fitting.results import untrained_caveats
from falldl.training.splitting.folds import Fold, Folds

Fitted = tuple[Detector, dict[str, Any]]  # with the settings that `study.search` chose


@dataclass(frozen=True)
class Outcome:
    """A cell's test predictions, a row each, and what is known of each fold."""

    predictions: np.recarray  # fold, score, threshold, is_fall, and who did what where
    about: dict[str, Any]

    @classmethod
    def load(cls, path: Path) -> "Outcome | None":
        stored = read_cell(path)
        if not stored:
            return None
        rows = stored[0]["predictions"]
        if "trial" not in rows.dtype.names:  # before version 0.4
            rows = append_fields(rows, "trial", np.full(len(rows), ""), usemask=False, asrecarray=True)
        return cls(rows, stored[1])


def run_together(job: tuple[list[Cell], dict[str, str]]) -> list[Stored]:
    """Run cells that have the same training set, with one fit."""
    cells, data_hashes = job
    fitted: dict[str, Fitted] = {}
    return [run_cell(cell, data_hashes, fitted) for cell in cells]


def run_cell(cell: Cell, data_hashes: dict[str, str], fitted: dict[str, Fitted]) -> Stored:
    experiment, started = Experiment(cell.config), time.monotonic()
    folds = experiment.folds
    check_same_data(folds.data_hashes, data_hashes)
    tables, notes, caveats = [], [], experiment.caveats
    for index in range(len(folds)):
        fold, key = folds[index], cell.training_key()
        detector, chosen = fitted[key] if key in fitted else fit_fold(cell, folds, index, fold)
        fitted |= {key: (detector, chosen)} if key else {}
        tables.append(predict(detector, fold.test, index))
        caveats += ["in some folds no fall reached the rule's threshold, so it was lowered"] * len(detector.caveats)
        if isinstance(detector, Network) and untrained_caveats(detector, fold.train):
            caveats.append(f"a fit of {cell} is no better than chance on its own training windows")
        validation = pooled_scores(predict(detector, fold.validation, index)) if len(fold.validation) else {}
        notes.append({"name": fold.name, "chosen": chosen, "size": detector.size(), "validation": validation})
    about = {"folds": notes, "caveats": list(dict.fromkeys(caveats)), "seconds": time.monotonic() - started}
    about |= {"window": str(folds.spec), "positions": folds.positions}
    return {"predictions": np.concatenate(tables)}, about


def fit_fold(cell: Cell, folds: Folds, index: int, fold: Fold) -> Fitted:
    chosen = inner_search(cell, folds, index)
    return fit_detector(cell.config.changed(chosen), fold, memo=workers_memo()), chosen


def inner_search(cell: Cell, folds: Folds, index: int) -> dict[str, Any]:
    """Choose among `study.search` on inner folds of one fold's training and validation trials."""
    if not cell.study.search:
        return {}
    if fixed := [key for key in cell.study.search if not key.startswith(("model.", "trainer."))]:
        raise FalldlError(f"study.search cannot vary {fixed[0]}, only model and trainer keys. Move it to study.grid.")
    inner = [folds.fold(*split) for split in folds.inner(index, cell.study.inner_split, cell.study.inner_folds)]

    candidates, qualities = list(combinations(cell.study.search)), {}
    for number, changes in enumerate(candidates):
        *_, (_, rows) = cross_validate(cell.config.changed(changes), inner)
        qualities[number] = [Quality(pooled_scores(rows)[cell.study.metric] or 0)]
    return candidates[choose(qualities)]
