"""Running a study or a transfer matrix. Finished cells are kept, so the same command resumes."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from falldl.common.console import note, track, warn
from falldl.common.errors import FalldlError
from falldl.common.files import digest, working_in, write_json
from falldl.common.recipes import override
from falldl.common.settings import as_names
from falldl.datasets.cache import Dataset, choose_positions
from falldl.datasets.prepare import is_available, known_names, load_dataset
from falldl.studies.cell import FORMAT_VERSION, Outcome, run_cell
from falldl.studies.plan import Cell, plan
from falldl.studies.report import OUTPUTS, write_results
from falldl.studies.workers import Failure, Workers
from falldl.training.config import Recipe, load_recipe
from falldl.training.folds import native_rate

MANIFEST = "study.json"
RATE_SLACK = 1.05  # a sensor that runs a little slow still counts as its nominal rate


def study(config: Recipe, out: Path, overrides: Mapping[str, Any], workers: Workers) -> dict[str, Any]:
    cells, skipped = runnable(plan(load_recipe(config), overrides))
    return run_cells(cells, skipped, out, workers)


def transfer(
    config: Recipe, names: Sequence[str], out: Path, overrides: Mapping[str, Any], workers: Workers
) -> dict[str, Any]:
    """Test on each dataset after training on itself (by subject folds), on each other one, and on all others."""
    names = as_names(" ".join(names).split())
    if len(names) < 2:
        raise FalldlError("transfer needs two or more different datasets: --datasets A B")
    recipe, datasets = load_recipe(config), [load_dataset(name) for name in names]
    data = plan(recipe, {**overrides, "data.dataset": names})[0].config.data
    positions = choose_positions(data.position, datasets)
    common = {"data.position": positions, "data.rate_hz": data.rate_hz or native_rate(datasets, positions)}
    common |= {"data.split": "subject_kfold", "data.leaks": [], "data.test_position": []}
    can_train = [d.name for d in datasets if 0 < count(d, positions, "falls") < count(d, positions, "trials")]
    skipped = [f"training on {name}: it lacks falls or ADLs" for name in names if name not in can_train]
    tests: dict[tuple[str, ...], list[str]] = {
        (name,): [other for other in names if other != name] for name in can_train
    }
    for name in names:
        if len(others := tuple(other for other in can_train if other != name)) > 1:
            tests.setdefault(others, []).append(name)
    pairs = [((name,), list[str]()) for name in can_train] + list(tests.items())
    recipe = override(recipe, {"study.protocols": {}})
    cells = [
        cell
        for train, test in pairs
        for cell in plan(recipe, {**overrides, **common, "data.dataset": list(train), "data.test_dataset": test})
    ]
    return run_cells(cells, skipped, out, workers)


def count(dataset: Dataset, positions: list[str], what: str) -> int:
    return sum(counts[what] for position, counts in dataset.counts().items() if position in positions)


def runnable(cells: list[Cell]) -> tuple[list[Cell], list[str]]:
    """Leave out the cells whose data is not at hand, and say which."""
    kept, skipped, opened = [], {}, dict[str, Dataset]()
    for cell in cells:
        data = cell.config.data
        for name in set(data.dataset + data.test_dataset) - opened.keys():
            if is_available(name) or name not in known_names():
                opened[name] = load_dataset(name)
        if missing := [name for name in data.dataset + data.test_dataset if name not in opened]:
            skipped[f"{missing[0]}: not prepared (falldl prepare {missing[0]} SOURCE)"] = True
        elif reason := unfit(cell, [opened[name] for name in data.dataset]):
            skipped[f"{'+'.join(data.dataset)}: {reason}"] = True
        else:
            kept.append(cell)
    return kept, list(skipped)


def unfit(cell: Cell, datasets: list[Dataset]) -> str | None:
    data = cell.config.data
    try:
        positions = choose_positions(data.position, datasets)
    except FalldlError as error:
        return str(error).partition(". ")[0]
    if "data.rate_hz" in cell.variant and (data.rate_hz or 0) > RATE_SLACK * (own := native_rate(datasets, positions)):
        return f"{data.rate_hz:g} Hz is above the sensor's own {own:g} Hz"
    entries = [entry for dataset in datasets for entry in dataset.index if entry["position"] in positions]
    for side, name in ((True, "falls"), (False, "ADLs")):
        trials = [(e["subject"] or id(t), t) for e in entries for t in e["segments"] or [e]]
        if "data.dataset" in cell.variant and len({who for who, t in trials if t["activity"]["is_fall"] == side}) < 3:
            return f"fewer than three subjects have {name} in the files at hand"
    return None


def run_cells(cells: list[Cell], skipped: list[str], out: Path, workers: Workers) -> dict[str, Any]:
    if not cells:
        raise FalldlError(f"The study has nothing to run. Skipped: {'; '.join(skipped) or 'nothing'}.")
    for reason in skipped:
        warn(f"skipped {reason}")
    needs = [cell.config.data.dataset + cell.config.data.test_dataset for cell in cells]
    hashes = {name: load_dataset(name).content_hash for name in {name for names in needs for name in names}}
    paths = [out / "cells" / f"{digest([c.settings(), [hashes[n] for n in ns]])}.npz" for c, ns in zip(cells, needs)]
    with working_in(out, (MANIFEST,), OUTPUTS):
        write_json(
            out / MANIFEST,
            {"format_version": FORMAT_VERSION, "cells": dict(zip((p.stem for p in paths), map(str, cells)))},
        )
        todo = list({path: cell for path, cell in zip(paths, cells) if not Outcome.load(path)}.items())
        note(f"{len(cells)} cells, {len(cells) - len(todo)} of them already done")
        failed = []
        results = workers.map(run_cell, [(cell, hashes) for _, cell in todo])
        for index, result in track(results, "Cells", len(todo)):
            path, cell = todo[index]
            if isinstance(result, Failure):
                failed.append({"cell": str(cell), "reason": result.reason})
                warn(f"{cell} failed: {result.reason}")
            else:
                result.save(path)
        finished = ((cell, outcome) for cell, path in zip(cells, paths) if (outcome := Outcome.load(path)))
        tables = write_results(out, finished, skipped, failed)
    return {
        "out": str(out),
        "cells": len(cells),
        "computed": len(todo) - len(failed),
        "skipped": skipped,
        "failed": failed,
    } | tables
