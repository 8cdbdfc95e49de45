from dataclasses import replace

import optuna
import pytest
import yaml
from optuna.storages.journal import JournalFileBackend, JournalStorage

import falldl
from falldl.models.registry import MODELS
from falldl.studies.tuning.trial import BehindTheMedian
from falldl.training import folds, sources
from falldl.training.config import load_config
from tests.helpers import FAST, interrupt, interruptions, read_csv, small_recordings, start, wait_until, write


@pytest.fixture
def command(tmp_path):
    def make(trials, **tune):
        recipe = write(
            tmp_path / "tune.yaml", yaml.safe_dump(FAST | {"trainer": {"max_epochs": 4}, "tune": {"folds": 2} | tune})
        )
        return ("tune", "--config", recipe, "--out", tmp_path / "sweep", "--trials", trials)

    return make


def test_a_sweep_starts_from_the_recipe_prunes_and_hands_over_to_fit(command, cli, tmp_path, monkeypatch):
    specs, cut = [], sources.cut_windows
    monkeypatch.setattr(
        sources, "cut_windows", lambda recordings, spec, *rest: specs.append(spec) or cut(recordings, spec, *rest)
    )
    sources.cached_windows.cache_clear()
    result = cli(*command(10))
    rows = read_csv(tmp_path / "sweep/trials.csv")
    assert (rows[0]["model.lr"], rows[0]["model.width"], rows[0]["data.rate_hz"]) == ("0.003", "8", "25.0")
    assert len(rows) == 10 and result["states"]["pruned"] and result["epochs"] < 10 * 2 * 4
    assert len(specs) == len(set(specs))
    assert falldl.fit(tmp_path / "sweep/best.yaml", tmp_path / "run").metrics["test"] == result["test"]["tuned"]
    assert "Importances" in (tmp_path / "sweep/report.html").read_text()
    storage = JournalStorage(JournalFileBackend(str(tmp_path / "sweep/journal.log")))
    assert optuna.load_study(study_name=None, storage=storage).best_trial.number == result["best"]["trial"]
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
    space = {"model": {"lr": [0.003, 1e30], "optimizer": "sgd"}}
    states = cli(*command(5, space=space), "--storage", f"sqlite:///{tmp_path}/sweep.db")["states"]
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
    study = optuna.create_study(direction="maximize", pruner=BehindTheMedian())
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
