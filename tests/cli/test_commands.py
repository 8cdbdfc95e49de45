import json
import os
import subprocess
import sys

import numpy as np
import pytest

import falldl
from falldl.cli import VERBS, main
from tests.helpers import COMMAND, start, table, trial, write

FALL = trial("fall_forward")
RECORDING = table(
    np.column_stack([np.arange(2000) / 100, np.concatenate([trial("walk"), FALL]) * 9.81]).round(3), header="time,x,y,z"
)
IMPACT_S = 10 + np.linalg.norm(FALL, axis=1).argmax() / 100
PLUGIN = """
import numpy as np, torch, falldl

class Linear(falldl.Classifier):
    def build(self):
        return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(np.prod(self.spec.shape), 1))

def read(file, match, source):
    samples = np.loadtxt(file.text().splitlines(), delimiter=",")
    yield falldl.Recording.from_array(samples, 100, match["kind"] == "fall", subject=match["who"])

falldl.register_model("linear", Linear)
falldl.register_dataset("lab", falldl.Reader(pattern=r"(?P<who>\\d)_(?P<kind>\\w+)\\.log", read=read))
"""


def modules_after(*words):
    script = "import sys, falldl.cli\ntry: falldl.cli.main()\nfinally: print(*sys.modules, file=sys.stderr)"
    return set(
        subprocess.run(
            [sys.executable, "-c", script, *map(str, words)], capture_output=True, text=True, check=True
        ).stderr.split()
    )


@pytest.mark.slow
def test_help_is_light_and_the_device_side_needs_no_torch(tmp_path):
    assert not {"numpy", "torch", "rich"} & modules_after("--help")
    path = write(tmp_path / "a.csv", RECORDING)
    for words in (
        ("bench", "builtin"),
        ("detect", path),
        ("personalize", path, "--out", tmp_path / "a.onnx"),
        ("export", "builtin", "--format", "c", "--out", tmp_path / "c"),
    ):
        modules = modules_after(*words)
        assert "onnxruntime" in modules and "torch" not in modules


@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_has_help_and_json(verb, capsys):
    with pytest.raises(SystemExit):
        main([verb, "--help"])
    assert "--json" in capsys.readouterr().out


def test_mistakes_give_one_message(cli):
    assert "Did you mean detect" in cli("detct", code=2)
    assert "Unknown argument --fast" in cli("bench", "builtin", "--fast", code=2)
    assert "nowhere.csv: it cannot be read" in cli("detect", "nowhere.csv", code=2)


def test_detect_finds_the_fall_and_draws_it(cli, tmp_path):
    result = cli("detect", write(tmp_path / "a.csv", RECORDING), "--plot", tmp_path / "a.png")
    assert (result["seconds"], result["rate_hz"]) == (pytest.approx(20), 100) and (tmp_path / "a.png").exists()
    assert [event["time_s"] for event in result["events"]] == pytest.approx([IMPACT_S], abs=0.1)


def test_detect_answers_while_its_input_is_still_open():
    process = start("detect", "-", stdin=subprocess.PIPE)
    process.stdin.write(RECORDING.replace("\n3.0,", "\nnoise on the line\n3.0,"))
    process.stdin.flush()
    assert process.stdout.readline().startswith(f"fall at {int(IMPACT_S)}.")
    out, err = process.communicate()
    assert out.startswith("1 fall in 20.0 s") and "line 302" in err


def test_the_demo_says_that_it_is_simulated(data, tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path / "demo")]) == 0
    printed = capsys.readouterr().out
    assert "SIMULATED" in printed and "falldl prepare sisfall" in printed
    assert json.loads((tmp_path / "demo/export/export.json").read_text())["int8"]["gmean"] > 0.9


@pytest.mark.slow
def test_a_users_reader_and_network_plug_in(data, tmp_path):
    write(tmp_path / "my_lab.py", PLUGIN)
    for who in range(3):
        for kind, name in (("fall", "fall_forward"), ("adl", "walk")):
            write(data / f"raw/lab/{who}_{kind}.log", table(trial(name, seed=who)))
    words = [
        "fit",
        "--config",
        "simulated_cnn.yaml",
        "--data.dataset",
        "lab",
        "--model",
        "linear",
        "--trainer.max_epochs",
        "2",
        "--json",
    ]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "FALLDL_PLUGINS": "my_lab"}
    done = subprocess.run(COMMAND + words, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert json.loads(done.stdout)["parameters"] == 3 * 151 + 1


def test_every_public_name_resolves():
    assert all(getattr(falldl, name) is not None for name in falldl.__all__)


@pytest.mark.parametrize(("own", "used"), [({}, "PASSIVE"), ({"OMP_WAIT_POLICY": "ACTIVE"}, "ACTIVE")])
def test_waiting_threads_sleep_unless_the_user_says_otherwise(own, used, monkeypatch):
    monkeypatch.setattr("os.environ", own)
    monkeypatch.setattr("falldl.cli.main", lambda: own["OMP_WAIT_POLICY"])
    with pytest.raises(SystemExit, match=used):
        falldl.cli.run()
