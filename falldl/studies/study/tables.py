"""A study's predictions, summed up by fold, cell, condition, subject and activity."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from falldl import metrics
from falldl.common.files import to_json
from falldl.datasets.people import by_age_and_sex
from falldl.studies.cell import Outcome
from falldl.studies.plan import Cell
from falldl.studies.selection import pooled_scores
from falldl.studies.study.statistics import paired
from falldl.studies.study.trials import Trials
from falldl.training.splitting.folds import LEAKS

Row = dict[str, Any]
CONDITION = ("model", "protocol", "train", "variant", "test", "position")
AVERAGED = ("gmean", "sensitivity", "specificity", "f1", "auc", "gmean_low", "gmean_high", "validation", "size")


class Tables:
    """Collects rows cell by cell, so that no more than one cell's predictions are in memory."""

    def __init__(self) -> None:
        self.folds: list[Row] = []
        self.cells: list[Row] = []
        self.subjects: list[Row] = []
        self.activities: list[Row] = []
        self.groups: list[Row] = []
        self.wearer_folds: list[Row] = []
        self.metric = "gmean"

    def add(self, cell: Cell, outcome: Outcome) -> None:
        self.metric, notes, everything = cell.study.metric, outcome.about["folds"], outcome.predictions
        data = cell.config.data
        apart = bool(data.test_dataset) or len(data.dataset) == 1
        tested = everything.dataset if apart else np.full(len(everything), "+".join(data.dataset))
        for test, position in sorted(set(zip(tested.tolist(), everything.position.tolist()))):
            rows = everything[(tested == test) & (everything.position == position)]
            key = identify(cell, outcome, test, position)
            for number in np.unique(rows.fold):
                chosen = notes[number]["chosen"]
                fold = {"fold": notes[number]["name"]} | pooled_scores(rows[rows.fold == number])
                self.folds.append(key | fold | ({"chosen": to_json(chosen, None)} if chosen else {}))
                if data.split in ("personal", "generic"):
                    wearer = {"wearer": fold["fold"].rpartition(" ")[0], "leaks": "+".join(data.leaks)}
                    self.wearer_folds.append(key | fold | wearer | {"split": data.split})
            trials = Trials.of(rows, cell.config)
            self.cells.append(key | self.summarise(trials, outcome))
            for person in np.unique(rows.person):
                own = rows[rows.person == person]
                if metrics.has_both_classes(own.is_fall):
                    score = Trials.of(own, cell.config).scores()[self.metric]
                    self.subjects.append(key | {"subject": str(person), self.metric: score})
            errors = metrics.errors_by(trials.rows.activity, trials.rows.is_fall, trials.alarm)
            self.activities += [key | row for row in errors]
            groups = by_age_and_sex(test.split("+"), trials.rows.person, trials.rows.is_fall, trials.alarm)
            self.groups += [key | row for row in groups]

    def summarise(self, trials: Trials, outcome: Outcome) -> Row:
        is_fall, person = trials.rows.is_fall, trials.rows.person
        bounds, basis = metrics.intervals(is_fall, trials.alarm, person), metrics.basis(is_fall, person)
        limits = {
            f"{name}_{end}": value
            for name in ("sensitivity", "specificity", "gmean")
            for end, value in zip(("low", "high"), bounds[name] or (None, None))
        }
        notes, about = outcome.about["folds"], outcome.about
        return {
            **trials.scores(),
            **limits,
            **basis,
            "validation": mean(note["validation"].get(self.metric) for note in notes),
            "size": round(np.mean([note["size"] for note in notes])),
            "folds": len(notes),
            "window": about["window"],
            "seconds": round(about["seconds"], 1),
            "caveats": "; ".join(about["caveats"] + [metrics.UNKNOWN_SUBJECTS] * bool(basis["trials_without_subject"])),
        }

    def wearers(self) -> list[Row]:
        """Medrano 2016: for each wearer, personal against generic training, paired by fold."""
        rows = []
        for folds in grouped(self.wearer_folds, ("model", "settings", "leaks", "wearer")):
            personal, generic = (
                {f"{row['seed']} {row['fold']}": row[self.metric] for row in folds if row["split"] == split}
                for split in ("personal", "generic")
            )
            if personal and generic:
                means = {"personal": mean(personal.values()), "generic": mean(generic.values())}
                key = {name: folds[0][name] for name in ("model", "settings", "leaks", "wearer")}
                rows.append(key | means | {"wilcoxon_p": paired(personal, generic)["wilcoxon_p"]})
        return rows

    def headline(self) -> list[Row]:
        """Average each condition over seeds. A paper's protocol keeps the settings that did best on its test."""
        best = []
        for candidates in grouped(self.cells, CONDITION):
            peeks = LEAKS["threshold"] in candidates[0]["caveats"]
            means = [over_seeds(seeds) for seeds in (grouped(candidates, ("settings",)) if peeks else [candidates])]
            best.append(max(means, key=lambda row: row[self.metric] or 0))
        return best


def over_seeds(rows: list[Row]) -> Row:
    def merged(key: str) -> str:
        return "; ".join(dict.fromkeys(part for row in rows for part in row[key].split("; ") if part))

    return (
        {key: rows[0][key] for key in CONDITION}
        | {key: merged(key) for key in ("settings", "caveats")}
        | {key: mean(row[key] for row in rows) for key in AVERAGED}
        | {"size": round(np.mean([row["size"] for row in rows])), "seeds": len(rows)}
        | {
            key: min(row[key] for row in rows)
            for key in ("people", "people_with_falls", "falls", "trials_without_subject")
        }
    )


def identify(cell: Cell, outcome: Outcome, test: str, position: str) -> Row:
    return {"model": "", "train": "", "test": test, "position": position} | labels_of(cell, outcome)


def labels_of(cell: Cell, outcome: Outcome) -> Row:
    return {
        "model": cell.model,
        "train": "+".join(cell.config.data.dataset),
        "protocol": cell.protocol,
        "variant": cell.conditions,
        "settings": outcome.about.get("settings", cell.settings),
        "seed": cell.config.seed_everything,
    }


def pick(row: Row, keys: Iterable[str]) -> tuple[Any, ...]:
    return tuple(row[key] for key in keys)


def grouped(rows: Iterable[Row], keys: Iterable[str]) -> list[list[Row]]:
    groups, keys = defaultdict(list), tuple(keys)
    for row in rows:
        groups[pick(row, keys)].append(row)
    return list(groups.values())


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None
