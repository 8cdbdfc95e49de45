import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch

import falldl
from falldl.training.fitting.callbacks import FAIR_STEPS
from tests.helpers import (
    FAST,
    KILLED,
    interrupt,
    interruptions,
    on_loopback,
    on_one_thread,
    read_csv,
    same_weights,
    small_recordings,
    start,
    wait_until,
    write,
)


def test_the_run_folder(pictures, tmp_path):
    run = falldl.fit(FAST, tmp_path / "run")
    stored, rows = json.loads((run.path / "metrics.json").read_text())["test"], read_csv(run.path / "predictions.csv")
    assert stored["gmean"] > 0.8 and stored["tp"] == sum(row["is_fall"] == row["alarm"] == "1" for row in rows)
    assert {"seed", "split_hash", "data_hashes", "versions"} <= json.loads((run.path / "run.json").read_text())[
        "provenance"
    ].keys()
    report = (run.path / "report.html").read_text()
    assert report.count("data:image/png;base64,iVBOR") >= 2 and "https:" not in report and "Errors by subject" in report


@pytest.mark.slow
def test_the_same_seed_gives_the_same_weights_with_or_without_workers(fitted, tmp_path):
    assert same_weights(fitted().path, falldl.fit(FAST, tmp_path / "a", {"data.num_workers": 1}).path)
    assert not same_weights(fitted().path, falldl.fit(FAST, tmp_path / "b", {"seed_everything": 1}).path)


def test_early_stopping_restores_the_best_epoch(tmp_path):
    run = falldl.fit(
        FAST,
        tmp_path / "a",
        {"trainer.max_epochs": 99, "trainer.patience": 2, "model.schedule": "constant", "model.lr": 0.03},
    )
    losses = [float(row["val_loss"]) for row in read_csv(run.path / "history.csv")]
    too_early = FAIR_STEPS // round(len(run.fold().train) / 16) - 1
    assert too_early + 2 < len(losses) == too_early + np.argmin(losses[too_early:]) + 3 < 99
    fold = run.fold()
    run.detector.fall_share = fold.train.is_fall.mean()
    assert run.detector.loss(
        torch.tensor(fold.validation.x), torch.tensor(fold.validation.is_fall)
    ).item() == pytest.approx(min(losses[too_early:]), rel=1e-4)


def test_nothing_is_overwritten_unless_asked(recipe, cli, tmp_path):
    command = ("fit", "--config", recipe, "--trainer.max_epochs", 1, "--out")
    cli(*command, tmp_path / "mon essai é")
    assert "--overwrite" in cli(*command, tmp_path / "mon essai é", code=2)
    assert cli(*command, tmp_path / "mon essai é", "--overwrite", "--model.width", 2)["parameters"] < 2000
    write(tmp_path / "config.yaml", "mine")
    assert "config.yaml of something else" in cli(*command, tmp_path, "--overwrite", code=2)


@interruptions
def test_an_interrupted_fit_goes_on_to_the_same_weights(how, fitted, recipe, cli, tmp_path):
    command = (
        "fit",
        "--config",
        recipe,
        "--out",
        tmp_path / "run",
        "--trainer.max_epochs",
        25,
        "--data.augment.gain",
        0.1,
    )
    process = start(*command, env=on_one_thread())
    wait_until((tmp_path / "run/last.ckpt").exists, process)
    interrupt(process, how)
    assert "Traceback" not in process.communicate()[1] and process.returncode == (130 if how == "ctrl_c" else KILLED)
    assert "Repeat its `falldl fit` command" in cli("test", tmp_path / "run", code=2)
    assert "unfinished run with other settings" in cli(*command, "--model.lr", 0.1, code=2)
    cli(*command)
    assert same_weights(tmp_path / "run", fitted(trainer__max_epochs=25, data__augment__gain=0.1).path)


@pytest.mark.slow
def test_ddp_counts_each_window_once_and_one_process_writes(recipe, tmp_path):
    options = (
        "--trainer.devices",
        2,
        "--trainer.strategy",
        "ddp",
        "--trainer.accelerator",
        "cpu",
        "--data.dataset",
        "other",
    )
    process = start("fit", "--config", recipe, "--out", tmp_path / "run", "--json", *options, env=on_loopback())
    out, err = process.communicate()
    assert process.returncode == 0, err
    windows = sum(json.loads(out)["validation"][key] for key in ("tp", "fn", "tn", "fp"))
    assert windows % 2 == 1 and {row["val_windows"] for row in read_csv(tmp_path / "run/history.csv")} == {str(windows)}


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return (os.mkdir, (str(self.path),))


