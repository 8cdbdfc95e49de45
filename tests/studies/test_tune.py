from dataclasses import replace

import numpy as np
import optuna
import pytest
import torch
import yaml
from optuna.storages.journal import JournalFileBackend, JournalStorage

import falldl
from falldl.cli import main
from falldl.datasets.cache import cache_path, write_cache
from falldl.datasets.reader import Log
from falldl.models.memo import Memo
from falldl.models.registry import MODELS
from falldl.studies.tuning import finals
from falldl.studies.tuning import sweep as sweeping
from falldl.studies.tuning.section import Tune
from falldl.studies.tuning.sweep import storage_of
from falldl.studies.tuning.trial import BehindTheRunnerUp, Sweep
from falldl.studies.workers import Workers
from falldl.training.config import load_config
from falldl.training.fitting.channels_last import AsImages
from falldl.training.splitting import folds, sources
from tests.helpers import FAST, interrupt, interruptions, read_csv, small_recordings, start, wait_until, write


@pytest.fixture
def command(tmp_path):
    def make(trials, **tune):
        recipe = write(
            tmp_path / "tune.yaml",
            yaml.safe_dump(FAST | {"trainer": {"max_epochs": 4}, "tune": {"folds": 2, "repeats": 1} | tune}),
        )
        short = ("--data.epoch_windows", 64)
        return ("tune", "--config", recipe, "--out", tmp_path / "sweep", "--trials", trials, *short)

    return make


def test_a_sweep_starts_from_the_recipe_prunes_and_hands_over_to_fit(command, cli, tmp_path, monkeypatch):
    specs, cut = [], sources.cut_windows
    monkeypatch.setattr(
        sources, "cut_windows", lambda recordings, spec, *rest: specs.append(spec) or cut(recordings, spec, *rest)
    )
    monkeypatch.setattr(sources, "CUT", Memo(1 << 30))
    result = cli(*command(10))
    rows = read_csv(tmp_path / "sweep/trials.csv")
    assert (rows[0]["model.lr"], rows[0]["model.width"], rows[0]["data.rate_hz"]) == ("0.003", "8", "25.0")
    assert len(rows) == 10 and result["states"]["pruned"] and result["epochs_saved"] > 0
    assert (rows[1]["data.augment.rotate_deg"], rows[1]["data.balance"], rows[1]["trainer.keep"]) == (
        "30.0",
        "classes",
        "last",
    )
    assert "data.epoch_windows" not in rows[0]  # the command line has pinned it
    assert len(specs) == len(set(specs))
    best, usual = falldl.fit(tmp_path / "sweep/best.yaml", tmp_path / "run"), folds.Folds(load_config(FAST))[0]
    assert best.metrics["test"] == result["test"]["tuned"] and best.provenance["people_seen"] == usual.people_seen()
    assert set(best.fold().train.info.person) == set(usual.people_seen())
    assert "Not estimated" in (tmp_path / "sweep/report.html").read_text()
    assert not (tmp_path / "sweep/importances.csv").exists()
    storage = JournalStorage(JournalFileBackend(str(tmp_path / "sweep/journal.log")))
    assert optuna.load_study(study_name=None, storage=storage).best_trial.number == result["finalists"][0]["trial"]
    monkeypatch.setattr("falldl.studies.tuning.sweep.test_once", None)  # the winner is not scored again
    assert cli(*command(10))["test"] == result["test"]


def test_test_subjects_do_not_steer_the_search(data, command, cli, tmp_path):
    falldl.prepare("tiny", recordings := small_recordings())
    tested = set(folds.Folds(load_config(FAST))[0].test.info.subject)
    first = cli(*command(3), "--model", "svm")
    falldl.prepare("tiny", [replace(r, samples=r.samples * 1.5) if r.subject in tested else r for r in recordings])
    assert "data.tiny was" in cli(*command(3), "--model", "svm", code=2)
    second = cli(*command(3), "--model", "svm", "--out", tmp_path / "second")
    assert first["best"] == second["best"] and first["test"] != second["test"]


@interruptions
def test_an_interrupted_sweep_goes_on(how, command, cli, tmp_path):
    journal, process = tmp_path / "sweep/journal.log", start(*command(6), "--jobs", 2)
    wait_until(lambda: journal.exists() and b'"score"' in journal.read_bytes(), process)
    interrupt(process, how)
    process.communicate()
    write(journal, (before := journal.read_bytes()) + b'{"op_code": 5, "work')
    assert cli(*command(6))["trials"] == 6 and journal.read_bytes().startswith(before[: before.rfind(b"\n")])
    assert "space.model.width was [4, 8, 16, 24], now [4, 8]" in cli(*command(7, **{"model.width": [4, 8]}), code=2)


