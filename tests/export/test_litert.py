import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings

import falldl
from falldl.firmware.sources import simulated_windows
from falldl.litert.file import read_properties
from falldl.litert.interpreter import LiteModel, has_litert
from falldl.litert.writer import to_litert
from falldl.runtime.model import BUILTINS
from falldl.runtime.provenance import Provenance
from tests.export.helpers import NETWORKS, OLD_FILES, forms, in_old_form
from tests.firmware.helpers import shapes, untrained
from tests.helpers import table, trial, write

needs_litert = pytest.mark.skipif(not has_litert(), reason="needs ai-edge-litert")


def in_micro(content, windows):
    runtime = pytest.importorskip("tflite_micro.python.tflite_micro.runtime")
    micro, scores = runtime.Interpreter.from_bytes(content, arena_size=1 << 20), []
    for window in windows:
        micro.set_input(window[None], 0)
        micro.invoke()
        scores.append(micro.get_output(0).item())
    return np.array(scores)


def assert_decides_alike(model, windows):
    content, expected = to_litert(model), model.score(windows)
    for score, most_changed, usual_gap in ((LiteModel(content).score, 0.005, 1e-4), (None, 0.01, 0.01)):
        found = score(windows) if score else in_micro(content, windows)
        assert ((found >= model.threshold) != (expected >= model.threshold)).mean() <= most_changed
        assert np.median(np.abs(found - expected)) <= usual_gap * np.ptp(expected) + 1e-7


@needs_litert
@pytest.mark.parametrize("name", NETWORKS)
def test_each_network_decides_alike_in_litert_and_micro(name, fitted):
    _, exported, windows = forms(fitted, name)
    assert_decides_alike(exported["int8"], windows)


@needs_litert
@pytest.mark.parametrize("name", [*BUILTINS, *OLD_FILES], ids=lambda name: "-".join(Path(name).parts[-3:]))
def test_built_in_released_and_personalised_models_decide_alike(name):
    model = falldl.load_model(name)
    assert_decides_alike(model, simulated_windows(model.spec, subjects=3))


@needs_litert
@pytest.mark.parametrize("name", ["cnn2", "autoencoder"])
def test_the_old_form_decides_alike(name, fitted):
    detector, _, windows = forms(fitted, name)
    assert_decides_alike(in_old_form(detector, windows), windows)


@needs_litert
@pytest.mark.parametrize("name", BUILTINS)
def test_decisions_on_real_windows(name, real):
    real("umafall")
    model = falldl.load_model(name)
    assert_decides_alike(model, falldl.cut_windows(falldl.load_dataset("umafall"), model.spec).x[::4])


@needs_litert
@settings(max_examples=10, phases=[Phase.generate])
@given(shapes)
def test_random_shapes_score_like_onnx_runtime(shape):
    model = untrained(**shape)
    content, windows = to_litert(model), simulated_windows(model.spec, subjects=1)
    expected = model.score(windows)
    for found, usual_gap in ((LiteModel(content).score(windows), 0.002), (in_micro(content, windows), 0.03)):
        assert np.median(np.abs(found - expected)) <= usual_gap * np.ptp(expected) + 1e-6


@needs_litert
def test_export_and_bench(cli, tmp_path, monkeypatch):
    result = cli("export", "builtin", "--format", "tflite", "--threshold", 0.6, "--out", tmp_path)
    assert result["passed"] and result["tflite"]["agreement"] >= 0.995 and result["tflite"]["checked_on"] == "simulated"
    lite = LiteModel((path := tmp_path / "model.tflite").read_bytes())
    assert lite.metadata == falldl.load_model(tmp_path / "model.int8.onnx").metadata and lite.metadata.threshold == 0.6
    (given,), (score,) = lite.interpreter.get_input_details(), lite.interpreter.get_output_details()
    assert (given["shape"].tolist(), score["shape"].tolist()) == ([1, *lite.metadata.spec.shape], [1])
    filters = [t for t in lite.interpreter.get_tensor_details() if len(t["quantization_parameters"]["scales"]) > 1]
    assert [t["dtype"] for t in filters] == [np.int8, np.int32] * 4
    assert cli("bench", path, "--runs", 20)["bytes"] == path.stat().st_size
    assert cli("bench", "builtin", "--runs", 20)["litert_p50_us"] > 0
    assert "model.int8.onnx" in cli("bench", path, "--target", "cortex-m4", code=2)
    assert "truncated" in cli("bench", write(tmp_path / "cut.tflite", path.read_bytes()[:5000]), code=2)
    monkeypatch.setattr(LiteModel, "score", lambda _, windows: np.zeros(len(windows)))
    assert cli("export", "builtin", "--format", "tflite", "--out", tmp_path, code=1)["tflite"]["agreement"] < 0.9
    assert cli("export", "builtin", "--out", tmp_path, code=1)["passed"] is False  # that file is still there
    assert cli("export", "builtin-wrist", "--out", tmp_path)["passed"] and not path.exists()


def test_without_litert_the_file_is_written_but_has_not_passed(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("falldl.litert.interpreter.find_spec", lambda name: None)
    assert cli("export", "builtin", "--format", "tflite", "--out", tmp_path)["passed"] is None
    stored = read_properties((tmp_path / "model.tflite").read_bytes())
    assert Provenance.read(json.loads(stored["falldl.provenance"])) == falldl.load_model("builtin").provenance
    assert "pip install ai-edge-litert" in cli("bench", tmp_path / "model.tflite", code=2)
    assert "litert_p50_us" not in cli("bench", "builtin", "--runs", 5)


def test_refusals(fitted, cli, tmp_path):
    as_tflite = ("--format", "tflite", "--out", tmp_path / "a")
    assert "from an int8 graph" in cli("export", fitted(model="tree").path, *as_tflite, code=2)
    sorting = fitted(model="autoencoder", model__features="statistical", trainer__max_epochs=1).path
    assert "TopK" in cli("export", sorting, *as_tflite, code=2) and not (tmp_path / "a").exists()


@needs_litert
def test_the_example_cuts_a_window_for_litert(tmp_path):
    falldl.export_model("builtin", tmp_path, format="tflite")
    example = Path(__file__).parents[2] / "export/score_window_litert.py"
    for name, verdict in (("fall_forward", "fall"), ("walk", "no fall")):
        samples = write(tmp_path / "a.csv", table(trial(name)[::4], header="x,y,z"))
        command = [sys.executable, example, tmp_path / "model.tflite", samples]
        assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.startswith(verdict)
