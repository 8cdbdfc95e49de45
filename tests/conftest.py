import json
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

import falldl
from falldl.cli import main
from tests.helpers import FAST, small_recordings

REAL_DATA = Path(os.environ["FALLDL_DATA"]).resolve() if os.environ.get("FALLDL_DATA") else None

settings.register_profile(
    "seeded", derandomize=True, max_examples=40, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def use_one_thread():
    """The tests run in parallel processes. No variable says so, since the commands that they start would obey it."""
    threadpool_limits(1)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


@pytest.fixture(scope="session", autouse=True)
def users_environment():
    """Commands run without the variables of a build machine, which hide a hang or output that is never flushed."""
    for name in list(os.environ):
        if name.endswith("_NUM_THREADS") or name == "PYTHONUNBUFFERED":
            del os.environ[name]
    use_one_thread()


@pytest.fixture(scope="session", autouse=True)
def shared_data(tmp_path_factory):
    """A data folder with `tiny` and `other`, two small simulated datasets."""
    root = tmp_path_factory.mktemp("data")
    os.environ["FALLDL_DATA"] = str(root)
    falldl.prepare("tiny", small_recordings())
    falldl.prepare("other", small_recordings(seed=1, subjects=5, repeats=1))
    return root


@pytest.fixture(scope="session", autouse=True)
def savefig():
    """Figures are built, but only drawn for the tests that ask for `pictures`: drawing takes longer than a fit."""
    with pytest.MonkeyPatch.context() as patch:
        real = Figure.savefig
        patch.setattr(Figure, "savefig", lambda *given, **options: None)
        yield real


@pytest.fixture(scope="session", autouse=True)
def unsynced():
    """No test cuts the power, and waiting for the disk takes a twentieth of a small fit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda file: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def without_mps():
    """On a Mac, a test's own Trainer would take it."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.platform == "darwin":
            patch.setattr("torch.backends.mps.is_available", lambda: False)
        yield


@pytest.fixture
def pictures(savefig, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", savefig)


@pytest.fixture
def data(tmp_path, monkeypatch):
    """An empty data folder."""
    monkeypatch.setenv("FALLDL_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture
def real(monkeypatch):
    """Switch to the real data, or skip the test if a dataset is not there."""

    def use(*names):
        if not REAL_DATA or not all((REAL_DATA / "raw" / name).exists() for name in names):
            pytest.skip(f"needs {', '.join(names)} under $FALLDL_DATA/raw")
        monkeypatch.setenv("FALLDL_DATA", str(REAL_DATA))
        return REAL_DATA / "raw"

    return use


@pytest.fixture
def cli(capsys):
    """Run a command here. Returns its JSON, or its error message if a failure is expected."""

    def run(*words, code=0):
        capsys.readouterr()
        status = main([*map(str, words), "--json"])
        out, err = capsys.readouterr()
        assert status == code, err
        return err[err.rindex("error: ") :] if code == 2 else json.loads(out)

    return run


@pytest.fixture(scope="session")
def fitted(tmp_path_factory, shared_data):
    """Fit `tiny` once for each set of overrides."""
    runs, fit = {}, falldl.fit  # which imports torch
    use_one_thread()

    def get(**overrides):
        key = json.dumps(overrides, sort_keys=True)
        if key not in runs:
            changes = {name.replace("__", "."): value for name, value in overrides.items()}
            runs[key] = fit(FAST, tmp_path_factory.mktemp("run") / "run", changes)
        return runs[key]

    return get
