""".ci/check-light makes the real thing; these keep it from drifting."""

import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_light_requirements_are_the_packages_own_less_training():
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    light = [line for line in (ROOT / "requirements-light.txt").read_text().splitlines() if line[0] != "#"]
    assert light == [line for line in required if not line.startswith(("torch", "pytorch", "optuna", "cloudpickle"))]


def test_a_command_that_needs_torch_says_how_to_get_it(cli, monkeypatch):
    monkeypatch.delitem(sys.modules, "falldl.training.fitting.fit", raising=False)
    monkeypatch.setitem(sys.modules, "pytorch_lightning", None)
    assert "pip install ." in cli("fit", "--config", "simulated_cnn.yaml", code=2)
