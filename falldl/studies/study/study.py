"""Running the cells of a study. Finished cells are kept, so the same command resumes."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.common.files import working_in
from falldl.common.results import Table
from falldl.datasets.cache import Dataset, choose_positions
from falldl.datasets.prepare import load_dataset
from falldl.studies.cell import run_together
from falldl.studies.plan import Cell, plan
from falldl.studies.store import run_missing
from falldl.studies.study.choice import check_choices
from falldl.studies.study.report import OUTPUTS, write_results
from falldl.studies.study.result import StudyResult
from falldl.studies.workers import Workers
from falldl.training.config import Recipe, load_recipe
from falldl.training.splitting.registry import SHARING_PEOPLE
from falldl.training.splitting.sources import at_hand, data_hashes, dataset_names, usual_rate

MANIFEST = "study.json"
MIN_TRIALS = 10  # of each class
RATE_SLACK = 1.05  # a sensor that runs a little slow still counts as its nominal rate


def study(
    config: Recipe,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
) -> StudyResult:
    """Run a config's grid of datasets, windows, models and seeds. The same call goes on after a stop.

    Args:
        config: A YAML file, the name of a shipped recipe, or the same sections as a mapping.
        out: The study's folder.
        overrides: Values by dotted key, such as `{"study.grid.seed_everything": [0, 1, 2]}`.
        jobs: Local processes, of one thread each.
        scheduler: The address of a Dask scheduler, whose workers then do the work.

    Returns:
        The tables `best`, `summary`, `folds`, `subjects`, `comparisons` and `predictions`, and `plot()`.

    Raises:
        FalldlError: If a key is wrong. A cell that fails raises nothing, and is listed under `failed`.

    Examples:
        >>> falldl.study("simulated_cnn.yaml", "runs/seeds", {"study.grid.seed_everything": [0, 1, 2]}).best
    """
    workers, planned = Workers(jobs, scheduler), plan(load_recipe(config), overrides or {})
    names = dict.fromkeys(name for cell in planned for name in dataset_names(cell.config))
    opened = {name: load_dataset(name) for name in at_hand(list(names))}
    cells, skipped = runnable(planned, opened)
    return run_cells(cells, opened.values(), skipped, out, workers)


def runnable(cells: list[Cell], opened: Mapping[str, Dataset]) -> tuple[list[Cell], list[str]]:
    """Leave out the cells whose data is not at hand, and say which."""
    kept, skipped = [], []
    for cell in cells:
        data = cell.config.data
        if missing := [name for name in data.dataset + data.test_dataset if name not in opened]:
            skipped.append(f"{missing[0]}: not prepared (falldl prepare {missing[0]} SOURCE)")
        elif reason := unfit(cell, [opened[name] for name in data.dataset]):
            skipped.append(f"{'+'.join(data.dataset)}: {reason}")
        else:
            kept.append(cell)
    return kept, list(dict.fromkeys(skipped))


def unfit(cell: Cell, datasets: list[Dataset]) -> str | None:
    data = cell.config.data
    try:
        positions = choose_positions(data.position, datasets)
    except FalldlError as error:
        return str(error).partition(". ")[0]
    if "data.rate_hz" in cell.variant and (data.rate_hz or 0) > RATE_SLACK * (own := usual_rate(datasets, positions)):
        return f"{data.rate_hz:g} Hz is above the sensor's own {own:g} Hz"
    if "data.dataset" in cell.variant:  # a partial copy must not fail a study of many datasets
        for is_fall, name in ((True, "falls"), (False, "ADLs")):
            subjects = [s for dataset in datasets for s in subjects_of_trials(dataset, positions, is_fall)]
            if len(subjects) < MIN_TRIALS:
                return f"the files at hand have fewer than {MIN_TRIALS} {name}"
            if data.split not in SHARING_PEOPLE and None not in subjects and len(set(subjects)) < 3:
                return f"fewer than three subjects have {name} in the files at hand, too few to split by subject"
    return None


def subjects_of_trials(dataset: Dataset, positions: list[str], is_fall: bool) -> list[str | None]:
    return [
        entry["subject"]
        for entry in dataset.index
        for trial in entry["segments"] or [entry]
        if entry["position"] in positions and trial["activity"]["is_fall"] == is_fall
    ]


def run_cells(
    cells: list[Cell], datasets: Iterable[Dataset], skipped: list[str], folder: str | Path, workers: Workers
) -> StudyResult:
    if not cells:
        raise FalldlError(f"The study has nothing to run. Skipped: {'; '.join(skipped) or 'nothing'}.")
    for reason in skipped:
        warn(f"skipped {reason}")
    check_choices(cells)
    out = Path(folder).expanduser()
    hashes = {dataset.name: dataset.content_hash for dataset in datasets} | data_hashes(c.config for c in cells)
    with working_in(out, (MANIFEST,), OUTPUTS):
        paths, counts = run_missing(run_together, cells, hashes, out / MANIFEST, workers)
        stored = list(zip(cells, paths))
        tables, best, pairs = write_results(out, stored, skipped, counts["failed"])
    result = StudyResult(counts, skipped=skipped, metric=tables.metric, best=best, summary=tables.cells)
    result.folds, result.subjects, result.comparisons = map(Table, (tables.folds, tables.subjects, pairs))
    result.stored = [(cell, path.absolute()) for cell, path in stored]
    return result
