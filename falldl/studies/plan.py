"""A config's `study` section, expanded into cells."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from pydantic import Field

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.common.files import digest
from falldl.common.recipes import flatten, override
from falldl.common.settings import Names, Section
from falldl.training.config import Config
from falldl.training.splitting.registry import SPLITS
from falldl.training.splitting.sources import hashes_of

MAX_CELLS = 20_000
Metric = Literal["gmean", "f1", "auc"]
warn_once = cache(warn)


class Study(Section):
    grid: dict[str, Any] = {}
    models: dict[str, dict[str, Any] | None] = {}
    protocols: dict[str, dict[str, Any] | None] = {}
    search: dict[str, Any] = {}
    inner_split: Literal["subject_kfold", "loso", "kfold"] = "subject_kfold"
    inner_folds: int = Field(3, ge=2)
    metric: Metric = "gmean"
    budget: float = Field(2.0, gt=0)  # this and the rest are for a scorecard
    test_only: Names = []
    train_only: Names = []


class Entry(Section):
    """One of `models` or `protocols`: config changes, and a few keys about the study itself."""

    changes: dict[str, Any]
    grid: dict[str, Any] = {}
    search: dict[str, Any] = {}
    only: list[str] = []  # the protocols of a model, or the models of a protocol
    model_grids: bool = True

    @classmethod
    def of(cls, values: dict[str, Any] | None) -> "Entry":
        changes = dict(values or {})
        own = {key: changes.pop(key) for key in cls.model_fields if key in changes}
        return cls.parse(own | {"changes": as_changes(changes)}, "study.")


def as_changes(sections: Mapping[str, Any]) -> dict[str, Any]:
    """List values by dotted key. An empty section goes back to its defaults, but for the two that have none."""
    changes = flatten(sections, keep_empty=True)
    return {key: value for key, value in changes.items() if not (key in ("data", "model") and value == {})}


def without(axes: Mapping[str, Any], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the axes whose key is fixed, alone or with its whole section."""
    sections = tuple(f"{key}." for key, value in fixed.items() if value is None or isinstance(value, dict))
    return {key: values for key, values in axes.items() if key not in fixed and not key.startswith(sections)}


@dataclass(frozen=True)
class Cell:
    """One model under one protocol on one choice of data, with one seed."""

    config: Config
    model: str
    protocol: str
    variant: dict[str, Any] = field(default_factory=dict)  # its values of the grid's keys
    study: Study = field(default_factory=Study)

    def key(self, data_hashes: Mapping[str, str]) -> str:
        """Hash all that decides its results."""
        data, inner = self.config.data, {"search", "inner_split", "inner_folds", "metric"}
        names = data.dataset + data.test_dataset + [name for name in data.support if name in data_hashes]
        search = self.study.model_dump(include=inner) if self.study.search else {}
        return digest([self.config.key(), search, hashes_of(names, self.config, data_hashes)])

    def training_key(self) -> str | None:
        """Cells that differ only in the other datasets that they test on share this, and so their fit."""
        data = self.config.data
        if not data.test_dataset or data.leaks or data.support:
            return None
        untested = self.config.changed({"data.test_dataset": [], "data.test_position": []})
        return digest([untested.key(), self.study.model_dump()])

    @property
    def settings(self) -> str:
        """Name its values of the model's grid, among which `best.csv` chooses."""
        return label({key: value for key, value in self.variant.items() if key.startswith("model.")})

    @property
    def conditions(self) -> str:
        return label({key: value for key, value in self.variant.items() if not key.startswith("model.")})

    def __str__(self) -> str:
        data = self.config.data
        words = [
            self.model,
            self.protocol,
            "+".join(data.dataset),
            label(self.variant),
            f"seed {self.config.seed_everything}",
        ]
        return ", ".join(filter(None, words))


def label(variant: Mapping[str, Any]) -> str:
    """Name the grid values that have no column of their own."""
    shown = {
        key: value for key, value in variant.items() if key not in ("data.dataset", "seed_everything", "model.name")
    }
    words = ("+".join(map(str, value)) if isinstance(value, list) else value for value in shown.values())
    return " ".join(f"{key.rpartition('.')[2]}={word}" for key, word in zip(shown, words))


def combinations(grid: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    axes = {key: values if isinstance(values, list) else [values] for key, values in as_changes(grid).items()}
    if not 0 < math.prod(map(len, axes.values())) <= MAX_CELLS:
        raise FalldlError(
            f"The grid over {', '.join(axes)} is empty or has over {MAX_CELLS:,} cells. Change its lists."
        )
    return (dict(zip(axes, values)) for values in itertools.product(*axes.values()))


def plan(recipe: Mapping[str, Any], overrides: Mapping[str, Any]) -> list[Cell]:
    """Cross protocols, models and the grid. An override wins over all three, and pins a grid key."""
    recipe = override(recipe, {key: value for key, value in overrides.items() if key.startswith("study")})
    pinned = {key: value for key, value in overrides.items() if not key.startswith("study")}
    given_axes = {key.removeprefix("study.grid.") for key in overrides if key.startswith("study.grid.")}
    study, cells = Study.parse(recipe.pop("study", None), "study."), []
    for protocol, model in itertools.product(study.protocols or [""], study.models or [""]):
        entries = [Entry.of(study.models.get(model)), Entry.of(study.protocols.get(protocol))]
        if any(entry.only and not {model, protocol} & set(entry.only) for entry in entries):
            continue
        base, grid, search = recipe, as_changes(study.grid), as_changes(study.search)
        for entry in entries:
            base, search = override(base, entry.changes), search | as_changes(entry.search)
            own_axes = {key: values for key, values in as_changes(entry.grid).items() if key not in given_axes}
            grid = without(grid, entry.changes) | own_axes
        if not entries[1].model_grids:
            grid, search = {key: values for key, values in grid.items() if not key.startswith("model.")}, {}
        grid, search = without(grid, pinned), without(search, pinned)
        for variant in combinations(grid):
            # In one step, or a pinned model would drop the grid's values together with the old model's.
            config = in_one_process(Config.parse(override(base, variant | pinned)))
            SPLITS[config.changed(next(combinations(search))).data.split]  # a misspelling fails now, not in a worker
            names = (model or config.model["name"], protocol or default_protocol(config))
            cells.append(Cell(config, *names, variant, study.model_copy(update={"search": search})))
        if len(cells) > MAX_CELLS:
            raise FalldlError(f"The study has over {MAX_CELLS:,} cells. Shorten its lists.")
    warn_of_twins(cells)
    return cells


def warn_of_twins(cells: list[Cell]) -> None:
    """An entry that changes nothing would have a recipe compared with itself."""
    settings = defaultdict(set)
    for cell in cells:
        settings[cell.model, cell.protocol].add(digest([cell.config.key(), cell.study.search]))
    first_with: dict[frozenset[str], str] = {}
    for names, keys in settings.items():
        name = ", ".join(names)
        twin = first_with.setdefault(frozenset(keys), name)
        if twin != name:
            warn_once(f"the entries '{twin}' and '{name}' have the same settings, so their results will be the same")


def in_one_process(config: Config) -> Config:
    """Cells and trials run side by side, so each gets one device, whatever the config gives a single fit."""
    trainer = config.trainer.in_one_process()
    if config.trainer == trainer:
        return config
    warn_once("each cell or trial is fitted in one process on one device; use --jobs to run several at once")
    return config.model_copy(update={"trainer": trainer})


def default_protocol(config: Config) -> str:
    return "transfer" if config.data.test_dataset else config.data.split
