import numpy as np
import pytest

import falldl
from falldl.firmware.host import parity
from falldl.firmware.sources import generate
from falldl.runtime import personal
from tests.helpers import small_recordings, table, trial, write


@pytest.fixture
def files(tmp_path):
    """Two habits of a wearer that look like falls, each done twice, and a real fall."""
    noise = np.random.default_rng(0).normal(0, 0.03, (1000, 3))
    signals = {"a": trial("fall_backward"), "b": trial("fall_lateral"), "fall": trial("fall_forward")}
    signals |= {f"{name} again": signals[name] + noise for name in "ab"}
    return {name: write(tmp_path / f"{name}.csv", table(samples)) for name, samples in signals.items()}


def test_a_wearers_own_movements_stop_alarming_and_the_table_can_grow(files, cli, tmp_path):
    def alarms(model):
        return [
            len(cli("detect", files[name], "--rate", 100, "--model", model)["events"])
            for name in ("a again", "b again", "fall")
        ]

    mine = tmp_path / "mine.onnx"
    assert alarms("builtin") == [1, 1, 1]
    assert cli("personalize", files["a"], "--rate", 100, "--out", mine)["alarms"] >= 1
    assert alarms(mine) == [0, 1, 1]
    assert f"--model {mine}" in cli("personalize", files["b"], "--rate", 100, "--out", mine, code=2)
    cli("personalize", files["b"], "--rate", 100, "--model", mine, "--out", mine)
    assert alarms(mine) == [0, 0, 1]
    assert cli("bench", mine, "--runs", 5)["bytes"] == mine.stat().st_size


def test_the_table_is_bounded_and_c_filters_alike(monkeypatch):
    monkeypatch.setattr(personal, "MAX_ROWS", 10)
    general = falldl.load_model("builtin")
    windows = falldl.cut_windows(small_recordings(), general.spec).x
    content, counts = personal.personalize(general, [windows[:40], windows[40:80]])
    mine = type(general)(content)
    assert counts["rows"] == 10 <= (mine.score(windows) < general.score(windows)).sum()
    assert parity(generate(mine), mine, windows)["agreement"] == 1
