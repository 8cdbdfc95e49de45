import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest

import falldl
from falldl.export.reexport import reexported
from falldl.runtime.model import BUILTIN, ExportedModel
from falldl.runtime.provenance import Provenance
from tests.firmware.helpers import needs_cc
from tests.helpers import interrupt, interruptions, start, table, trial, wait_until, write

EXAMPLES = Path(__file__).parents[2] / "export"


def test_the_export_folder(fitted, cli, tmp_path):
    run = fitted(model__width=16)
    result = cli("export", run.path, "--out", tmp_path, "--max-drop", 0.1)
    assert json.loads((tmp_path / "export.json").read_text())["torch"].items() <= run.metrics["test"].items()
    assert (
        result["bytes"]["model.int8.onnx"] < 0.4 * result["bytes"]["model.onnx"]
        and result["max_score_difference"]["int8"] < 0.1
    )
    onnx.checker.check_model(graph := onnx.load(tmp_path / "model.int8.onnx"), full_check=True)
    assert {"QuantizeLinear", "DequantizeLinear"} <= {node.op_type for node in graph.graph.node}
    timing = cli("bench", tmp_path / "model.int8.onnx", "--runs", 50)
    lengths = (77, 16, 4, 1)  # of each block's input
    assert timing["macs"] == sum(5 * n * a * b for n, a, b in zip(lengths, (3, 16, 32, 64), (16, 32, 64, 128))) + 128
    assert 0 < timing["p50_us"] <= timing["p95_us"] <= timing["p99_us"] and timing["cpu"]


