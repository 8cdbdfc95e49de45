"""Every key of the trainer section, alone and in likely pairs. Two devices have a test of their own."""

import inspect
import logging

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer

import falldl
from falldl.models.networks.cnn4 import FourBlockCNN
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
    ({"deterministic": True, "enable_progress_bar": False, "benchmark": True, "detect_anomaly": True}, 8),
    ({"fast_dev_run": True}, 1),
    ({"fast_dev_run": 3}, 3),
    ({"max_epochs": -1, "max_steps": 5}, 5),
    ({"max_time": "00:01:00:00"}, 8),
    ({"max_time": {"seconds": 0}, "min_steps": 4}, 4),
    ({"max_epochs": 4, "max_time": {"seconds": 0}, "min_epochs": 3}, 12),
    ({"overfit_batches": 1, "limit_val_batches": 0.1, "limit_test_batches": 1, "limit_predict_batches": 1}, 2),
    ({"val_check_interval": 0.5, "num_sanity_val_steps": 2, "log_every_n_steps": 1}, 8),
    ({"val_check_interval": 3, "check_val_every_n_epoch": None}, 8),
    ({"gradient_clip_val": 0.1, "gradient_clip_algorithm": "value", "reload_dataloaders_every_n_epochs": 1}, 8),
    ({"barebones": True, "enable_checkpointing": False, "enable_autolog_hparams": False, "profiler": None}, 8),
    ({"inference_mode": False, "use_distributed_sampler": False, "sync_batchnorm": False, "precision": "32"}, 8),
    ({"plugins": None, "model_registry": None, "default_root_dir": None, "enable_model_summary": None}, 8),
    ({"callbacks": {"class_path": "GradientAccumulationScheduler", "init_args": {"scheduling": {1: 4}}}}, 5),
    ({"callbacks": {"class_path": "StochasticWeightAveraging", "init_args": {"swa_lrs": 0.01}}}, 9),  # one for norms
    ({"callbacks": "EMAWeightAveraging"}, 8),
]


def test_every_key_has_a_case():
    assert {key for keys, _ in CASES for key in keys} == set(Training.model_fields)
    assert set(Training.model_fields) - {"patience", "keep"} >= set(inspect.signature(Trainer).parameters)


@pytest.mark.parametrize(("keys", "steps"), CASES, ids=str)
def test_a_fit_takes_the_steps_asked_for_and_validates_every_epoch(keys, steps):
    config = load_config(FAST | {"trainer": {"max_epochs": 2} | keys}, {"data.epoch_windows": 64})
    fold = Folds(config)[0]
    network = fit_detector(config, fold)
    assert not torch.are_deterministic_algorithms_enabled() and not torch.backends.cudnn.benchmark
    assert network.trainer.global_step == steps and all("val_loss" in epoch for epoch in network.history)
    assert np.ptp(network.score(fold.test.x)) > 0


def test_a_fit_that_ends_inside_an_epoch_writes_its_report(pictures, tmp_path):
    run = falldl.fit(FAST, tmp_path / "run", {"trainer.max_steps": 6})
    assert len(read_csv(run.path / "history.csv")) == 2 and (run.path / "report.html").exists()


@pytest.mark.parametrize("keys", [{"max_steps": 0}, {"limit_train_batches": 0}, {"limit_train_batches": 1.5}], ids=str)
def test_a_fit_without_steps_is_refused(keys):
    with pytest.raises(falldl.FalldlError, match=f"trainer.{next(iter(keys))}"):
        load_config(FAST | {"trainer": keys})


