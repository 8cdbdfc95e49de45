"""No GPU is at hand: these stand in for a CUDA build with a broken driver, and for a device that fails."""

import sys

import pytest
import torch

import falldl
from falldl.common.errors import is_machine_fault
from falldl.firmware import host
from falldl.studies.tuning import trial
from tests.helpers import FAST, posix_only, read_csv, write

SHORT = {"trainer.max_epochs": 1}


@pytest.fixture
def broken_driver(monkeypatch):
    def start():
        raise RuntimeError("The NVIDIA driver on your system is too old (found version 11040).")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", start)
    monkeypatch.setattr(torch._C, "_accelerator_getAccelerator", lambda: torch.device("cuda"))


@pytest.mark.parametrize("changes", [{}, {"trainer.accelerator": "cpu", "trainer.num_sanity_val_steps": 1}])
def test_a_fit_takes_the_cpu_and_never_starts_cuda(changes, broken_driver, tmp_path, capsys):
    run = falldl.fit(FAST, tmp_path / "run", SHORT | changes)
    assert (run.metrics["device"], run.metrics["precision"]) == ("cpu", "32-true") and torch.cuda.is_available()
    assert "Device: cpu, with precision 32-true" in capsys.readouterr().err


def test_a_device_that_cannot_be_used_gets_one_message(broken_driver, tmp_path):
    with pytest.raises(falldl.FalldlError, match=r"cuda cannot be used.*--trainer\.accelerator cpu"):
        falldl.fit(FAST, tmp_path / "run", {"trainer.accelerator": "cuda"})
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("reason", "is_the_machines"),
    [
        ("CUDA out of memory. Tried to allocate 20.00 MiB", True),
        ("cuDNN error: CUDNN_STATUS_EXECUTION_FAILED", True),
        ("MPS backend out of memory", True),
        ("The loss is not finite. Lower model.lr", False),
        ("The window is too short at the hip", False),
    ],
)
def test_whose_fault_it_is(reason, is_the_machines):
    assert is_machine_fault(reason) == is_the_machines


def test_a_sweep_goes_on_after_its_device_failed(tmp_path, monkeypatch):
    def lost(*given, **options):
        raise RuntimeError("CUDA error: unspecified launch failure")

    changes = SHORT | {"tune.folds": 2, "tune.repeats": 0}
    with monkeypatch.context() as patch, pytest.raises(falldl.FalldlError, match="the same command goes on"):
        patch.setattr(trial, "score_config", lost)
        falldl.tune(FAST, tmp_path, changes, trials=2)
    result = falldl.tune(FAST, tmp_path, changes | {"trainer.accelerator": "cpu"}, trials=2)
    assert (result["trials"], result["states"]["fail"]) == (2, 0) and len(read_csv(tmp_path / "trials.csv")) == 2


@posix_only
def test_a_compiler_that_only_asks_for_the_developer_tools_is_none(tmp_path, monkeypatch):
    write(tmp_path / "cc", "#!/bin/sh\necho 'xcode-select: note: No developer tools were found' >&2; exit 1").chmod(
        0o755
    )
    monkeypatch.setenv("PATH", str(tmp_path))
    assert host.compiler() is None
    assert falldl.export_model("builtin", tmp_path / "out", format="c")["passed"] is None


def test_a_matlab_table_says_how_to_get_its_reader(tmp_path, monkeypatch):
    pytest.importorskip("matio").save_to_mat(str(tmp_path / "a.mat"), {"x": torch.ones(99, 3).numpy()}, version="v7.3")
    monkeypatch.setitem(sys.modules, "matio", None)
    with pytest.raises(falldl.FalldlError, match="pip install mat-io"):
        falldl.detect(tmp_path / "a.mat", rate=50)
