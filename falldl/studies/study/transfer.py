"""The train × test matrix, as the cells of a study."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError
from falldl.common.recipes import override
from falldl.common.settings import as_names
from falldl.datasets.cache import Dataset, choose_positions
from falldl.datasets.prepare import load_dataset
from falldl.studies.plan import Cell, default_protocol, plan
from falldl.studies.study.result import StudyResult
from falldl.studies.study.study import run_cells
from falldl.studies.workers import Workers
from falldl.training.config import Recipe, load_recipe
from falldl.training.splitting.sources import at_hand, native_rate

SHARED = {"data.split": "subject_kfold", "data.leaks": [], "data.support": []}


def transfer(
    config: Recipe,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    datasets: Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
) -> StudyResult:
    """Test on each dataset after training on itself (by subject folds), on each other one, and on all others.

    `datasets` replaces the config's. The other arguments are those of `study`.

    Returns:
        What `study` returns, with a row for each training set and test set.

    Raises:
        FalldlError: If a key is wrong, or too few datasets are prepared.

    Examples:
        >>> falldl.transfer("umafall_cnn.yaml", "runs/transfer", datasets=["umafall", "sisfall"]).plot()
    """
    workers, overrides = Workers(jobs, scheduler), overrides or {}
    recipe = override(load_recipe(config), {"study.protocols": {}})
    listed = as_names(datasets or plan(recipe, overrides)[0].config.data.dataset)
    names = listed if datasets else at_hand(listed)
    skipped = [f"{name}: not prepared (falldl prepare {name} SOURCE)" for name in listed if name not in names]
    if len(names) < 2:
        raise FalldlError("transfer needs two or more different datasets that are prepared: --datasets A B")
    opened, cells = [load_dataset(name) for name in names], []
    for cell in plan(recipe, {**overrides, "data.dataset": names}):
        worn = positions_of_each(cell.config.data.position, opened)
        trainable = [dataset.name for dataset in opened if has_both_classes(dataset, worn[dataset.name])]
        skipped += [f"training on {name}: it lacks falls or ADLs" for name in names if name not in trainable]
        rate = cell.config.data.rate_hz or native_rate(opened, united(worn, names))
        cell = replace(cell, config=cell.config.changed(SHARED | {"data.rate_hz": rate}))
        for train, tests in pairings(names, trainable):
            by_position = [list(group) for _, group in groupby(sorted(tests, key=worn.__getitem__), worn.__getitem__)]
            cells += [pair(cell, train, test, worn) for test in by_position or [[]]]
    return run_cells(cells, opened, list(dict.fromkeys(skipped)), out, workers)


def positions_of_each(wanted: Sequence[str], datasets: list[Dataset]) -> dict[str, list[str]]:
    """Where the datasets share no position and none is asked for, each takes its own nearest to the waist."""
    if wanted or set.intersection(*(set(dataset.positions) for dataset in datasets)):
        return {dataset.name: choose_positions(wanted, datasets) for dataset in datasets}
    return {dataset.name: dataset.positions[:1] for dataset in datasets}


def united(worn: Mapping[str, list[str]], names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(position for name in names for position in worn[name]))


def pair(cell: Cell, train: list[str], test: list[str], worn: Mapping[str, list[str]]) -> Cell:
    trained, tested = united(worn, train), united(worn, test)
    sides = {"data.dataset": train, "data.test_dataset": test, "data.position": trained}
    config = cell.config.changed(sides | {"data.test_position": [] if tested == trained else tested})
    return replace(cell, config=config, protocol=default_protocol(config))


def pairings(names: Sequence[str], trainable: list[str]) -> list[tuple[list[str], list[str]]]:
    """List training sets, each with all the datasets that one fit can be tested on. None means its own folds."""
    tests = {(name,): [other for other in names if other != name] for name in trainable}
    pooled: dict[tuple[str, ...], list[str]] = {}
    for name in names:
        others = tuple(other for other in trainable if other != name)
        if len(others) > 1:
            pooled.setdefault(others, []).append(name)
    diagonal: list[tuple[list[str], list[str]]] = [([name], []) for name in trainable]
    return diagonal + [(list(train), test) for train, test in (*tests.items(), *pooled.items())]


def has_both_classes(dataset: Dataset, positions: list[str]) -> bool:
    counts = [found for position, found in dataset.counts().items() if position in positions]
    return 0 < sum(found["falls"] for found in counts) < sum(found["trials"] for found in counts)
