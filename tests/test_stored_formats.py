"""Files stored by a release must open, whole, in every later one. Never rewrite a folder in fixtures/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import falldl
from tests.helpers import read_csv

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("format_*"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, tmp_path, monkeypatch):
    folder = shutil.copytree(request.param, tmp_path / "stored")
    monkeypatch.setenv("FALLDL_DATA", str(folder))
    return folder


def test_the_cache_opens(stored):
    recordings = list(falldl.load_dataset("tiny"))
    assert (len(recordings), sum(r.activity.is_fall for r in recordings), recordings[0].samples.shape) == (
        45,
        15,
        (100, 3),
    )


@pytest.mark.parametrize("run", ["run", "run_forest"])
def test_a_run_gives_its_scores_and_exports(run, stored):
    scores = json.loads((stored / run / "metrics.json").read_text())["test"]
    assert all(falldl.evaluate(stored / run)[key] == pytest.approx(scores[key]) for key in ("tp", "fp", "auc"))
    assert falldl.export_model(stored / run, stored / "again", max_drop=1)["fp32"]["tp"] == scores["tp"]


@pytest.mark.parametrize("name", ["model.onnx", "model.int8.onnx", "personal.onnx"])
def test_an_export_gives_its_scores(name, stored):
    model = falldl.load_model(stored / "export" / name)
    windows = falldl.cut_windows(falldl.load_dataset("tiny"), model.spec)
    assert model.score(windows.x) == pytest.approx(
        np.array(json.loads((stored / "scores.json").read_text())[name]), abs=0.02
    )
    if name != "model.onnx":
        assert falldl.export_model(stored / "export" / name, stored / "c", format="c")["c"]["arena_bytes"]


def test_a_sweep_goes_on(stored, cli):
    before = read_csv(stored / "sweep/trials.csv")
    assert cli("tune", "--config", stored / "run/config.yaml", "--out", stored / "sweep", "--trials", 3)["trials"] == 3
    assert read_csv(stored / "sweep/trials.csv")[:2] == before


def test_a_study_keeps_its_cell(stored, cli):
    assert cli("study", "--config", stored / "run/config.yaml", "--out", stored / "study")["computed"] == 0


since_0_2 = pytest.mark.parametrize("stored", RELEASES[1:], ids=lambda path: path.name, indirect=True)


@since_0_2
def test_a_scorecard_keeps_its_fits(stored, cli):
    before, config = read_csv(stored / "scorecard/summary.csv"), stored / "run_forest/config.yaml"
    again = cli("scorecard", "--config", config, "--datasets", "tiny", "tiny2", "--out", stored / "scorecard")
    assert again["computed"] == 0 and again["summary"][0]["sensitivity"] == float(before[0]["sensitivity"])


@since_0_2
def test_a_checkpoint_of_a_users_trainer_gives_its_scores(stored):
    scores, found = json.loads((stored / "own.json").read_text()), falldl.evaluate(stored / "own.ckpt")
    assert all(found[key] == pytest.approx(scores[key]) for key in ("tp", "fp", "auc"))


@since_0_2
def test_a_cohort_goes_on(stored, cli):
    (before,) = read_csv(stored / "cohort/files.csv")
    (again,) = cli("detect", stored / "recordings", "--rate", 10, "--out", stored / "cohort")["files"]
    assert again["hours"] == float(before["hours"])


@pytest.mark.parametrize("stored", RELEASES[2:], ids=lambda path: path.name, indirect=True)
def test_a_run_adapted_to_a_folder_gives_its_scores_and_so_does_its_export(stored):
    scores = json.loads((stored / "run_adapted/metrics.json").read_text())["test"]
    assert all(falldl.evaluate(stored / "run_adapted")[key] == pytest.approx(scores[key]) for key in ("tp", "fp"))
    exported = json.loads((stored / "export_adapted/export.json").read_text())["int8"]
    found = falldl.evaluate(stored / "export_adapted/model.int8.onnx", "folder")
    assert found["tp"] >= exported["tp"] > 0 and found["tp"] + found["fn"] == 12
    assert falldl.load_model(stored / "export_adapted/model.int8.onnx").threshold == pytest.approx(0.6)


since_0_4 = pytest.mark.parametrize("stored", RELEASES[3:], ids=lambda path: path.name, indirect=True)


@since_0_4
def test_a_model_of_format_2_gives_its_lead_and_so_does_its_export(stored):
    scores = json.loads((stored / "run_early/metrics.json").read_text())["stream"]
    assert falldl.evaluate(stored / "run_early", mode="stream")["lead"]["median_s"] == pytest.approx(
        scores["lead"]["median_s"], abs=0.1
    )
    model = falldl.load_model(stored / "export_early/model.int8.onnx")
    assert model.spec.has_gyro and falldl.evaluate(model.name, "tiny", mode="stream")["lead"]["in_time"] > 0.5


@since_0_4
def test_a_users_network_gives_its_scores_without_its_code(stored):
    scores = json.loads((stored / "run_own/metrics.json").read_text())["test"]
    assert all(falldl.evaluate(stored / "run_own")[key] == pytest.approx(scores[key]) for key in ("tp", "fp", "auc"))