def test_a_diverging_trial_fails_alone(command, cli, tmp_path):
    space = {"model": {"lr": [0.003, 1e29, 1e30], "optimizer": "sgd"}}
    states = cli(*command(6, space=space, prune=False), "--storage", f"sqlite:///{tmp_path}/sweep.db")["states"]
    assert states["fail"] and states["complete"] and not (tmp_path / "sweep/journal.log").exists()


@pytest.mark.parametrize(("cost", "limit"), [("macs", 60_000), ("bytes", 25_000)])
def test_a_front_within_a_budget(cost, limit, command, cli, tmp_path):
    result = cli(*command(6, cost=cost, metric="sensitivity", **{f"max_{cost}": limit}))
    rows = read_csv(tmp_path / "sweep/trials.csv")
    assert (
        all((row["error"] == "over budget") == (int(row[cost]) > limit) for row in rows) and result["states"]["pruned"]
    )
    assert (
        result["front"]
        and result["best"][cost] <= limit
        and "Pareto front" in (tmp_path / "sweep/report.html").read_text()
    )


@pytest.mark.parametrize("model", MODELS.names())
@pytest.mark.slow
def test_every_model_can_be_tuned_as_it_is(model, command, cli):
    result = cli(*command(2), "--model", model, "--data.half_width_s", 2.5, "--trainer.max_epochs", 1)
    assert result["states"]["fail"] == 0 and result["test"]["tuned"]["auc"] is not None


def test_a_sweep_for_each_dataset(pictures, command, cli, tmp_path):
    cli(*command(2), "--model", "oc_knn", "--datasets", "tiny", "other")
    assert list(read_csv(tmp_path / "sweep/winners.csv")[0]) == ["setting", "tiny", "other"]


def test_a_bad_space_is_refused_before_any_trial(command, cli):
    assert "Did you mean model.dropout" in cli(*command(2, **{"model.dropot": [0.1]}), code=2)
    assert "cannot search data.split" in cli(*command(2, **{"data.split": ["random"]}), code=2)


def test_a_trial_is_pruned_on_its_present_score_and_not_its_best():
    study = optuna.create_study(direction="maximize", pruner=BehindTheRunnerUp())
    for _ in range(2):
        (trial := study.ask()).report(0.5, 1)
        trial.report(0.8, 2)
        study.tell(trial, 0.8)
    (lucky := study.ask()).report(0.9, 1)
    assert not lucky.should_prune()
    lucky.report(0.6, 2)
    assert lucky.should_prune()


@pytest.mark.parametrize("model", ["forest", "gmm"])
def test_a_budget_of_macs_binds_models_without_a_matrix_product(model, command, cli):
    assert "over budget" in cli(*command(1, max_macs=20), "--model", model, code=2)


def test_a_sweep_needs_no_symbolic_links(command, cli, monkeypatch):
    def refuse(*given, **options):
        raise PermissionError("as on exFAT")

    monkeypatch.setattr("os.symlink", refuse)
    assert cli(*command(1))["states"]["complete"] == 1


def test_a_longer_sweep_repeats_no_trial(command, cli, tmp_path):
    for trials in (2, 3, 4):
        cli(*command(trials), "--model", "svm")
    drawn = [
        str([value for key, value in row.items() if "." in key]) for row in read_csv(tmp_path / "sweep/trials.csv")
    ]
    assert len(set(drawn)) == 4


@pytest.mark.parametrize("model", ["knn", "cnn2"])
def test_the_recorded_bytes_bound_those_of_the_exported_winner(model, command, cli, tmp_path):
    recorded = cli(*command(1, max_bytes=10**6), "--model", model)["best"]["bytes"]
    run = falldl.fit(tmp_path / "sweep/best.yaml", tmp_path / "run")
    *_, exported = cli("export", run.path, "--max-drop", 1)["bytes"].values()  # int8, if the model has that form
    assert exported <= recorded < exported + 1000


def test_models_and_a_range_over_a_word_are_searched(command, cli, tmp_path):
    ranged = {"model": ["cnn4", "cnn2", "knn"], "data.trigger_negatives": {"low": 0, "high": 8}, "prune": False}
    result = cli(*command(3, **ranged), "--data.trigger_negatives", "all", "--trainer.max_epochs", 1)
    rows = read_csv(tmp_path / "sweep/trials.csv")
    assert [(row["model.name"], row["model.width"]) for row in rows] == [("cnn4", "8"), ("cnn2", "4"), ("knn", "")]
    assert result["states"]["complete"] == 3


