"""What a firmware engineer gets: the datasheet, the test vectors, and a LiteRT file in integers."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import nn

import falldl
from falldl.firmware.host import HostProgram, compiler
from falldl.firmware.sources import generate
from falldl.litert.interpreter import LiteModel, has_litert, to_codes
from falldl.models.registry import MODELS
from tests.helpers import FAST, read_csv, table, trial, write

needs_litert = pytest.mark.skipif(not has_litert(), reason="needs ai-edge-litert")
VELA = shutil.which("vela", path=Path(sys.executable).parent)


@pytest.fixture(scope="module")
def exported(fitted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    return folder, falldl.export_model(fitted(), folder, format="c", sensor_hz=10)


def test_the_datasheet_has_the_scores_of_each_mounting_and_of_a_slow_sensor(exported, fitted):
    folder, result = exported
    facts, model, test = result["datasheet"], falldl.load_model(folder / "model.int8.onnx"), fitted().fold().test
    mountings = {row["axes"]: row for row in facts["mountings"]}
    assert len(mountings) == 24 and facts["gravity"]["+z"] > 0.9 and facts["people"] == len(set(test.info.subject))
    x, y, z = test.x.swapaxes(0, 1)
    for axes, windows in (("+x +y +z", [x, y, z]), ("+y +z +x", [y, z, x]), ("+x -z +y", [x, -z, y])):
        alarms = model.score(np.stack(windows, 1)) >= model.threshold
        assert mountings[axes]["sensitivity"] == pytest.approx(alarms[test.is_fall].mean())
        assert mountings[axes]["specificity"] == pytest.approx(1 - alarms[~test.is_fall].mean())
    assert [row["sensor_hz"] for row in facts["sensor_rates"]] == [None, 10] and len(facts["thresholds"]) > 1
    page = (folder / "datasheet.html").read_text("utf-8")
    assert all(words in page for words in ("must be mounted", "10 Hz", "Delay", "RAM", "Not measured", "+x -z +y"))


def test_a_files_datasheet_says_that_it_is_simulated_and_replaces_no_runs(exported, tmp_path):
    falldl.export_model("builtin", tmp_path / "builtin")
    page = (tmp_path / "builtin/datasheet.html").read_text("utf-8")
    assert "On simulated signals" in page and "any way round" in page
    folder = shutil.copytree(exported[0], tmp_path / "again")
    assert falldl.export_model(folder / "model.int8.onnx", folder)["datasheet"]["part"] == "test"


@pytest.mark.skipif(not compiler(), reason="needs a C compiler")
def test_the_c_gives_what_the_vectors_expect(tmp_path):
    falldl.export_model("builtin", tmp_path)
    folder, model = tmp_path / "vectors", falldl.load_model()
    stated = json.loads((folder / "vectors.json").read_text())
    assert {bool(case["alarms"]) for case in stated["cases"]} == {True, False} and stated["simulated"]
    with HostProgram(generate(model)) as program:
        for name in (case["name"] for case in stated["cases"]):
            samples = np.loadtxt(folder / f"{name}.samples.csv", delimiter=",", skiprows=1)[:, 1:]
            expected = [row for row in read_csv(folder / f"{name}.expected.csv") if row["alarm"] == "1"]
            alarms = [(int(row["sample"]), float(row["score"])) for row in expected]
            assert np.allclose(program.push(samples).alarms, alarms, atol=stated["tolerance"])
            if alarms:
                rows = np.loadtxt(folder / f"{name}.windows.csv", delimiter=",", ndmin=2)
                assert program.score(rows[:, 1:]) == pytest.approx(rows[:, 0], abs=stated["tolerance"])


def test_a_users_recording_is_among_the_vectors_only_while_they_ask_for_it(cli, tmp_path):
    rows = np.column_stack([np.arange(1000) / 100, trial("fall_lateral")])
    path = write(tmp_path / "anna.csv", table(rows, header="t,x,y,z"))
    cli("export", "builtin", "--out", tmp_path / "out", "--vectors", path)
    (case,) = json.loads((tmp_path / "out/vectors/vectors.json").read_text())["cases"]
    assert [alarm["time_s"] for alarm in case["alarms"]] == pytest.approx(falldl.detect(path).alarms.column("time_s"))
    cli("export", "builtin", "--out", tmp_path / "out")
    assert not list(tmp_path.glob("out/vectors/recording*"))


def test_c_of_an_earlier_threshold_is_named_as_stale(cli, tmp_path):
    export = ("export", "builtin", "--out", tmp_path, "--threshold")
    assert not cli(*export, 0.7, "--format", "c")["stale"]
    assert cli(*export, 0.3)["stale"] == ["c/falldl.h"]
    assert not cli(*export, 0.3, "--format", "c")["stale"]


class Gated(nn.Module):
    """Input scaling, a long stride, both pools, a gate, a residual, a hidden dense layer and two logits."""

    def __init__(self, channels, samples):
        super().__init__()
        self.stem = nn.Sequential(nn.Conv1d(channels, 8, 9, 4, 4), nn.LeakyReLU(0.1), nn.AvgPool1d(2))
        self.gate = nn.Sequential(nn.Linear(8, 8), nn.Sigmoid())
        self.block = nn.Sequential(nn.Conv1d(8, 8, 3, padding=2, dilation=2, groups=8), nn.ReLU6())
        self.head = nn.Sequential(nn.Linear(16, 40), nn.Tanh(), nn.Linear(40, 2))

    def forward(self, windows):
        x = self.stem(windows / 2)
        x = x + self.block(x * self.gate(x.mean(2))[:, :, None])
        return self.head(torch.cat([x.mean(2), x.amax(2)], 1))


@needs_litert
@pytest.mark.parametrize(
    ("name", "threshold"),
    [("cnn4", 0.02), ("gated", None), *(pytest.param(n, None, marks=pytest.mark.slow) for n in ("tcn", "inception"))],
)
def test_the_integer_file_holds_no_float_and_decides_alike(name, threshold, fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(MODELS, "entries", dict(MODELS.entries))
    falldl.register_model("gated", Gated)
    run = fitted() if name == "cnn4" else falldl.fit(FAST, tmp_path / "run", {"model": name, "model.lr": 0.01})
    result = falldl.export_model(run, tmp_path / "out", format="tflite", integer=True, threshold=threshold, max_drop=1)
    path, model = tmp_path / "out/model.tflite", falldl.load_model(tmp_path / "out/model.int8.onnx")
    lite, windows = LiteModel(path.read_bytes()), run.fold().train.x
    assert {tensor["dtype"] for tensor in lite.interpreter.get_tensor_details()} == {np.int8, np.int32}
    scores, expected = lite.score(windows), model.score(windows) >= model.threshold
    assert result["tflite"]["passed"] and ((scores >= lite.metadata.threshold) != expected).sum() <= 1 < expected.sum()
    assert lite.metadata.threshold == np.float32(1 / 32 if threshold else model.threshold)
    micro = pytest.importorskip("tflite_micro.python.tflite_micro.runtime").Interpreter.from_file(str(path))
    for window, score in zip(windows[::4], scores[::4]):
        micro.set_input(to_codes(window[None], *lite.steps[0]), 0)
        micro.invoke()
        assert (micro.get_output(0).item() + 128) / 256 == pytest.approx(score, abs=0.06)
    if VELA:
        command = [VELA, path, "--accelerator-config", "ethos-u55-128", "--output-dir", tmp_path]
        assert re.search(r"CPU operators = 0 ", subprocess.run(command, capture_output=True, text=True).stdout)


def test_a_front_end_has_no_integer_form(cli, tmp_path):
    message = cli("export", "builtin", "--format", "tflite", "--integer", "--out", tmp_path / "out", code=2)
    assert "Sqrt" in message and "Leave out --integer" in message and not (tmp_path / "out").exists()
