"""The fits of a scorecard: one for each model, seed and left-out dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from falldl.common.errors import FalldlError, unknown
from falldl.common.files import digest
from falldl.common.recipes import override
from falldl.datasets.cache import Dataset, choose_positions
from falldl.datasets.kinds import is_activity_alone, kind_of
from falldl.datasets.prepare import load_dataset
from falldl.datasets.registry import READERS
from falldl.datasets.windows import person_name
from falldl.runtime.model import alike_positions
from falldl.studies.plan import Cell, Study, label, plan
from falldl.training.config import Config, Data
from falldl.training.splitting.sources import at_hand, hashes_of, native_rate


@dataclass(frozen=True)
class Fit:
    """One training run, and the datasets that are streamed through it. It has seen none of them."""

    config: Config
    model: str
    tests: tuple[str, ...]
    positions: tuple[str, ...]

    def training_key(self) -> None:
        """No two share a training set."""

    def key(self, data_hashes: Mapping[str, str]) -> str:
        names = (*self.config.data.dataset, *self.tests)
        return digest([self.config.key(), self.tests, self.positions, hashes_of(names, self.config, data_hashes)])

    def __str__(self) -> str:
        return f"{self.model} without {'+'.join(self.tests)}, seed {self.config.seed_everything}"


@dataclass(frozen=True)
class Scope:
    """The datasets of a scorecard, and the part that each plays."""

    datasets: dict[str, Dataset]  # those that are tested
    training_only: dict[str, Dataset]  # by request, or as they lack the tested positions
    positions: list[str]
    test_only: set[str]  # never trained on, and no source of a threshold
    budget: float  # false alarms a day
    skipped: list[str]

    @cached_property
    def handling(self) -> set[str]:
        return {name for name, dataset in self.datasets.items() if kind_of(dataset) == "handling"}

    @cached_property
    def people(self) -> dict[str, set[str]]:
        return {
            name: {person_name(name, entry["subject"]) for entry in dataset.index if entry["subject"]}
            for name, dataset in (self.datasets | self.training_only).items()
        }

    @cached_property
    def everyday(self) -> set[str]:
        """The datasets whose alarms count as false alarms a day."""
        return {name for name, dataset in self.datasets.items() if kind_of(dataset) == "everyday"}


def find_scope(data: Data, study: Study, of_models: list[str]) -> Scope:
    """`of_models` are the datasets that entries of `study.models` name."""
    named = list(dict.fromkeys(data.dataset + data.support + data.test_dataset + study.test_only + of_models))
    opened = {name: load_dataset(name) for name in at_hand(named)}
    skipped = [f"{name}: not prepared (falldl prepare {name} SOURCE)" for name in named if name not in opened]
    if not opened:
        raise FalldlError(f"The scorecard has nothing to run. Skipped: {'; '.join(skipped)}.")
    positions = data.test_position or data.position or next(iter(opened.values())).positions[:1]
    if "all" in positions:
        positions = choose_positions(positions, list(opened.values()))
    elif not data.test_position and (data.support or not data.position):
        positions = alike_positions(positions)
    testable = {name: dataset for name, dataset in opened.items() if name not in study.train_only}
    tested = {name: dataset for name, dataset in testable.items() if has_position(dataset, positions)}
    others = {name: dataset for name, dataset in opened.items() if name not in tested}
    unused = [name for name in testable if name in others and not has_position(others[name], data.position)]
    skipped += [f"{name}: no recordings at the {' or '.join(positions)}" for name in unused]
    reserved = {name for name in opened if name in READERS and READERS[name].test_only}
    return Scope(tested, others, positions, reserved | {*data.test_dataset, *study.test_only}, study.budget, skipped)


def plan_scorecard(
    recipe: Mapping[str, Any], overrides: Mapping[str, Any], datasets: Sequence[str], models: Sequence[str]
) -> tuple[Scope, list[Fit]]:
    """`datasets` replaces the recipe's own, and `models` picks among those of its study section."""
    recipe = override(recipe, {"study.protocols": {}})
    if datasets:
        named = {"data.dataset": list(datasets), "data.support": [], "data.test_dataset": []}
        test_only = [name for name in Study.parse(recipe["study"], "study.").test_only if name in datasets]
        recipe = override(recipe, named | {"study.test_only": test_only})
    own = plan(override(recipe, {"study.models": {}}), {k: v for k, v in overrides.items() if k != "study.models"})[0]
    cells = plan(recipe, overrides)
    for name in set(models) - {cell.model for cell in cells}:
        raise unknown("model of this config", name, {cell.model for cell in cells})
    cells = [cell for cell in cells if not models or cell.model in models]
    of_models = [name for cell in cells for name in cell.config.data.dataset + cell.config.data.support]
    scope = find_scope(own.config.data, own.study, [] if datasets else of_models)
    scope.skipped.extend(f"{name}: not among --datasets" for name in of_models if datasets and name not in datasets)
    fits = [fit for cell in cells for fit in leave_each_out(cell, scope)]
    if not fits:
        raise FalldlError(
            "A scorecard needs falls to train on while another dataset is left out. Name more: --datasets A B"
            + "".join(f". Skipped {reason}" for reason in scope.skipped)
        )
    return replace(scope, skipped=list(dict.fromkeys(scope.skipped))), fits


def leave_each_out(cell: Cell, scope: Scope) -> list[Fit]:
    """The datasets that a model never trains on share one fit."""
    data, opened = cell.config.data, scope.datasets | scope.training_only
    positions = data.position if data.position and not data.support else scope.positions
    trainable = [
        name
        for name in dict.fromkeys(data.dataset + data.support)
        if name in opened and name not in scope.test_only and has_position(opened[name], positions)
    ]
    name = " ".join(filter(None, (cell.model, label(cell.variant))))
    common = {"data.position": positions, "data.split": "none"}
    common |= {f"data.{key}": [] for key in ("support", "test_dataset", "leaks")}
    rate = data.rate_hz or native_rate(list(scope.datasets.values()), scope.positions)
    others, fits = tuple(dataset for dataset in scope.datasets if dataset not in trainable), []
    for tests in filter(None, [others, *((dataset,) for dataset in trainable if dataset in scope.datasets)]):
        train = [dataset for dataset in trainable if dataset not in tests]
        if all(is_activity_alone(opened[dataset]) for dataset in train):
            scope.skipped.append(f"{name} on {'+'.join(tests)}: no other dataset has falls to train on")
        else:
            config = cell.config.changed(common | {"data.dataset": train, "data.rate_hz": rate})
            fits.append(Fit(config, name, tests, tuple(scope.positions)))
    return fits


def has_position(dataset: Dataset, positions: Sequence[str]) -> bool:
    return "all" in positions or bool(set(positions) & set(dataset.positions))
