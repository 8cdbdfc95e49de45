"""`falldl.tune`, and what it returns."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from falldl.common.files import working_in, write_json
from falldl.common.recipes import read_recipe
from falldl.common.results import Result, Table, lines, notes
from falldl.studies.tuning import report
from falldl.studies.tuning.sweep import FORMAT_VERSION, run_sweep
from falldl.studies.workers import Workers
from falldl.training.config import Recipe, load_config
from falldl.training.splitting.sources import open_datasets


class SweepResult(Result):
    """What `falldl tune --json` prints.

    Attributes:
        best: The winner as a config that `fit` takes, the same as best.yaml.
        trials: A row for each trial, with its score and its settings.
    """

    best: dict[str, Any]
    trials: Table

    def __repr__(self) -> str:
        return lines(report.verdict(self), Table(report.side_by_side([self])), *notes(self["caveats"]))

    def plot(self) -> Figure:
        """Draw each trial's score, and the best so far."""
        return report.history(self.trials, self["metric"])


def tune(
    config: Recipe,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    trials: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    storage: str | None = None,
) -> SweepResult:
    """Search a model's settings with Optuna. The same call goes on after a stop.

    Args:
        config: A YAML file, the name of a shipped recipe, or the same sections as a mapping.
        out: The sweep's folder.
        overrides: Values by dotted key. These keys are not searched, unless the `tune` section says so.
        trials: In all, counting those already done; by default the config's `tune.trials`.
        jobs: Local processes, of one thread each.
        scheduler: The address of a Dask scheduler, whose workers then do the work.
        storage: The URL of an Optuna storage, in place of the journal file.

    Returns:
        `best`, a config that `fit` takes; the table `trials`; and `plot()`.

    Raises:
        FalldlError: If `out` holds a sweep of other settings, no trial finishes, or the machine fails.

    Examples:
        >>> sweep = falldl.tune("simulated_cnn.yaml", "runs/sweep", trials=20, jobs=2)
        >>> run = falldl.fit(sweep.best, "runs/tuned")
    """
    changes = dict(overrides or {}) | ({} if trials is None else {"tune.trials": trials})
    folder = Path(out).expanduser()
    found, rows = run_sweep(load_config(config, changes), folder, Workers(jobs, scheduler), storage, changes)
    result = SweepResult(found)
    result.best, result.trials = read_recipe(folder.absolute() / "best.yaml"), Table(rows)
    return result


def tune_each(config: Recipe, names: Sequence[str], out: Path, overrides: Mapping[str, Any], **how: Any) -> Result:
    changes = [{**overrides, "data.dataset": name} for name in names]
    configs = [load_config(config, one) for one in changes]
    for one in configs:
        open_datasets(one)  # a missing one fails now, not after the other sweeps
    with working_in(out, ("sweeps.json",), ("winners.csv", "report.html")):
        write_json(out / "sweeps.json", {"format_version": FORMAT_VERSION, "datasets": list(names)})
        sweeps: list[report.Row] = [
            tune(config, out / "+".join(one.data.dataset), own, **how) for one, own in zip(configs, changes)
        ]
        report.write_comparison(out, sweeps)
    return Result(out=str(out), sweeps=sweeps)
