"""A researcher's own `nn.Module`, from `register_model` to an export by someone who lacks its code."""

import json
import os
import subprocess
import sys

import pytest
import torch
from torch import nn

import falldl
from falldl.models.registry import MODELS, build
from falldl.training.pretrained.model import Pretrained
from tests.firmware.architectures import network
from tests.firmware.helpers import needs_cc
from tests.helpers import COMMAND, FAST, write

SHORT = {"trainer.max_epochs": 2, "model": "mine"}
SOURCE = """
import falldl, torch
class Mine(torch.nn.Module):
    def __init__(self, channels, samples, width=4):
        super().__init__()
        self.lstm, self.dense = torch.nn.LSTM(channels, width, batch_first=True), torch.nn.Linear(width, 1)
    def forward(self, windows):
        return self.dense(self.lstm(windows.mT)[1][0]).squeeze()
falldl.register_model("mine", Mine)
"""


class Mine(nn.Module):
    def __init__(self, channels, samples, width: int = 6, pool="max", kernels=(5, 3), activation=nn.ReLU):
        super().__init__()
        self.first = nn.Sequential(nn.Conv1d(channels, width, kernels[0]), nn.BatchNorm1d(width), activation())
        self.pool = nn.MaxPool1d(4) if pool == "max" else nn.AvgPool1d(4)
        self.gru, self.norm, self.dense = nn.GRU(width, 5, batch_first=True), nn.LayerNorm(5), nn.LazyLinear(2)

    def forward(self, windows):
        return self.dense(self.norm(self.gru(self.pool(self.first(windows)).transpose(1, 2))[0]).mean(1))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(MODELS, "entries", dict(MODELS.entries))
    falldl.register_model("mine", Mine)


@needs_cc
def test_it_trains_says_its_cost_and_is_used_without_its_code(tmp_path, capsys, cli):
    run = falldl.fit(FAST, tmp_path / "run", SHORT | {"model.width": 4, "model.kernels": [3, 3]})
    macs, windows = 75 * 4 * 3 * 3 + 18 * 3 * 5 * (4 + 5) + 10, run.fold().test.x
    line = f"mine: 235 parameters, {macs:,} MACs. It exports to ONNX, int8, LiteRT, C and WebAssembly."
    assert line in capsys.readouterr().err and run.metrics["macs"] == macs
    softmax = run.detector.net.eval()(torch.from_numpy(windows)).softmax(1)[:, 1].detach().numpy()
    assert run.detector.score(windows) == pytest.approx(softmax, abs=1e-6)
    with_code = cli("test", run.path, "--mode", "stream")
    del MODELS.entries["mine"]
    assert falldl.load_model(run.path).score(windows) == pytest.approx(softmax, abs=1e-5)
    assert cli("test", run.path, "--mode", "stream")["tp"] == with_code["tp"]
    exported = cli("export", run.path, "--format", "c", "--max-drop", 1)
    assert (exported["macs"], exported["int8_share"], exported["c"]["passed"]) == (macs, 1, True)


def test_a_run_keeps_its_scores_when_the_code_under_its_name_changes(tmp_path, capsys):
    run = falldl.fit(FAST, tmp_path / "run", SHORT)
    windows = run.fold().test.x
    assert isinstance(falldl.load_model(run.path).net, Mine)
    falldl.register_model("mine", lambda *shape, **keys: Mine(*shape, **keys, activation=nn.Tanh))
    assert falldl.load_model(run.path).score(windows) == pytest.approx(run.detector.score(windows), abs=1e-5)
    assert "has changed since" in capsys.readouterr().err


def test_it_is_tuned_by_its_arguments_and_starts_other_fits(tmp_path):
    recipe = FAST | {"tune": {"model.pool": ["max", "mean"], "folds": 2, "repeats": 0, "trainer.max_epochs": None}}
    sweep = falldl.tune(recipe, tmp_path / "sweep", SHORT | {"trainer.max_epochs": 1}, trials=4)
    assert set(sweep.trials.column("model.pool")) == {"max", "mean"} and sweep["states"]["fail"] == 0
    first = falldl.fit(FAST, tmp_path / "first", SHORT)
    second = falldl.fit(FAST, tmp_path / "second", SHORT | {"data.rehearse": 1, "trainer.max_epochs": 1}, init=first)
    assert second.metrics["start"]["test"] == first.metrics["test"]


def loaded_from(path, make, spec, train, **settings):
    falldl.register_model("other", make)
    fresh = build({"name": "other", **settings}, spec)
    Pretrained.open(path).load_into(fresh, train)
    return fresh


def test_an_onnx_file_gives_all_of_a_network_or_is_refused(tmp_path):
    run = falldl.fit(FAST, tmp_path / "run", SHORT)
    falldl.export_model(run, tmp_path, max_drop=1)
    train, spec = run.fold().train, run.detector.spec
    for name, gap in (("model.onnx", 1e-5), ("model.int8.onnx", 0.02)):
        fresh = loaded_from(tmp_path / name, Mine, spec, train)
        assert fresh.score(train.x) == pytest.approx(run.detector.score(train.x), abs=gap)
        longer = lambda *shape: nn.Sequential(Mine(*shape), nn.PReLU(init=1.0))  # noqa: E731
        for make, settings in ((Mine, {"pool": "mean"}), (Mine, {"width": 5}), (longer, {})):
            with pytest.raises(falldl.FalldlError, match="another kind or size of network"):
                loaded_from(tmp_path / name, make, spec, train, **settings)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 7])
