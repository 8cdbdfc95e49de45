"""Choosing the winner. One seed on a few people is a lottery, so the best trials are run again with others."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial

from falldl.common.console import track, warn
from falldl.common.errors import FalldlError, is_machine_fault
from falldl.common.files import write_json
from falldl.common.processes import Failure
from falldl.studies.selection import Quality, choose
from falldl.studies.tuning.scoring import Figures, score_config
from falldl.studies.tuning.section import Tune
from falldl.studies.tuning.trial import WITHIN_REACH, Sweep
from falldl.studies.workers import Workers
from falldl.training.config import Config

FINALISTS = 2
OWN_REACH = 3 * WITHIN_REACH  # one lucky run of a rival must not put the user's recipe out
FAILED = {"score": 0.0, "loss": np.inf}


@dataclass(frozen=True)
class FinalFits:
    """The fits after a sweep's trials. Each goes into the manifest as it ends, so that an interrupt loses none."""

    manifest: Path
    stored: dict[str, Any]
    workers: Workers

    def run(self, section: str, work: Callable[[Any], Any], jobs: Mapping[str, Any], title: str) -> dict[str, Any]:
        done = self.stored.setdefault(section, {})
        pending = [key for key in jobs if key not in done]
        with self.workers.map(work, [jobs[key] for key in pending]) as results:
            for index, result in track(results, title, len(pending)):
                if isinstance(result, Failure) and is_machine_fault(result.reason):
                    raise FalldlError(f"The sweep stopped, and the same command goes on with it: {result.reason}")
                if isinstance(result, Failure):
                    warn(f"a final fit failed: {result.reason}")
                else:
                    done[pending[index]] = result
                    write_json(self.manifest, self.stored)
        return done


def choose_winner(
    sweep: Sweep, complete: list[FrozenTrial], fits: FinalFits
) -> tuple[FrozenTrial, dict[int, list[Figures]]]:
    """Give the winner, and the runs of each finalist."""
    trials = {trial.number: trial for trial in complete}
    runs = {number: [trial.user_attrs] for number, trial in trials.items()}
    own = next((number for number, trial in trials.items() if sweep.is_own(trial)), None)
    finalists = racing = leading(runs, own)
    for repeat in range(1, 1 + sweep.tune.repeats):
        if len(racing) == 1:
            break
        configs = {number: sweep.config_of(trials[number]) for number in racing}
        jobs = {f"{config.key()}/{repeat}": (config, sweep.tune, repeat) for config in configs.values()}
        repeated = fits.run("repeated", run_again, jobs, "Finalists")
        for number, config in configs.items():
            runs[number].append(repeated.get(f"{config.key()}/{repeat}", FAILED))
        racing = leading({number: runs[number] for number in racing}, own)
    qualities = {number: [Quality(run["score"], run["loss"]) for run in runs[number]] for number in racing}
    return trials[choose(qualities, own if own in racing else None)], {number: runs[number] for number in finalists}


def leading(runs: Mapping[int, list[Figures]], own: int | None) -> list[int]:
    """Keep the best trials, and the user's own recipe, as long as they are within reach."""
    means = {number: np.mean([run["score"] for run in own_runs]) for number, own_runs in runs.items()}
    ranked = sorted(runs, key=lambda number: (-means[number], runs[number][0]["loss"]))
    behind = {number: means[ranked[0]] - means[number] for number in ranked}
    best = [number for number in ranked[:FINALISTS] if behind[number] <= WITHIN_REACH]
    return [number for number in ranked if number in best or (number == own and behind[number] <= OWN_REACH)]


def run_again(job: tuple[Config, Tune, int]) -> Figures:
    return score_config(*job)
