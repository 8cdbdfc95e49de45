"""Every key of the trainer section, alone and in likely pairs. Two devices have a test of their own."""

import numpy as np
import pytest
import torch

import falldl
from falldl.training.config import Training, load_config
from falldl.training.fitting.assembly import fit_detector
from falldl.training.splitting.folds import Folds
from tests.helpers import FAST, read_csv

# An epoch has four batches. Each case gives the steps that two epochs then take.
CASES = [
    ({"max_epochs": 1}, 4),
    ({"max_steps": 1}, 1),
    ({"max_steps": 6}, 6),
    ({"max_steps": 6, "keep": "last", "patience": 1}, 6),
    ({"max_steps": 3, "accumulate_grad_batches": 3}, 3),
    ({"max_steps": 3, "limit_train_batches": 2}, 3),
    ({"accumulate_grad_batches": 9}, 2),
    ({"accelerator": "cpu", "devices": "auto", "num_nodes": 1, "strategy": "auto"}, 8),
    ({"precision": "bf16-mixed"}, 8),
    ({"precision": "bf16-mixed", "gradient_clip_val": 0.5}, 8),
    ({"precision": "16-mixed", "gradient_clip_val": 0.5, "accumulate_grad_batches": 2}, 4),
    ({"precision": 32, "gradient_clip_val": 0.5}, 8),
    ({"limit_train_batches": 0.01}, 2),
    ({"limit_train_batches": 0.5}, 4),
    ({"limit_train_batches": 1.0}, 8),
    ({"limit_train_batches": 1, "accumulate_grad_batches": 4}, 2),
    ({"keep": "average", "logger": "csv"}, 8),
    ({"keep": "average", "max_steps": 1, "precision": "bf16-mixed"}, 1),
    ({"deterministic": True, "enable_progress_bar": False}, 8),
]


def test_every_key_has_a_case():
    assert {key for keys, _ in CASES for key in keys} == set(Training.model_fields)


@pytest.mark.parametrize(("keys", "steps"), CASES, ids=str)
def test_a_fit_takes_the_steps_asked_for_and_validates_every_epoch(keys, steps):
    config = load_config(FAST | {"trainer": {"max_epochs": 2} | keys}, {"data.epoch_windows": 64})
    fold = Folds(config)[0]
    try:
        network = fit_detector(config, fold)
    finally:
        torch.use_deterministic_algorithms(False)
    assert network.trainer.global_step == steps and all("val_loss" in epoch for epoch in network.history)
    assert np.ptp(network.score(fold.test.x)) > 0


def test_a_fit_that_ends_inside_an_epoch_writes_its_report(pictures, tmp_path):
    run = falldl.fit(FAST, tmp_path / "run", {"trainer.max_steps": 6})
    assert len(read_csv(run.path / "history.csv")) == 2 and (run.path / "report.html").exists()


@pytest.mark.parametrize("keys", [{"max_steps": 0}, {"limit_train_batches": 0}, {"limit_train_batches": 1.5}], ids=str)
def test_a_fit_without_steps_is_refused(keys):
    with pytest.raises(falldl.FalldlError, match=f"trainer.{next(iter(keys))}"):
        load_config(FAST | {"trainer": keys})
