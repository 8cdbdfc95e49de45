"""Running a sweep to its number of trials, from wherever it stopped."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from falldl.common.console import note, track, warn
from falldl.common.errors import FalldlError, is_machine_fault
from falldl.common.files import check_format, read_json, working_in, write_json, write_text
from falldl.common.processes import Failure
from falldl.common.recipes import differences, to_yaml
from falldl.metrics import has_both_classes
from falldl.runtime.model import window_scores
from falldl.studies.plan import in_one_process
from falldl.studies.tuning import report
from falldl.studies.tuning.finals import FinalFits, choose_winner
from falldl.studies.tuning.scoring import on_everyone
from falldl.studies.tuning.section import Tune
from falldl.studies.tuning.space import changes_of, search_space
from falldl.studies.tuning.trial import Sweep, run_trial
from falldl.studies.tuning.warm_start import first_trials
from falldl.studies.workers import Workers
from falldl.training.config import Config
from falldl.training.fitting.assembly import Experiment, fit_detector
from falldl.training.splitting.folds import Folds
from falldl.training.splitting.sources import native_rate

FORMAT_VERSION = 1
MANIFEST, JOURNAL = "sweep.json", "journal.log"
MOST_LOST = 3  # trials in a row


def run_sweep(
    config: Config, out: Path, workers: Workers, storage: str | None = None, pinned: Collection[str] = ()
) -> tuple[dict[str, Any], list[report.Row]]:
    """Give what sweep.json holds, and a row for each trial.

    `pinned` keys were given as overrides, and are searched only if the `tune` section says so.
    """
    config = config.changed({"data.split": "subject", "data.leaks": []})
    settings, folds = Tune.of(config), Folds(config)
    if not has_both_classes(folds[0].train.is_fall):
        raise FalldlError(
            "tune scores trials on falls and ADLs, and this data lacks one of them. Choose another dataset."
        )
    in_one_process(config)  # which warns now, and not in every worker
    datasets = [folds.datasets[name] for name in config.data.dataset]
    native_hz, name = native_rate(datasets, folds.positions), f"{config.model['name']}-{'+'.join(config.data.dataset)}"
    space = search_space(config, settings, native_hz, pinned, begun={})
    sweep = Sweep(config, settings, space, name, storage_of(storage, out), folds.data_hashes, native_hz)
    with working_in(out, (MANIFEST,), (JOURNAL, "best.yaml", "trials.csv", "importances.csv", "report.html")):
        earlier: dict[str, Any] = (
            read_json(out / MANIFEST) if (out / MANIFEST).exists() else {"format_version": FORMAT_VERSION}
        )
        check_format(earlier.get("format_version"), FORMAT_VERSION, out / MANIFEST)
        write_json(out / MANIFEST, earlier)
        mend_journal(out / JOURNAL)
        study = sweep.open()
        if begun := max((trial.distributions for trial in study.trials), key=len, default={}):
            sweep = replace(sweep, space=search_space(config, settings, native_hz, pinned, begun))
        resume(sweep, study)
        done = len(counted(study))
        note(f"{name}: {done} of {settings.trials} trials done")
        first = 1 + sum(trial.state != TrialState.WAITING for trial in study.trials)  # a seed that no trial has had
        slots = range(first, first + settings.trials - done)
        run_trials(sweep, study, slots, workers)
        result = conclude(sweep, study, out, FinalFits(out / MANIFEST, earlier, workers))
        write_json(out / MANIFEST, {"format_version": FORMAT_VERSION} | result)
        return result, report.write_sweep(out, sweep, study, counted(study), result)


def run_trials(sweep: Sweep, study: optuna.Study, slots: range, workers: Workers) -> None:
    """A trial that the machine loses does not count. If it loses the last ones, no winner is chosen without them."""
    lost: list[str] = []  # since the last trial that ended
    with workers.map(run_trial, [(sweep, slot) for slot in slots]) as results:
        for _, outcome in track(results, "Trials", len(slots)):
            lost = [*lost, outcome.reason] if isinstance(outcome, Failure) else []
            if len(lost) == min(MOST_LOST, len(slots)):
                break
            if lost:
                warn(f"a trial was lost, and the same command makes up for it: {lost[-1]}")
    close_running(study)
    if lost and len(lost) == min(MOST_LOST, len(slots)):
        raise FalldlError(f"The sweep stopped, and the same command goes on with it: {lost[-1].rstrip('.')}.")


def storage_of(url: str | None, out: Path) -> str:
    """Give paths in full, since a worker may run in another folder."""
    if not url:
        return str((out / JOURNAL).absolute())
    if "://" not in url:
        raise FalldlError(f"{url!r} is not a storage URL. Give one such as sqlite:///sweep.db.")
    scheme, _, path = url.partition(":///")
    return f"{scheme}:///{Path(path).absolute()}" if scheme.startswith("sqlite") and path else url


def mend_journal(path: Path) -> None:
    """Undo what a kill leaves: Optuna's own lock, and half a line. The folder's lock is held."""
    for lock in path.parent.glob(f"{path.name}.lock*"):
        lock.unlink()
    content = path.read_bytes() if path.exists() else b"\n"
    if not content.endswith(b"\n"):
        os.truncate(path, content.rfind(b"\n") + 1)


def identify(sweep: Sweep) -> dict[str, Any]:
    return {
        "config": sweep.config.to_recipe(),
        "tune": sweep.tune.model_dump(exclude={"trials", "space", "prune", "repeats"}),
        "space": {key: report.range_in_words(spread) for key, spread in sweep.space.items()},
        "data": sweep.data_hashes,
    }


def resume(sweep: Sweep, study: optuna.Study) -> None:
    identity, stored = identify(sweep), study.user_attrs.get("identity")
    if stored is None:
        study.set_user_attr("identity", identity)
    else:
        stored["data"] = dict.fromkeys(identity["data"], "not prepared") | stored["data"]
        stored["config"]["trainer"]["accelerator"] = sweep.config.trainer.accelerator  # so that a CPU can take over
        if changed := differences(stored, identity):
            flag = "--storage" if "://" in sweep.storage else "--out"
            raise FalldlError(
                f"This sweep was begun with other settings or data: {changed}. Restore them, or choose another {flag}."
            )
    close_running(study)
    if not study.trials:
        for params in first_trials(sweep.config, sweep.tune, sweep.space, sweep.native_hz):
            study.enqueue_trial(params)


def close_running(study: optuna.Study) -> None:
    """Fail the trials whose process died. They do not count, and one that was queued is queued again."""
    for trial in study.get_trials(states=[TrialState.RUNNING]):
        study.tell(trial.number, state=TrialState.FAIL)
        if queued := trial.system_attrs.get("fixed_params"):
            study.enqueue_trial(queued)


def counted(study: optuna.Study) -> list[FrozenTrial]:
    """Only a trial's own fault counts against it."""

    def is_lost(trial: FrozenTrial) -> bool:
        reason = trial.user_attrs.get("error")
        return trial.state == TrialState.FAIL and (reason is None or is_machine_fault(reason))

    return [trial for trial in study.trials if trial.state.is_finished() and not is_lost(trial)]


