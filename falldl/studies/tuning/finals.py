"""Choosing the winner. One seed on a few people is a lottery, so the best trials are run again with others."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from falldl.common.console import track, warn
from falldl.common.processes import Failure
from falldl.studies.selection import Quality, choose
from falldl.studies.tuning.scoring import Figures, score_config
from falldl.studies.tuning.space import Tune
from falldl.studies.tuning.trial import Sweep
from falldl.studies.workers import Workers
from falldl.training.config import Config

FINALISTS = 3
WITHIN_REACH = 0.05  # of the best score; a trial further behind is not run again


def choose_winner(
    sweep: Sweep, complete: list[FrozenTrial], workers: Workers, repeated: dict[str, Figures]
) -> tuple[FrozenTrial, dict[int, list[Figures]]]:
    """Give the winner, and the runs of each finalist. `repeated` keeps those between calls."""
    ranked = sorted(complete, key=lambda trial: (-trial.user_attrs["score"], trial.user_attrs["loss"]))
    reachable = [trial for trial in ranked if trial.user_attrs["score"] >= ranked[0].user_attrs["score"] - WITHIN_REACH]
    own = next((trial for trial in reachable if sweep.is_own(trial)), None)
    finalists = {trial.number: trial for trial in (*reachable[:FINALISTS], *filter(None, [own]))}
    repeats = range(1, 1 + sweep.tune.repeats * (len(finalists) > 1))
    configs = {number: sweep.config_of(trial) for number, trial in finalists.items()}
    keys = {number: [f"{config.key()}/{repeat}" for repeat in repeats] for number, config in configs.items()}
    jobs = {key: (configs[n], sweep.tune, repeat) for n in finalists for repeat, key in zip(repeats, keys[n])}
    fill(repeated, run_again, jobs, workers, "Finalists")
    failed = {"score": 0.0, "loss": np.inf}
    runs = {n: [trial.user_attrs, *(repeated.get(key, failed) for key in keys[n])] for n, trial in finalists.items()}
    qualities = {n: [Quality(run["score"], run["loss"]) for run in own_runs] for n, own_runs in runs.items()}
    return finalists[choose(qualities, incumbent=own.number if own else None)], runs


def run_again(job: tuple[Config, Tune, int]) -> Figures:
    return score_config(*job)


def fill(
    done: dict[str, Any], work: Callable[[Any], Any], jobs: Mapping[str, Any], workers: Workers, title: str
) -> None:
    """Run the jobs whose keys are not done yet."""
    pending = [key for key in jobs if key not in done]
    with workers.map(work, [jobs[key] for key in pending]) as results:
        for index, result in track(results, title, len(pending)):
            if isinstance(result, Failure):
                warn(f"a final fit failed: {result.reason}")
            else:
                done[pending[index]] = result
