"""Running a sweep to its number of trials, from wherever it stopped."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from falldl.common.console import note, track, warn
from falldl.common.errors import FalldlError
from falldl.common.files import check_format, read_json, working_in, write_json, write_text
from falldl.common.processes import Failure
from falldl.common.recipes import differences, to_yaml
from falldl.metrics import has_both_classes
from falldl.runtime.model import window_scores
from falldl.studies.plan import in_one_process
from falldl.studies.tuning import report
from falldl.studies.tuning.space import Tune, search_space
from falldl.studies.tuning.trial import Sweep, run_trial
from falldl.studies.workers import Workers
from falldl.training.config import Config
from falldl.training.folds import Folds
from falldl.training.sources import native_rate, open_datasets, usual_rate
from falldl.training.trainer import fit_detector

FORMAT_VERSION = 1
MANIFEST, JOURNAL = "sweep.json", "journal.log"


def tune(config: Config, out: Path, workers: Workers, storage: str | None = None) -> dict[str, Any]:
    if storage and "://" not in storage:
        raise FalldlError(f"{storage!r} is not a storage URL. Give one such as sqlite:///sweep.db.")
    config = config.changed({"data.split": "subject", "data.leaks": []})
    settings, folds = Tune.of(config), Folds(config)
    if not has_both_classes(folds[0].train.is_fall):
        raise FalldlError(
            "tune scores trials on falls and ADLs, and this data lacks one of them. Choose another dataset."
        )
    in_one_process(config)  # which warns now, and not in every worker
    datasets = [folds.datasets[name] for name in config.data.dataset]
    space, own = search_space(config, settings, native_rate(datasets, folds.positions))
    name = f"{config.model['name']}-{'+'.join(config.data.dataset)}"
    sweep = Sweep(config, settings, space, name, storage or str((out / JOURNAL).absolute()), folds.data_hashes)
    with working_in(out, (MANIFEST,), (JOURNAL, "best.yaml", "trials.csv", "report.html")):
        earlier: dict[str, Any] = (
            read_json(out / MANIFEST) if (out / MANIFEST).exists() else {"format_version": FORMAT_VERSION}
        )
        check_format(earlier.get("format_version"), FORMAT_VERSION, out / MANIFEST)
        write_json(out / MANIFEST, earlier)
        mend_journal(out / JOURNAL)
        sweep = as_begun(sweep, usual_rate(datasets, folds.positions))
        study = resume(sweep, own)
        done = len(counted(study))
        note(f"{name}: {done} of {settings.trials} trials done")
        slots = range(len(study.trials), len(study.trials) + settings.trials - done)
        with workers.map(run_trial, [(sweep, slot) for slot in slots]) as results:
            for _, outcome in track(results, "Trials", len(slots)):
                if isinstance(outcome, Failure):
                    warn(f"a trial was lost: {outcome.reason}")
        close_running(study)
        result = conclude(sweep, study, out, workers, earlier.get("tested", {}))
        write_json(out / MANIFEST, {"format_version": FORMAT_VERSION} | result)
        report.write_sweep(out, sweep, study, counted(study), result)
    return result


def tune_each(config: Config, names: Sequence[str], out: Path, workers: Workers, storage: str | None) -> dict[str, Any]:
    configs = [config.changed({"data.dataset": name}) for name in names]
    for one in configs:
        open_datasets(one)  # a missing one fails now, not after the other sweeps
    with working_in(out, ("sweeps.json",), ("winners.csv", "report.html")):
        write_json(out / "sweeps.json", {"format_version": FORMAT_VERSION, "datasets": list(names)})
        sweeps = [tune(one, out / "+".join(one.data.dataset), workers, storage) for one in configs]
        report.write_comparison(out, sweeps)
    return {"out": str(out), "sweeps": sweeps}


def mend_journal(path: Path) -> None:
    """Undo what a kill leaves: Optuna's own lock, and half a line. The folder's lock is held."""
    for lock in path.parent.glob(f"{path.name}.lock*"):
        lock.unlink()
    if path.exists() and not (content := path.read_bytes()).endswith(b"\n"):
        os.truncate(path, content.rfind(b"\n") + 1)


def identify(sweep: Sweep) -> dict[str, Any]:
    return {
        "config": sweep.config.to_recipe(),
        "tune": sweep.tune.model_dump(exclude={"trials", "space", "prune"}),
        "space": {key: report.describe(spread) for key, spread in sweep.space.items()},
        "data": sweep.data_hashes,
    }


def as_begun(sweep: Sweep, usual_hz: float) -> Sweep:
    """Version 0.1.0 searched up to the usual rate, even where that shows the label. Its sweeps keep their space."""
    wider = replace(sweep, space=search_space(sweep.config, sweep.tune, usual_hz)[0])
    return wider if sweep.open().user_attrs.get("identity", {}).get("space") == identify(wider)["space"] else sweep


def resume(sweep: Sweep, own: dict[str, Any]) -> optuna.Study:
    study, identity = sweep.open(), identify(sweep)
    if (stored := study.user_attrs.get("identity")) is None:
        study.set_user_attr("identity", identity)
    elif changed := differences(stored, identity):
        raise FalldlError(
            f"This sweep was begun with other settings or data: {changed}. Restore them, or choose another --out."
        )
    close_running(study)
    if not counted(study) and not study.get_trials(states=[TrialState.WAITING]):
        study.enqueue_trial({key: value for key, value in own.items() if contains(sweep.space[key], value)})
    return study


def contains(spread: optuna.distributions.BaseDistribution, value: Any) -> bool:
    if isinstance(spread, optuna.distributions.CategoricalDistribution):
        return value in spread.choices
    return value is not None and spread.low <= value <= spread.high  # type: ignore[attr-defined]


def close_running(study: optuna.Study) -> None:
    """Fail the trials whose process died. They do not count, and the recipe's own is queued again."""
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        study.tell(trial.number, state=TrialState.FAIL)
        if queued := trial.system_attrs.get("fixed_params"):
            study.enqueue_trial(queued)


