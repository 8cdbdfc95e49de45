import json
import os
import threading
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy import stats

import falldl
from falldl.common.files import write_arrays
from falldl.common.processes import Failure
from falldl.datasets.cache import cache_path, write_cache
from falldl.datasets.reader import Log
from falldl.studies import cell
from falldl.studies.cell import Outcome
from falldl.studies.plan import plan
from falldl.studies.study.statistics import compare
from falldl.studies.workers import Workers
from tests.helpers import (
    FAST,
    KILLED,
    interrupt,
    interruptions,
    read_csv,
    small_recordings,
    start,
    wait_until,
    write,
)

STUDY = {
    "grid": {"seed_everything": [0, 1], "data.half_width_s": [1, 2]},
    "models": {"cnn": {}, "tree": {"model.name": "tree"}},
}


@pytest.fixture
def recipe(tmp_path):
    def make(study=STUDY, **data):
        sections = FAST | {
            "data": FAST["data"] | {"split": "subject_kfold", "folds": 2} | data,
            "trainer": {"max_epochs": 3},
        }
        return write(tmp_path / "study.yaml", yaml.safe_dump(sections | {"study": study}))

    return make


def scores(result):
    return [{key: value for key, value in row.items() if key != "seconds"} for row in result["summary"]]


@pytest.mark.slow
def test_a_study_is_stored_by_settings_and_the_same_in_parallel(recipe, cli, tmp_path):
    first = cli("study", "--config", recipe(), "--out", tmp_path / "a")
    assert (first["computed"], len(first["best"]), first["best"][0]["seeds"]) == (8, 4, 2)
    assert [len(read_csv(tmp_path / f"a/{name}.csv")) for name in ("results", "summary", "comparisons")] == [16, 8, 6]
    assert all(
        row["tp"] + row["fn"] == 36 and row["gmean_low"] <= row["gmean"] <= row["gmean_high"]
        for row in first["summary"]
    )
    assert all(
        word in (tmp_path / "a/report.html").read_text()
        for word in ("ANOVA", "p (Tukey)", "Errors by activity", "Size against")
    )
    assert "condition" not in (tmp_path / "a/report.html").read_text()
    assert cli("study", "--config", recipe(), "--out", tmp_path / "a", "--seeds", 1, 2)["computed"] == 4
    assert scores(cli("study", "--config", recipe(), "--out", tmp_path / "b", "--jobs", 2)) == scores(first)


@interruptions
def test_an_interrupted_study_keeps_its_cells(how, recipe, cli, tmp_path):
    command = ("study", "--config", recipe(), "--out", tmp_path / "a", "--jobs", 2)
    process = start(*command)
    wait_until(lambda: list(tmp_path.glob("a/cells/*.npz")), process)
    interrupt(process, how)
    assert "Traceback" not in process.communicate()[1]  # which returns only once the workers have gone too
    kept = len(list(tmp_path.glob("a/cells/*.npz")))
    assert 0 < kept < 8 and cli(*command)["computed"] == 8 - kept


@pytest.mark.slow
def test_dask_gives_the_same_results_and_a_killed_worker_loses_no_cell(recipe, cluster, cli, tmp_path):
    address, workers = cluster

    def kill_one():
        wait_until(lambda: list(tmp_path.glob("far/cells/*.npz")), workers[0])
        workers[0].kill()

    (killer := threading.Thread(target=kill_one)).start()
    far = cli("study", "--config", recipe(), "--out", tmp_path / "far", "--scheduler", address)
    killer.join()
    assert (
        scores(far) == scores(cli("study", "--config", recipe(), "--out", tmp_path / "near"))
        and workers[0].wait() == KILLED
    )
    tune = ("tune", "--config", recipe({}), "--out", tmp_path / "sweep", "--trials", 2, "--tune.prune", "false")
    assert cli(*tune, "--scheduler", address)["states"]["complete"] == 2


def die_on_two(number):
    return os._exit(1) if number == 2 else 10 // number


