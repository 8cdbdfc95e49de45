"""Choosing among a model's grid values. Each fold chooses alone, since its test subjects validate in the others."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

from falldl.common.errors import FalldlError
from falldl.studies.cell import Outcome
from falldl.studies.plan import Cell
from falldl.studies.selection import Quality, choose

T = TypeVar("T")
REMEDY = "Raise data.validation, move the values to study.search, or name each under study.models"


def rivals(cells: Iterable[tuple[Cell, T]]) -> list[list[tuple[Cell, T]]]:
    """Group the cells that differ only in their model's grid values."""
    groups = defaultdict(list)
    for cell, attached in cells:
        data, seed = cell.config.data, cell.config.seed_everything
        groups[cell.model, cell.protocol, str(data.dataset), str(data.test_dataset), cell.conditions, seed].append(
            (cell, attached)
        )
    return list(groups.values())


def needs_choice(cells: list[Cell]) -> bool:
    """Under a paper's threshold leak the test scores choose, later."""
    return len({cell.settings for cell in cells}) > 1 and "threshold" not in cells[0].config.data.leaks


def check_choices(cells: list[Cell]) -> None:
    for group in rivals((cell, None) for cell in cells):
        first = group[0][0]
        if needs_choice([cell for cell, _ in group]) and not first.config.data.validation:
            raise FalldlError(f"There is no validation data to choose among the settings of {first.model}. {REMEDY}.")


def best_of_each_fold(finished: list[tuple[Cell, Outcome]]) -> list[tuple[Cell, Outcome]]:
    """Piece one outcome together from each fold's best on its own validation subjects."""
    if not needs_choice([cell for cell, _ in finished]):
        return finished
    first, about = finished[0][0], finished[0][1].about
    winners = [best_in_fold(finished, fold) for fold in range(len(about["folds"]))]
    rows = [outcome.predictions[outcome.predictions.fold == fold] for fold, (_, outcome) in enumerate(winners)]
    chosen = {
        "folds": [outcome.about["folds"][fold] for fold, (_, outcome) in enumerate(winners)],
        "settings": "; ".join(name for name, _ in Counter(cell.settings for cell, _ in winners).most_common()),
        "caveats": list(dict.fromkeys(caveat for _, outcome in winners for caveat in outcome.about["caveats"])),
    }
    return [(first, Outcome(np.concatenate(rows).view(np.recarray), about | chosen))]


def best_in_fold(finished: list[tuple[Cell, Outcome]], fold: int) -> tuple[Cell, Outcome]:
    metric, qualities = finished[0][0].study.metric, {}
    for number, (_, outcome) in enumerate(finished):
        name, scores = (outcome.about["folds"][fold][key] for key in ("name", "validation"))
        if scores.get(metric) is None:
            raise FalldlError(f"Fold {name} lacks validation falls or ADLs to choose settings on. {REMEDY}.")
        qualities[number] = [Quality(scores[metric], loss=-(scores["auc"] or 0))]
    return finished[choose(qualities)]