def conclude(sweep: Sweep, study: optuna.Study, out: Path, fits: FinalFits) -> dict[str, Any]:
    """Choose the winner on validation scores; only then score it, and the recipe, on the test subjects."""
    trials = counted(study)
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    if not complete:
        reasons = {trial.user_attrs.get("error", "pruned") for trial in trials}
        raise FalldlError(
            f"No trial finished ({'; '.join(sorted(reasons))}). Run more trials, or loosen the space or budget."
        )
    winner, runs = choose_winner(sweep, complete, fits)
    configs = {"default": sweep.config, "tuned": on_everyone(sweep.config_of(winner), winner.user_attrs)}
    write_text(out / "best.yaml", to_yaml(configs["tuned"].to_recipe()))
    keys = {name: config.key() for name, config in configs.items()}
    tested = fits.run("tested", test_once, {keys[name]: config for name, config in configs.items()}, "Final fits")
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
        "best": {"trial": winner.number, "params": changes_of(winner.params, sweep.config)} | winner.user_attrs,
        "kept_recipe": sweep.is_own(winner),
        "finalists": [{"trial": number, "scores": [run["score"] for run in own]} for number, own in runs.items()],
        "front": [t.number for t in study.best_trials] if sweep.tune.cost else [],
        "test": {name: tested.get(key) for name, key in keys.items()},
        "tested": tested,
        "repeated": fits.stored.get("repeated", {}),
        "caveats": Experiment(configs["tuned"]).caveats,
    }


def test_once(config: Config) -> dict[str, Any]:
    fold = Folds(config)[0]
    return window_scores(fit_detector(in_one_process(config), fold), fold.test)