def test_seeds_that_are_asked_for_replace_a_models_own():
    models = {"thrice": {"grid": {"seed_everything": [0, 1, 2]}}, "once": None}
    recipe = {"data": {"dataset": "simulated"}, "model": {"name": "rule"}, "study": {"models": models}}
    assert [cell.config.seed_everything for cell in plan(recipe, {"study.grid.seed_everything": [7]})] == [7, 7]


@pytest.mark.slow
def test_a_dead_process_or_an_error_fails_one_item():
    with Workers(jobs=2).map(die_on_two, range(6)) as finished:
        results = dict(finished)
    assert [results[n] for n in (1, 3, 4, 5)] == [10, 3, 2, 2]
    assert isinstance(results[0], Failure) and "died" in results[2].reason


def test_failed_and_skipped_cells_are_named(recipe, cli, tmp_path):
    models = {"tree": {"model.name": "tree"}, "broken": {"model.name": "portable", "data.channels": "smv"}}
    study = {"models": models, "grid": {"data.dataset": ["tiny", "kfall"], "data.rate_hz": [25, 400]}}
    result = cli("study", "--config", recipe(study), "--out", tmp_path / "a", code=1)
    assert len(result["summary"]) == 1 and "three axes" in result["failed"][0]["reason"]
    assert [reason.split(" (")[0] for reason in result["skipped"]] == [
        "tiny: 400 Hz is above the sensor's own 100 Hz",
        "kfall: not prepared",
    ]


def test_nested_leave_one_subject_out_pools_folds_with_one_class(data, recipe, cli, tmp_path):
    falldl.prepare("tiny", [r for r in small_recordings() if not (r.subject == "S01" and r.activity.is_fall)])
    study = {"models": {"knn": {"model.name": "knn", "search": {"model.k": [500, 3]}}}, "inner_split": "loso"}
    (row,) = cli("study", "--config", recipe(study, split="loso"), "--out", tmp_path / "a")["summary"]
    folds = read_csv(tmp_path / "a/results.csv")
    assert folds[0]["sensitivity"] == "" and {fold["chosen"] for fold in folds} == {'{"model.k": 3}'}
    assert row["sensitivity"] == sum(int(fold["tp"]) for fold in folds) / 30


def test_the_transfer_matrix_flags_shared_people(data, recipe, cli, tmp_path):
    for seed, name in enumerate(("mobifall", "mobiact", "third")):
        write_cache(cache_path(name), small_recordings(seed, subjects=4, repeats=1), {}, Log())
    falldl.prepare("adls", [replace(r, subject=None) for r in small_recordings(subjects=1) if not r.activity.is_fall])
    result = cli(
        "transfer",
        "--config",
        recipe({}),
        "--model",
        "tree",
        "--datasets",
        "mobifall",
        "mobiact",
        "third",
        "adls",
        "--out",
        tmp_path / "a",
    )
    rows = {(row["train"], row["test"]): row for row in result["summary"]}
    assert len(rows) == 3 * 4 + 4 and rows["mobifall+mobiact", "third"]["caveats"] == ""
    assert "share 4 people" in rows["mobiact+third", "mobifall"]["caveats"]
    assert rows["third", "third"]["folds"] == 2 and rows["mobifall+mobiact+third", "adls"]["sensitivity"] is None


def test_each_model_of_a_transfer_keeps_its_rate_and_each_dataset_its_position(
    data, recipe, cli, tmp_path, monkeypatch
):
    for seed, (name, worn) in enumerate({"belt": ["waist", "wrist"], "band": ["wrist"], "phone": ["pocket"]}.items()):
        lab = small_recordings(seed, subjects=4, repeats=1)
        falldl.prepare(name, [replace(one, position=position) for one in lab for position in worn])
    config = recipe({"models": {"slow": {"data.rate_hz": 10}, "fast": {"data.rate_hz": 25}}})
    listed = ("--data.dataset", "[belt, band, phone, kfall]")
    fits, fit = [], cell.fit_detector
    monkeypatch.setattr(cell, "fit_detector", lambda one, fold, **more: fits.append(fold) or fit(one, fold, **more))
    result = cli("transfer", "--config", config, "--model", "tree", *listed, "--out", tmp_path / "a")
    assert len(fits) == 2 * 3 * (2 + 1 + 1)  # two own folds, one fit for both other positions, and the pool
    assert len(result["summary"]) == 2 * 4 * 3 and "kfall: not prepared" in result["skipped"][0]
    for row in result["summary"]:
        assert row["position"] == {"belt": "waist", "band": "wrist", "phone": "pocket"}[row["test"]]
        assert {"slow": "10 Hz", "fast": "25 Hz"}[row["model"]] in row["window"]


