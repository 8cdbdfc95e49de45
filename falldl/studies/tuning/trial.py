"""One trial: settings drawn by TPE, scored on subject folds that hold no test subject."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock, JournalStorage
from optuna.trial import FrozenTrial, TrialState

from falldl import metrics
from falldl.common.errors import FalldlError, first_line
from falldl.export.graph import calibration_windows, count_macs, quantise, to_onnx
from falldl.models.detector import Detector
from falldl.models.networks.network import Classifier, Network
from falldl.models.registry import MODELS, build
from falldl.studies.cell import check_same_data, pooled_scores, predict
from falldl.studies.plan import in_one_process
from falldl.studies.tuning.space import Tune
from falldl.training.config import Config
from falldl.training.folds import Fold, Folds
from falldl.training.trainer import Epoch, Session, fit_detector

TIE_BREAK = 1e-5  # the weight of the loss: less than one window's worth of any score
STARTUP_TRIALS, LEAST_RIVALS = 8, 2
WARM_UP = 0.25  # the share of each fold's epochs in which nothing is pruned
METADATA_BYTES = 1500  # the provenance that a real export adds


class BehindTheMedian(optuna.pruners.BasePruner):
    """Prunes a trial whose score now is below the complete trials' median at the same fold and epoch.

    Optuna's own median pruner takes a trial's best score so far, so one lucky epoch would carry it to the end.
    """

    def prune(self, study: optuna.Study, trial: FrozenTrial) -> bool:
        step = trial.last_step
        if step is None:
            return False
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        others = [other.intermediate_values[step] for other in complete if step in other.intermediate_values]
        return len(others) >= LEAST_RIVALS and bool(trial.intermediate_values[step] < np.median(others))


@dataclass(frozen=True)
class Sweep:
    """All that a worker needs to add a trial."""

    config: Config
    tune: Tune
    space: dict[str, BaseDistribution]
    name: str
    storage: str  # a URL, or the path of a journal file
    data_hashes: dict[str, str]

    @property
    def longest(self) -> int:
        """The most epochs that a trial may have, so that a step means the same fold and epoch in all."""
        searched = self.space.get("trainer.max_epochs")
        ends = getattr(searched, "choices", None) or [getattr(searched, "high", 0)]
        return max(self.config.trainer.max_epochs, *ends)

    def open(self, seed: int = 0) -> optuna.Study:
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        try:
            return optuna.create_study(
                study_name=self.name,
                storage=self.storage if "://" in self.storage else journal(self.storage),
                sampler=optuna.samplers.TPESampler(n_startup_trials=STARTUP_TRIALS, seed=seed % 2**32),
                pruner=BehindTheMedian(),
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
        values = Objective(sweep, trial).values()
    except optuna.TrialPruned:
        study.tell(trial, state=TrialState.PRUNED)
    except Exception as error:  # a trial that diverges fails alone
        trial.set_user_attr("error", first_line(error))
        study.tell(trial, state=TrialState.FAIL)
    else:
        study.tell(trial, values)


class Objective:
    def __init__(self, sweep: Sweep, trial: optuna.Trial) -> None:
        self.sweep, self.tune, self.trial = sweep, sweep.tune, trial
        self.config = in_one_process(sweep.config.changed(trial.params))
        self.finished: list[np.recarray] = []
        self.epochs = 0

    def values(self) -> list[float]:
        folds = Folds(self.config)
        check_same_data(folds.data_hashes, self.sweep.data_hashes)
        inner, costs = folds.inner(0, "subject_kfold", self.tune.folds), None
        try:
            for number, split in enumerate(inner):
                fold = folds.fold(*split)
                if not number and isinstance(untrained := build(self.config.model, folds.spec), Classifier):
                    costs = self.check_costs(untrained, fold)  # known before training, so none is wasted
                detector = fit_detector(self.config, fold, Session(on_epoch=self.watcher(fold, number)))
                costs = self.check_costs(detector, fold) if costs is None else costs
                self.finished.append(predict(detector, fold.test, number))
                if not self.epochs and number < len(inner) - 1:
                    self.report(number, self.finished)
        finally:
            self.trial.set_user_attr("epochs", self.epochs)
        score, loss = self.judge(self.finished)
        self.trial.set_user_attr("score", score)
        self.trial.set_user_attr("loss", loss)
        return [score - TIE_BREAK * loss / (1 + loss), *([costs[self.tune.cost]] if costs and self.tune.cost else [])]

    def watcher(self, fold: Fold, number: int) -> Any:
        def on_epoch(network: Network, epoch: Epoch) -> None:
            self.epochs += 1
            if self.tune.prune and not self.tune.cost and epoch["epoch"] > WARM_UP * self.config.trainer.max_epochs:
                network.threshold = network.choose_threshold(fold.validation)
                step = number * self.sweep.longest + int(epoch["epoch"])
                self.report(step, [*self.finished, predict(network, fold.test, number)])

        return on_epoch

    def report(self, step: int, tables: list[np.recarray]) -> None:
        if not self.tune.prune or self.tune.cost:  # Optuna cannot prune on two objectives
            return
        score, loss = self.judge(tables)
        self.trial.report(score - TIE_BREAK * loss / (1 + loss), step)
        if self.trial.number and self.trial.should_prune():
            raise optuna.TrialPruned

    def judge(self, tables: list[np.recarray]) -> tuple[float, float]:
        """Return the score, and a loss to break ties: log loss for probabilities, else 1 - AUC."""
        rows = np.concatenate(tables).view(np.recarray)
        scores = pooled_scores(rows)
        if self.tune.metric == "sensitivity" and metrics.has_both_classes(rows.is_fall):
            scores["sensitivity"] = metrics.sensitivity_at(
                rows.is_fall, rows.score - rows.threshold, self.tune.specificity
            )
        loss = 1.0 - (scores["auc"] or 0)
        if not MODELS[self.config.model["name"]].one_class:
            loss = float(-np.log(np.where(rows.is_fall, rows.score, 1 - rows.score).clip(1e-7, 1)).mean())
        return scores[self.tune.metric] or 0.0, loss

    def check_costs(self, detector: Detector, fold: Fold) -> dict[str, int]:
        wanted = {self.tune.cost, *self.tune.budgets} - {None}
        if not wanted:
            return {}
        graph = to_onnx(detector, {})
        costs = {"macs": count_macs(graph) + detector.steps()}
        if "bytes" in wanted:
            small = quantise(graph, calibration_windows(fold.train)) if isinstance(detector, Network) else graph
            costs["bytes"] = small.ByteSize() + METADATA_BYTES
        for name, cost in costs.items():
            self.trial.set_user_attr(name, cost)
        for name, limit in self.tune.budgets.items():
            self.trial.set_constraint(name, costs[name] / limit - 1)
        if any(costs[name] > limit for name, limit in self.tune.budgets.items()):
            self.trial.set_user_attr("error", "over budget")
            raise optuna.TrialPruned
        return costs