def test_a_loss_in_int8_fails_the_check(fitted, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("falldl.export.conversion.calibration_windows", lambda train: train.x * 1000)
    assert cli("export", fitted().path, "--out", tmp_path, code=1)["drop"] > 0.005


def test_exporting_another_model_leaves_no_old_onnx_file(fitted, tmp_path):
    falldl.export_model(fitted().path, tmp_path, format="c", max_drop=1)
    falldl.export_model(fitted(model="tree").path, tmp_path)
    assert sorted(path.name for path in tmp_path.glob("[!.]*.*")) == ["datasheet.html", "export.json", "model.onnx"]


@interruptions
def test_an_interrupted_export_can_be_repeated(how, fitted, cli, tmp_path):
    command = ("export", fitted().path, "--out", tmp_path / "out", "--max-drop", 1)
    process = start(*command)
    wait_until((tmp_path / "out").exists, process)
    interrupt(process, how)
    process.communicate()
    assert cli(*command)["int8"]["gmean"] > 0.7 and not list(tmp_path.glob("out/.*.partial"))


def test_truncated_foreign_and_newer_models_name_the_cause(cli, tmp_path):
    path, model = tmp_path / "a.onnx", onnx.load(BUILTIN)
    assert "truncated" in cli("bench", write(path, BUILTIN.read_bytes()[:3000]), code=2)
    onnx.helper.set_model_props(model, {"falldl.format_version": "3"})
    assert "Upgrade falldl" in cli("bench", write(path, model.SerializeToString()), code=2)
    onnx.helper.set_model_props(model, {})
    assert "not written by falldl" in cli("bench", write(path, model.SerializeToString()), code=2)
    assert "Add --dataset" in cli("test", "builtin", code=2)


def test_the_example_needs_only_onnx_runtime(tmp_path):
    rate = falldl.load_model("builtin").spec.rate_hz
    for name, verdict in (("fall_forward", "fall"), ("walk", "no fall")):
        samples = write(tmp_path / "a.csv", table(trial(name)[:: round(100 / rate)], header="x,y,z"))
        printed = subprocess.run(
            [sys.executable, EXAMPLES / "score_window.py", BUILTIN, samples], capture_output=True, text=True, check=True
        )
        assert printed.stdout.startswith(verdict)


@needs_cc
def test_a_failed_check_outlasts_a_second_export_of_the_same_model(fitted, cli, tmp_path):
    cli("export", fitted().path, "--out", tmp_path, "--max-drop=-1", code=1)
    again = cli("export", tmp_path / "model.int8.onnx", "--format", "c", "--out", tmp_path, code=1)
    assert again["c"]["passed"] and json.loads((tmp_path / "export.json").read_text())["passed"] is False
    assert cli("export", fitted().path, "--out", tmp_path, "--max-drop", 1)["c"] == again["c"]


@needs_cc
def test_c_of_a_model_without_data_is_compared_too(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("falldl.firmware.host.HostProgram.score", lambda _, windows: np.zeros(len(windows)))
    found = cli("export", "builtin", "--format", "c", "--out", tmp_path, code=1)["c"]
    assert found["checked_on"] == "simulated" and found["agreement"] < 0.9
    assert cli("export", "builtin", "--out", tmp_path, code=1)["passed"] is False  # that C is still there


@needs_cc
def test_c_that_failed_on_test_windows_is_not_cleared_by_simulated_ones(fitted, cli, tmp_path, monkeypatch):
    as_c = ("--format", "c", "--out", tmp_path, "--max-drop", 1)
    monkeypatch.setattr("falldl.firmware.host.compare", lambda *_, **__: {"passed": False})
    cli("export", fitted().path, *as_c, code=1)
    monkeypatch.setattr("falldl.firmware.host.compare", lambda *_, **__: {"passed": True})
    assert cli("export", tmp_path / "model.int8.onnx", *as_c, code=1)["c"]["checked_on"] == "test"
    assert cli("export", fitted().path, *as_c)["passed"]


def test_c_that_could_not_be_compared_has_not_passed_and_a_users_build_file_stays(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert cli("export", "builtin-wrist", "--format", "c", "--out", tmp_path)["passed"] is None
    own = write(tmp_path / "c/CMakeLists.txt", "project(mine)")
    cli("export", "builtin-wrist", "--format", "c", "--sensor-hz", 52, "--out", tmp_path)
    assert own.read_text() == "project(mine)" and "52 Hz" in (tmp_path / "c/library.properties").read_text()


@needs_cc
def test_another_threshold_reaches_every_file_and_every_check(fitted, cli, tmp_path):
    run, out = fitted(), ("--out", tmp_path, "--max-drop", 1)
    result = cli("export", run.path, "--format", "c", "--threshold", 1, *out)
    assert result["torch"]["tp"] < run.metrics["test"]["tp"] and result["threshold"] == 1
    assert "THRESHOLD 1.0f" in (tmp_path / "c/falldl.h").read_text()
    cli("export", tmp_path / "model.int8.onnx", "--threshold", 0.25, *out)
    assert [falldl.load_model(path).threshold for path in tmp_path.glob("*.onnx")] == [0.25, 0.25]
    for wrong in ("nan", "inf", 80, -0.1):
        assert "such as 0.5" in cli("export", "builtin", f"--threshold={wrong}", "--out", tmp_path / "a", code=2)
    assert not (tmp_path / "a").exists()


def test_false_alarms_counted_at_one_threshold_are_not_claimed_for_another():
    proto, model = onnx.load(BUILTIN), falldl.load_model("builtin")
    counted = replace(model.metadata, provenance=Provenance(everyday={"false_alarms_per_day": 2}))
    onnx.helper.set_model_props(proto, counted.to_properties())
    model = ExportedModel(proto.SerializeToString())
    assert reexported(model, model.threshold).provenance == counted.provenance
    assert reexported(model, 0.01).provenance == Provenance()


@pytest.mark.parametrize("name", ["cnn4", "tree"])
def test_a_fixed_batch_scores_the_same(name, fitted, cli, tmp_path):
    run = fitted(model=name) if name == "tree" else fitted()
    cli("export", run.path, "--fixed-batch", "--out", tmp_path, "--max-drop", 1)
    model, windows = falldl.load_model(tmp_path / "model.onnx"), run.fold().test.x
    assert (model.session.get_inputs()[0].shape, model.session.get_outputs()[0].shape) == ([1, *model.spec.shape], [1])
    assert model.score(windows) == pytest.approx(run.detector.score(windows), abs=1e-5)


def test_weights_in_an_external_file_are_read_and_named_if_it_is_gone(cli, tmp_path):
    onnx.save(onnx.load(BUILTIN), tmp_path / "a.onnx", save_as_external_data=True, location="a.data")
    assert cli("bench", tmp_path / "a.onnx", "--runs", 1)["macs"]
    (tmp_path / "a.data").unlink()
    assert "external file" in cli("bench", tmp_path / "a.onnx", code=2)


def test_a_threshold_that_no_score_can_reach_is_refused(fitted, cli, tmp_path):
    for model in ("builtin", fitted().path):
        assert "from 0 to 1" in cli("detect", tmp_path / "a.csv", "--model", model, "--threshold", 80, code=2)