def test_a_model_is_tested_on_any_dataset_and_told_when_it_has_seen_it(fitted, cli):
    run = fitted()
    unseen, seen = (cli("test", run.path, "--dataset", name) for name in ("other", "tiny"))
    assert (unseen["tp"] + unseen["fn"], unseen["caveats"]) == (15, []) and "5 of these 6 subjects" in seen["caveats"][
        0
    ]
    assert cli("test", run.path, "--dataset", "tiny", "--rotate")["auc"] < seen["auc"]
    assert "tiny has waist" in cli("test", run.path, "--dataset", "tiny", "--position", "wrist", code=2)


def test_personal_is_compared_with_generic_for_each_wearer(pictures, recipe, cli, tmp_path):
    study = {"grid": {"data.split": ["personal", "generic"]}, "metric": "auc"}
    cli("study", "--config", recipe(study, folds=4), "--model", "nearest", "--out", tmp_path / "a")
    wearers, folds = read_csv(tmp_path / "a/wearers.csv"), read_csv(tmp_path / "a/results.csv")
    own = [float(row["auc"]) for row in folds if row["protocol"] == "personal" and "S01" in row["fold"]]
    assert len(wearers) == 6 and float(wearers[0]["personal"]) == pytest.approx(np.mean(own)) and len(own) == 4


def test_statistics_pair_by_subject():
    a = dict(enumerate(np.random.default_rng(0).uniform(0.5, 0.9, 8)))
    b = {subject: a[subject] + 0.001 * (subject + 1) for subject in reversed(a)}
    anova, (pair,) = compare({"a": a, "b": b})
    assert pair["wilcoxon_p"] == 2 / 2**8 and pair["mean_difference"] == pytest.approx(0.0045)
    assert (
        anova == pytest.approx(pair["tukey_p"]) == pytest.approx(stats.ttest_ind([*a.values()], [*b.values()]).pvalue)
    )


def test_settings_are_chosen_within_each_fold(recipe, cli, tmp_path):
    command = ("study", "--config", recipe({"grid": {"model.k": [1, 15]}}), "--model", "knn", "--out", tmp_path / "a")
    cli(*command)
    # Each setting now validates best in one fold and is perfect there. Over both folds, either is a coin's toss.
    for own_fold, path in enumerate(sorted(tmp_path.glob("a/cells/*.npz"))):
        outcome = Outcome.load(path)
        rows = outcome.predictions
        rows.score[:] = rows.is_fall == (rows.fold == own_fold)
        for fold, note in enumerate(outcome.about["folds"]):
            note["validation"]["gmean"] = 0.9 if fold == own_fold else 0.1
        write_arrays(path, {"predictions": rows, "about": json.dumps(outcome.about)})
    result = cli(*command)
    assert [row["gmean"] for row in result["summary"]] == [0.5, 0.5] and result["best"][0]["gmean"] == 1
    assert sorted(result["best"][0]["settings"].split("; ")) == ["k=1", "k=15"]
    assert (result["best"][0]["people"], result["best"][0]["falls"]) == (6, 36)
    assert "no validation data to choose" in cli(*command, "--data.validation", 0, code=2)
    assert len(cli(*command, "--data.validation", 0, "--data.leaks", "[threshold]")["best"]) == 1


@pytest.mark.parametrize("verb", [("study",), ("tune", "--trials", 1), ("transfer", "--datasets", "tiny", "other")])
def test_a_config_for_two_devices_runs_each_fit_on_one(verb, recipe, cli, tmp_path):
    two = ("--trainer.devices", 2, "--trainer.strategy", "ddp", "--trainer.max_epochs", 1)
    assert cli(*verb, "--config", recipe({}), "--out", tmp_path / "a", *two)["best"]