def counted(study: optuna.Study) -> list[FrozenTrial]:
    return [
        t for t in study.trials if t.state.is_finished() and (t.state != TrialState.FAIL or "error" in t.user_attrs)
    ]


def conclude(sweep: Sweep, study: optuna.Study, out: Path, workers: Workers, tested: dict[str, Any]) -> dict[str, Any]:
    """Choose the winner on validation scores; only then score it, and the recipe, on the test subjects."""
    trials = counted(study)
    if not (complete := [trial for trial in trials if trial.state == TrialState.COMPLETE]):
        reasons = {trial.user_attrs.get("error", "pruned") for trial in trials}
        raise FalldlError(
            f"No trial finished ({'; '.join(sorted(reasons))}). Run more trials, or loosen the space or budget."
        )
    winner = max(complete, key=lambda trial: (trial.user_attrs["score"], -trial.user_attrs["loss"]))
    configs = {"default": sweep.config, "tuned": sweep.config.changed(winner.params)}
    write_text(out / "best.yaml", to_yaml(configs["tuned"].to_recipe()))
    keys = {name: config.key() for name, config in configs.items()}
    untested = list({keys[name]: config for name, config in configs.items() if keys[name] not in tested}.items())
    with workers.map(test_once, [config for _, config in untested]) as results:
        for index, scores in results:
            if isinstance(scores, Failure):
                warn(f"a final fit failed: {scores.reason}")
            else:
                tested[untested[index][0]] = scores
    epochs = [trial.user_attrs.get("epochs", 0) for trial in trials]
    unpruned = len(trials) * sum(trial.user_attrs["epochs"] for trial in complete) / len(complete)
    return {
        "out": str(out),
        "dataset": "+".join(sweep.config.data.dataset),
        "metric": sweep.tune.metric,
        "trials": len(trials),
        "states": {
            state: sum(t.state.name.lower() == state for t in trials) for state in ("complete", "pruned", "fail")
        },
        "epochs": sum(epochs),
        "epochs_saved": 1 - sum(epochs) / unpruned if unpruned else None,
        "best": {"trial": winner.number, "params": winner.params} | winner.user_attrs,
        "front": [t.number for t in study.best_trials] if sweep.tune.cost else [],
        "test": {name: tested.get(key) for name, key in keys.items()},
        "tested": tested,
        "caveats": Folds(configs["tuned"]).caveats,
    }


def test_once(config: Config) -> dict[str, Any]:
    fold = Folds(config)[0]
    return window_scores(fit_detector(in_one_process(config), fold), fold.test)