def test_a_random_networks_weights_come_back_from_its_graph(seed, tmp_path):
    falldl.register_model("mine", network)
    run = falldl.fit(FAST, tmp_path, SHORT | {"model.seed": seed, "trainer.max_epochs": 1})
    train = run.fold().train
    fresh = loaded_from(tmp_path / "network.onnx", network, run.detector.spec, train, seed=seed)
    assert fresh.score(train.x) == pytest.approx(run.detector.score(train.x), abs=1e-4)


class Spectrum(nn.Module):
    def forward(self, windows):
        return torch.fft.rfft(windows).abs()


class Branching(nn.Module):
    def forward(self, windows):
        return windows if len(windows) == 2 else -windows


@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (Spectrum(), "no export, and its run will need its code: the layer 0 (Spectrum) cannot be traced"),
        (nn.ConvTranspose1d(3, 2, 3), "because of the layer 0 (ConvTranspose1d), with the operator ConvTranspose"),
        (Branching(), "its trace scores otherwise"),
    ],
)
def test_the_layer_that_stops_an_export_is_named_before_training(layer, words, tmp_path, capsys):
    falldl.register_model("mine", lambda channels, samples: nn.Sequential(layer, nn.Flatten(), nn.LazyLinear(1)))
    run = falldl.fit(FAST, tmp_path / "run", SHORT)
    assert words in capsys.readouterr().err and falldl.evaluate(run.path)["tp"] == run.metrics["test"]["tp"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (nn.Linear(3, 1), "takes a class or a function, not a Linear"),
        (lambda channels: None, r"should take \(channels, samples\)"),
        (lambda channels, samples, lr=1: None, "has an argument lr"),
        (lambda channels, samples, depth: None, "model.depth is missing"),
        (lambda channels, samples: nn.Linear(5, 1), r"fails on windows of \(n, 3, 77\): RuntimeError"),
        (lambda channels, samples: nn.Linear(samples, 1), r"returns \(3, 3, 1\) for 3 windows"),
        (lambda channels, samples: nn.GRU(samples, 1), "returns a tuple"),
    ],
)
def test_a_wrong_network_gets_one_message(make, message, tmp_path):
    with pytest.raises(falldl.FalldlError, match=message):
        falldl.register_model("mine", make)
        falldl.fit(FAST, tmp_path / "run", SHORT)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_plug_in_is_named_by_its_path(tmp_path):
    environment = os.environ | {"FALLDL_PLUGINS": str(write(tmp_path / "my nets/json.py", SOURCE))}
    words = ["fit", "-c", write(tmp_path / "a.yaml", json.dumps(FAST)), "--model", "mine", "--out", tmp_path / "run"]
    done = subprocess.run([*COMMAND, *map(str, words), "--json"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["macs"] == 77 * 4 * 4 * (3 + 4) + 4


@pytest.mark.slow
def test_a_class_of_a_notebook_reaches_workers_that_are_not_forked(tmp_path):
    program = (
        SOURCE
        + f"""
import threading
threading.Thread(target=threading.Event().wait, daemon=True).start()  # as a kernel has
found = falldl.study({FAST}, {str(tmp_path)!r}, {{"model": "mine", "study.grid.model.width": [2, 3]}}, jobs=2)
print(found.summary.column("size"))
"""
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[59, 100]", done.stderr


def test_functions_that_the_tracer_lacks_reach_every_export(tmp_path, monkeypatch, capfd):
    class Jerk(nn.Sequential):
        def forward(self, windows):
            return super().forward(torch.diff(windows, 2).mT.swapaxes(1, 2))

    def make(channels, samples):
        return Jerk(nn.Conv1d(channels, 4, 3), nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.RMSNorm(4), nn.Linear(4, 1))

    monkeypatch.setattr(MODELS, "entries", dict(MODELS.entries))
    falldl.register_model("jerk", make)
    falldl.fit(FAST, tmp_path / "run", SHORT | {"model": "jerk"})
    assert "ONNX, int8, LiteRT, C and WebAssembly." in capfd.readouterr().err


def test_a_network_that_cannot_be_traced_prints_nothing_among_the_results(tmp_path, monkeypatch, capfd):
    class Odd(nn.Linear):
        def forward(self, windows):
            return super().forward(torch.special.i0(windows.mean(2)))

    monkeypatch.setattr(MODELS, "entries", dict(MODELS.entries))
    falldl.register_model("odd", lambda channels, samples: Odd(channels, 1))
    falldl.fit(FAST, tmp_path / "run", SHORT | {"model": "odd"})
    printed = capfd.readouterr()
    assert not printed.out and "It will reach no export" in printed.err