def test_support_that_arrives_later_is_noticed(data, command, cli, tmp_path):
    falldl.prepare("tiny", small_recordings(repeats=1))
    words = (*command(1), "--model", "knn", "--data.support", "dsads", "--storage", f"sqlite:///{tmp_path}/a.db")
    cli(*words)
    write_cache(cache_path("dsads"), small_recordings(3, subjects=1, repeats=1), {}, Log())
    message = cli(*words, code=2)
    assert "data.dsads was not prepared" in message and "another --storage" in message


def test_a_database_is_named_in_full_for_workers_in_other_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert storage_of("sqlite:///sweep.db", tmp_path) == f"sqlite:///{tmp_path / 'sweep.db'}"


@pytest.mark.parametrize("trained", [["waist", "chest"], ["waist"]])
def test_trials_are_scored_at_the_tested_position(trained, data):
    lab = small_recordings(repeats=1)
    falldl.prepare("tiny", lab + [replace(r, samples=r.samples * 1.1, position="chest") for r in lab])
    outer = folds.Folds(load_config(FAST, {"data.position": trained, "data.test_position": "chest"}))
    for inner in (outer.fold(*split) for split in outer.inner(0, "subject_kfold", 2)):
        assert (set(inner.train.info.position), set(inner.test.info.position)) == (set(trained), {"chest"})
        assert not set(inner.test.info.person) & {*outer[0].test.info.person, *inner.train.info.person}


@pytest.mark.parametrize(
    ("rival", "winner"), [([0.96, 0.88, 0.9], 0), ([0.96, 0.91, 0.89], 0), ([0.93, 0.92, 0.93], 1)]
)
def test_the_recipe_is_kept_unless_a_rival_is_ahead_with_other_seeds_too(rival, winner, monkeypatch, tmp_path):
    scores, config = {0.003: [0.91, 0.91, 0.91], 0.01: rival}, load_config(FAST)
    space = {"model.lr": optuna.distributions.CategoricalDistribution(list(scores))}
    study = optuna.create_study()
    for lr, own in scores.items():
        known = {"params": {"model.lr": lr}, "user_attrs": {"score": own[0], "loss": 0.1}}
        study.add_trial(optuna.trial.create_trial(value=own[0], distributions=space, **known))
    monkeypatch.setattr(
        finals, "score_config", lambda one, _, repeat: {"score": scores[one.model["lr"]][repeat], "loss": 0.1}
    )
    sweep = Sweep(config, Tune(repeats=2), space, "", "", {}, 25)
    assert (
        finals.choose_winner(sweep, study.trials, finals.FinalFits(tmp_path / "sweep.json", {}, Workers()))[0].number
        == winner
    )


def test_ctrl_c_during_the_final_fits_loses_none_that_has_ended(command, cli, monkeypatch):
    tested, test_once = [], sweeping.test_once

    def interrupted_once(config):
        tested.append(config.key())
        if len(tested) == 2:
            raise KeyboardInterrupt
        return test_once(config)

    monkeypatch.setattr(sweeping, "test_once", interrupted_once)
    words = (*command(2), "--model", "svm")
    assert main(list(map(str, words))) == 130
    assert all(cli(*words)["test"].values()) and tested[1] == tested[2] != tested[0] and len(tested) == 3


@pytest.mark.parametrize("model", ["cnn4", "cnn2", "portable"])
def test_the_layout_of_a_trial_computes_the_same(model):
    network, windows = falldl.build_model(FAST, {"model": model}).eval(), torch.randn(5, 3, 77)
    with AsImages():
        found = network.logits(windows)
    assert torch.allclose(found, network.logits(windows), atol=1e-5)


def test_cut_windows_are_kept_within_a_number_of_bytes():
    memo, made = Memo(max_bytes=2000), []

    def zeros(size):
        made.append(size)
        return np.zeros(size, np.uint8)

    for size in (900, 800, 900, 700, 900, 800, 5000, 5000):
        assert memo.call(zeros, size).nbytes == size and memo.held_bytes <= 2000
    assert made == [900, 800, 700, 800, 5000, 5000]


def test_importances_are_stored_once_enough_trials_are_complete(tmp_path):
    recipe = FAST | {"model": "knn", "trainer": {}, "tune": {"folds": 2, "prune": False, "repeats": 0}}
    falldl.tune(recipe, tmp_path, trials=10)
    rows = read_csv(tmp_path / "importances.csv")
    assert sum(float(row["importance"]) for row in rows) == pytest.approx(1) and rows[0]["trials"] == "10"