def test_a_strangers_run_cannot_execute_code(fitted, recipe, cli, tmp_path):
    folder, trap = shutil.copytree(fitted().path, tmp_path / "run"), tmp_path / "executed"
    torch.save({"state_dict": Payload(trap)}, folder / "last.ckpt")
    assert "not a falldl checkpoint" in cli(
        "fit", "--config", recipe, "--out", tmp_path / "b", "--ckpt_path", folder / "last.ckpt", code=2
    )
    np.savez(folder / "weights.npz", weight=np.array([Payload(trap)], object))
    assert "weights of" in cli("test", folder, code=2)
    write(folder / "config.yaml", (folder / "config.yaml").read_text().replace("cnn4", "'os:mkdir'"))
    assert "Unknown model" in cli("test", folder, code=2) and not trap.exists()


def test_damaged_and_newer_runs_name_the_cause(fitted, cli, tmp_path):
    folder = shutil.copytree(fitted().path, tmp_path / "run")
    write(folder / "weights.npz", (folder / "weights.npz").read_bytes()[:999])
    assert "damaged" in cli("test", folder, code=2)
    write(folder / "run.json", '{"format_version": 3}')
    assert "Upgrade falldl" in cli("test", folder, code=2)
    assert "not a finished run folder" in cli("test", tmp_path, code=2)


def test_names_stay_text(data, pictures, tmp_path):
    names = {"walk": "<script>alert(1)</script>", "jog": "=1+1", "fall_forward": r"$\oops$ */"}
    odd = [
        replace(
            r,
            subject=f"=A{r.subject}",
            name=f"$\\x{r.name}$",
            activity=replace(r.activity, name=names.get(r.activity.name, "x")),
        )
        for r in small_recordings()
    ]
    falldl.prepare("tiny", odd)
    run = falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 1})
    report, rows = (run.path / "report.html").read_text(), read_csv(run.path / "predictions.csv")
    assert "<script>" not in report and "&lt;script&gt;" in report
    assert "'=1+1" in {row["activity"] for row in rows} and all(row["subject"].startswith("'=") for row in rows)
    falldl.export_model(run.path, tmp_path / "out", format="c", max_drop=1)
    sources = "".join(path.read_text() for path in tmp_path.glob("out/c/**/*") if path.is_file())
    assert "falldl_push" in sources and not any(word in sources for word in ("alert", "=AS", "oops"))


def test_a_run_outlives_changes_to_its_dataset_that_keep_its_trials(data, cli, tmp_path, capsys):
    falldl.prepare("tiny", recordings := small_recordings())
    run = falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 1, "data.position": "all"})
    relabelled = [replace(r, impact_s=5.0) if r.activity.is_fall else r for r in recordings]
    newcomers = [replace(r, subject="new", name=f"new {r.name}", position="wrist") for r in small_recordings(7, 1)]
    falldl.prepare("tiny", relabelled + newcomers)
    assert falldl.evaluate(run.path)["falls"] == run.metrics["test"]["falls"]
    assert "tiny has changed since" in capsys.readouterr().err
    assert cli("export", run.path, "--max-drop", 1)["passed"]
    falldl.prepare("tiny", recordings[1:])
    assert "some of its trials are gone" in cli("test", run.path, code=2)
    falldl.prepare("tiny", [replace(r, subject="one") for r in recordings])
    assert "belong to other people" in cli("test", run.path, code=2)


def test_a_failing_report_does_not_cost_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("falldl.reports.plots.learning_curves", lambda history: 1 / 0)
    run = falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 1})
    assert "report.html could not be written" in capsys.readouterr().err
    assert falldl.evaluate(run.path)["tp"] == run.metrics["test"]["tp"]


def test_a_rule_never_gives_a_detector_that_cannot_fire(tmp_path):
    stump = {"model": "tree", "model.max_depth": 1, "model.threshold": "false_alarms", "model.false_alarms_per_hour": 0}
    run = falldl.fit(FAST, tmp_path / "run", stump)
    assert run.metrics["validation"]["tp"] and "which no fall reaches" in run.metrics["caveats"][0]


def test_metrics_and_predictions_agree_on_a_tie(tmp_path):
    fold = (first := falldl.fit(FAST, tmp_path / "a", {"model": "knn", "model.k": 10})).fold()
    tied = next(round(score, 1) for score in first.detector.score(fold.test.x).tolist() if score < round(score, 1))
    run = falldl.fit(FAST, tmp_path / "b", {"model": "knn", "model.k": 10, "model.threshold": tied})
    rows, found = read_csv(run.path / "predictions.csv"), run.metrics["test"]
    assert sum(row["alarm"] == "1" for row in rows) == found["tp"] + found["fp"]
    assert all((float(row["score"]) >= run.metrics["threshold"]) == (row["alarm"] == "1") for row in rows)


def test_divergence_is_one_message(recipe, cli, tmp_path):
    assert "Lower model.lr" in cli(
        "fit", "--config", recipe, "--out", tmp_path / "a", "--model.optimizer", "sgd", "--model.lr", 1e30, code=2
    )
