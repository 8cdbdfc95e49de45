"""Scoring one config on subject folds that hold no test subject, and making the final recipe from those folds."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from falldl import metrics
from falldl.models.registry import MODELS
from falldl.studies.plan import in_one_process
from falldl.studies.selection import cross_validate, pooled_scores
from falldl.studies.tuning.section import Tune
from falldl.training.config import Config
from falldl.training.fitting.channels_last import ChannelsLast
from falldl.training.fitting.trainer import FitOptions
from falldl.training.splitting.folds import Folds

Figures = dict[str, Any]  # score, loss and epochs so far, and each fold's kept epoch and threshold


def score_config(
    config: Config, tune: Tune, repeat: int = 0, after_fold: Callable[[int, Figures], None] = lambda *_: None
) -> Figures:
    """Each repeat has other weights and splits the same people into other folds."""
    folds = Folds(config.changed({"data.refit": not needs_validation(config)}))
    seed = (config.seed_everything + repeat) % 2**32
    inner = (folds.fold(*split) for split in folds.inner(0, "subject_kfold", tune.folds, seed))
    seeded = in_one_process(config.changed({"seed_everything": seed}))
    figures: Figures = {"epochs": 0, "kept_epochs": [], "thresholds": []}
    for number, (detector, rows) in enumerate(cross_validate(seeded, inner, FitOptions(callbacks=[ChannelsLast()]))):
        figures["epochs"] += len(detector.history)
        figures["kept_epochs"].append(detector.kept_epoch)
        figures["thresholds"].append(detector.threshold)
        figures |= judge(rows, config, tune)
        after_fold(number, figures)
    return figures


def needs_validation(config: Config) -> bool:
    stops_early = hasattr(MODELS[config.model["name"]], "training_step") and (
        config.trainer.keep == "best" or bool(config.trainer.patience)
    )
    return stops_early or has_rule(config) or MODELS[config.model["name"]].one_class


def has_rule(config: Config) -> bool:
    return isinstance(config.model["threshold"], str) and config.model["threshold"] != "inherited"


def judge(rows: np.recarray, config: Config, tune: Tune) -> dict[str, float]:
    """Give the score, and a loss to break ties: log loss for probabilities, else 1 - AUC."""
    scores = pooled_scores(rows)
    if tune.metric == "sensitivity" and metrics.has_both_classes(rows.is_fall):
        scores["sensitivity"] = metrics.sensitivity_at(rows.is_fall, rows.score - rows.threshold, tune.specificity)
    loss = 1.0 - (scores["auc"] or 0)
    if not MODELS[config.model["name"]].one_class:
        loss = float(-np.log(np.where(rows.is_fall, rows.score, 1 - rows.score).clip(1e-7, 1)).mean())
    return {"score": scores[tune.metric] or 0.0, "loss": loss}


def on_everyone(config: Config, figures: Mapping[str, Any]) -> Config:
    """Let the validation people train too, and take from the folds what they would have decided.

    A one-class model keeps them: its scores have no fixed scale, so a threshold does not carry over.
    """
    if MODELS[config.model["name"]].one_class or (needs_validation(config) and "thresholds" not in figures):
        return config
    changes: dict[str, Any] = {"data.refit": True}
    if has_rule(config):
        changes["model.threshold"] = float(np.median(figures["thresholds"]))
    if needs_validation(config) and all(figures["kept_epochs"]):
        keep = "last" if config.trainer.keep == "best" else config.trainer.keep
        changes |= {
            "trainer.max_epochs": round(np.median(figures["kept_epochs"])),
            "trainer.patience": None,
            "trainer.keep": keep,
        }
    return config.changed(changes)