def test_lightnings_callbacks_loggers_and_profiler_are_named_in_a_config(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("pytorch_lightning"), "handlers", [caplog.handler])
    stopping = {"monitor": "val_loss", "min_delta": 10, "patience": 2}
    trainer = {
        "callbacks": [
            {"class_path": "lightning.pytorch.callbacks.EarlyStopping", "init_args": stopping},
            {"class_path": "pytorch_lightning.callbacks.ModelCheckpoint", "init_args": {"filename": "kept"}},
            "LearningRateMonitor",
        ],
        "logger": {"class_path": "lightning.pytorch.loggers.CSVLogger", "init_args": {"name": "mine"}},
        "profiler": "simple",
        "log_every_n_steps": 2,
    }
    run = falldl.fit(FAST | {"trainer": trainer}, tmp_path / "run")
    logged = read_csv(run.path / "mine/version_0/metrics.csv")
    assert len(run.history) == 3 and sum(bool(row["lr-AdamW"]) for row in logged) == 6
    assert (run.path / "mine/version_0/checkpoints/kept.ckpt").exists() and "Profiler Report" in caplog.text
    assert falldl.load_run(run.path).config == run.config


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"callbacks": [{"class_path": "os.system"}]}, "cannot import os.system"),
        ({"callbacks": "lightning.pytorch.callbacks.LambdaCallback"}, "Unknown callback 'LambdaCallback'"),
        ({"logger": {"class_path": "lightning.pytorch.loggers.WandbLogger"}}, "Unknown logger 'WandbLogger'"),
        ({"logger": {"class_path": "CSVLogger", "init_args": {"save_dir": "s3://a"}}}, "a path on this machine"),
        ({"callbacks": [{"class_path": "Timer", "init_arg": {}}]}, "Did you mean trainer.callbacks.init_args"),
        ({"callbacks": "EarlyStopping"}, "EarlyStopping: .*'monitor'. Correct its init_args"),
        ({"callbacks": {"class_path": "EarlyStopping", "init_args": {"monitor": "acc"}}}, "`acc` which is not avail"),
        ({"val_check_interval": 99}, "trainer section cannot be used here: .*val_check_interval"),
        ({"max_epochs": -1}, "never ends"),
        ({"max_epochs": -1, "patience": 2}, "One cycle needs an end"),
    ],
)
def test_what_lightning_cannot_do_gets_one_message(keys, message, tmp_path):
    with pytest.raises(falldl.FalldlError, match=message):
        falldl.fit(FAST | {"trainer": keys}, tmp_path / "run")
    assert len(falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 1}).history) == 1  # nothing is in the way


def test_a_fast_dev_run_says_so_and_makes_way(tmp_path):
    tried = falldl.fit(FAST, tmp_path / "run", {"trainer.fast_dev_run": True})
    assert any("fast_dev_run" in caveat for caveat in tried.metrics["caveats"])
    falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 1})
    with pytest.raises(falldl.FalldlError, match="already holds a run"):
        falldl.fit(FAST, tmp_path / "run", {"trainer.fast_dev_run": True})


@pytest.mark.parametrize("keys", [{"val_check_interval": 3}, {"check_val_every_n_epoch": 3}], ids=str)
def test_the_weights_that_are_kept_are_those_that_were_validated(keys, tmp_path):
    run = falldl.fit(FAST | {"trainer": {"max_epochs": 7} | keys}, tmp_path / "run")
    validation = run.fold().validation
    loss = run.detector.eval().loss(torch.from_numpy(validation.x), torch.from_numpy(validation.is_fall))
    assert loss.item() == pytest.approx(run.history[run.detector.kept_epoch - 1]["val_loss"], rel=1e-5)


def test_overfitting_sees_the_same_batch_in_every_epoch(tmp_path):
    class Watch(Callback):
        def on_train_batch_start(self, trainer, network, batch, index):
            seen.append(batch[0])

    seen = []
    falldl.fit(FAST | {"trainer": {"max_epochs": 3, "overfit_batches": 1}}, tmp_path / "run", callbacks=Watch())
    assert len(seen) == 3 and torch.equal(seen[0], seen[2])


def test_the_focal_loss_weighs_each_window_by_its_error():
    network = falldl.build_model(FAST, {"model.loss": "focal", "model.class_weight": False})
    network.logits = lambda windows: windows
    right = np.array([0.9, 0.2, 0.6])
    logits, is_fall = torch.logit(torch.tensor([0.9, 0.2, 0.4])), torch.tensor([True, True, False])
    assert network.loss(logits, is_fall).item() == pytest.approx(np.mean((1 - right) ** 2 * -np.log(right)), rel=1e-5)


def test_the_users_logging_is_left_as_it_was(tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "pytorch_lightning")
    logging.disable(logging.DEBUG)
    try:
        falldl.export_model(falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 1}), tmp_path / "to", max_drop=1)
        assert logging.getLogger("pytorch_lightning").level == logging.root.manager.disable == logging.DEBUG
    finally:
        logging.disable(logging.NOTSET)


def test_a_plug_in_may_override_a_method_by_its_former_name():
    class Older(FourBlockCNN):
        def assess(self, windows, is_fall):
            loss, scores = super().assess(windows, is_fall)
            return loss + 7, scores

    network, batch = Older({}, falldl.WindowSpec(1, 25)).eval(), (torch.ones(2, 3, 51), torch.tensor([True, False]))
    assert network.loss(*batch).item() == pytest.approx(FourBlockCNN.loss_and_scores(network, *batch)[0].item() + 7)
