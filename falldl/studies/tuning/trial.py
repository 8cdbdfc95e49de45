"""One trial: settings drawn by TPE, scored on subject folds that hold no test subject."""

import warnings
from dataclasses import dataclass

import optuna
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from falldl.common.errors import FalldlError, first_line, is_machine_fault
from falldl.studies.store import check_same_data
from falldl.studies.tuning.costs import costs_of
from falldl.studies.tuning.scoring import Figures, score_config
from falldl.studies.tuning.section import Tune
from falldl.studies.tuning.space import Space, changes_of, fixed_params, values_of
from falldl.training.config import Config
from falldl.training.splitting.sources import data_hashes

TIE_BREAK = 1e-5  # the weight of the loss: less than one window's worth of any score
WITHIN_REACH = 0.02  # of the best score; a trial further behind is given up
STARTUP_TRIALS = 20  # drawn at random: with fewer than the space has keys, TPE only learns to draw the costliest


class BehindTheRunnerUp(optuna.pruners.BasePruner):
    """Prunes a trial that two complete ones were ahead of after the same fold, or one by far.

    Optuna's own pruners take a trial's best score so far, so one lucky fold would carry it to the end.
    """

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        step = trial.last_step
        if step is None:
            return False
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        others = [other.intermediate_values[step] for other in complete if step in other.intermediate_values]
        leads = [other - trial.intermediate_values[step] for other in others]
        return sum(lead > 0 for lead in leads) >= 2 or max(leads, default=0) > WITHIN_REACH


@dataclass(frozen=True)
class Sweep:
    """All that a worker needs to add a trial."""

    config: Config
    tune: Tune
    space: Space
    name: str
    storage: str  # a URL, or the path of a journal file
    data_hashes: dict[str, str]
    native_hz: float

    def config_of(self, trial: FrozenTrial | optuna.Trial) -> Config:
        return self.config.changed(changes_of(trial.params, self.config))

    def is_own(self, trial: FrozenTrial) -> bool:
        return values_of(self.config_of(trial), self.native_hz) == values_of(self.config, self.native_hz)

    def open(self, seed: int = 0) -> optuna.Study:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        at_random = STARTUP_TRIALS if self.tune.sampler == "tpe" else self.tune.trials
        sampler = optuna.samplers.TPESampler(n_startup_trials=at_random, seed=seed % 2**32)
        with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
            partly_fixed = optuna.samplers.PartialFixedSampler(
                fixed_params(self.config, self.tune, self.space), sampler
            )
        try:
            return optuna.create_study(
                study_name=self.name,
                storage=self.storage if "://" in self.storage else journal(self.storage),
                sampler=partly_fixed,
                pruner=BehindTheRunnerUp(),
                directions=["maximize", "minimize"] if self.tune.cost else ["maximize"],
                load_if_exists=True,
            )
        except Exception as error:  # each database driver has errors of its own
            raise FalldlError(
                f"Cannot open the sweep's storage ({first_line(error)}). Check --storage or --out."
            ) from error


def journal(path: str) -> JournalStorage:
    """Optuna's default lock is a symbolic link, which Windows and exFAT lack."""
    return JournalStorage(JournalFileBackend(path, JournalFileOpenLock(path)))


def run_trial(job: tuple[Sweep, int]) -> None:
    sweep, slot = job
    study = sweep.open(seed=sweep.config.seed_everything * 100_003 + slot)
    trial = study.ask(sweep.space)
    try:
        values = objectives(sweep, trial)
    except optuna.TrialPruned:
        study.tell(trial, state=TrialState.PRUNED)
    except Exception as error:  # a trial that diverges fails alone
        if isinstance(error, MemoryError) or is_machine_fault(first_line(error)):
            raise  # and the trial stays open, as if its process had died
        trial.set_user_attr("error", first_line(error))
        study.tell(trial, state=TrialState.FAIL)
    else:
        study.tell(trial, values)


def objectives(sweep: Sweep, trial: optuna.Trial) -> list[float]:
    config, tune = sweep.config_of(trial), sweep.tune
    check_same_data(data_hashes([config]), sweep.data_hashes)
    costs = within_budget(trial, config, tune)

    def report(fold: int, figures: Figures) -> None:
        trial.set_user_attr("epochs", figures["epochs"])
        if tune.prune and not tune.cost and fold < tune.folds - 1:  # Optuna cannot prune on two objectives
            trial.report(quality(figures), fold)
            if trial.number and trial.should_prune():
                raise optuna.TrialPruned

    figures = score_config(config, tune, after_fold=report)
    for name, value in figures.items():
        trial.set_user_attr(name, value)
    return [quality(figures), *([costs[tune.cost]] if tune.cost else [])]


def quality(figures: Figures) -> float:
    return figures["score"] - TIE_BREAK * figures["loss"] / (1 + figures["loss"])


def within_budget(trial: optuna.Trial, config: Config, tune: Tune) -> dict[str, int]:
    wanted = {tune.cost, *tune.budgets} - {None}
    costs = costs_of(config, "bytes" in wanted) if wanted else {}
    for name, cost in costs.items():
        trial.set_user_attr(name, cost)
    for name, limit in tune.budgets.items():
        trial.set_constraint(name, costs[name] / limit - 1)
    if any(costs[name] > limit for name, limit in tune.budgets.items()):
        trial.set_user_attr("error", "over budget")
        raise optuna.TrialPruned
    return costs
