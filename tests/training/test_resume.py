"""Going on from a checkpoint, and starting from another model's weights."""

import shutil

import numpy as np
import pytest
import torch

import falldl
from falldl.models.registry import build
from falldl.training.config import load_config
from falldl.training.pretrained.model import Pretrained
from tests.helpers import FAST, read_csv, small_recordings
from tests.training.helpers import resumed_and_unbroken


@pytest.fixture
def resume(recipe, cli, tmp_path):
    def run(checkpoint, *words, code=0):
        command = ("fit", "--config", recipe, "--out", tmp_path / "more", "--overwrite", "--trainer.max_epochs", 9)
        return cli(*command, "--ckpt_path", checkpoint, *words, code=code)

    return run


def as_released(run, folder):
    """Copy a run, with a checkpoint that does not say what it was trained on."""
    checkpoint = torch.load(shutil.copytree(run.path, folder) / "last.ckpt", weights_only=True)
    del checkpoint["callbacks"]["Epochs"]["origin"]
    torch.save(checkpoint, folder / "last.ckpt")
    return folder / "last.ckpt"


def test_ckpt_path_gives_more_epochs(fitted, resume, tmp_path):
    result = resume(fitted().path / "last.ckpt", "--data.batch_size", 8)
    assert (result["epochs"], result["caveats"]) == (9, [])
    assert read_csv(tmp_path / "more/history.csv")[:8] == read_csv(fitted().path / "history.csv")


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("seed_everything", 1, "another split"),
        ("data.dataset", "other", "other data"),
        ("data.half_width_s", 1.6, "other windows"),
        ("model.width", 3, "another model"),
        ("model.lr", 0.1, "model.lr was 0.003, now 0.1"),
        ("model.weight_decay", 0, "model.weight_decay was"),
        ("model.schedule", "constant", "model.schedule was one_cycle"),
        ("model.optimizer", "sgd", "model.optimizer was adamw"),
        ("model.optimizer", "adam", "model.optimizer was adamw"),
        ("trainer.max_epochs", 2, "8 epochs already"),
    ],
)
def test_a_checkpoint_refuses_what_it_cannot_honour(key, value, message, fitted, resume, tmp_path):
    for checkpoint in (fitted().path / "last.ckpt", as_released(fitted(), tmp_path / "old")):
        assert message in resume(checkpoint, f"--{key}", value, code=2)


def test_an_older_checkpoint_goes_on_and_says_when_its_split_is_unknown(fitted, resume, tmp_path):
    checkpoint = as_released(fitted(), tmp_path / "old")
    assert resume(checkpoint)["caveats"] == []
    assert "split is unknown" in resume(shutil.move(checkpoint, tmp_path / "alone.ckpt"))["caveats"][0]


def test_a_refused_checkpoint_leaves_its_folder_free(fitted, recipe, resume, cli, tmp_path):
    resume(fitted().path / "last.ckpt", "--model.lr", 0.1, code=2)
    assert cli("fit", "--config", recipe, "--out", tmp_path / "more", "--trainer.max_epochs", 1)["epochs"] == 1


@pytest.mark.parametrize(("keep", "workers"), [("best", 1), ("average", 0)])
@pytest.mark.slow
def test_a_resumed_fit_with_workers_and_mining_equals_an_unbroken_one(keep, workers, tmp_path):
    mining = {"data.mine": 0.4, "data.trigger_negatives": "all"}
    config = load_config(FAST, {"trainer.max_epochs": 3, "trainer.keep": keep} | mining)
    resumed, unbroken = resumed_and_unbroken(config, config.changed({"data.num_workers": workers}), tmp_path)
    assert all(np.array_equal(unbroken[name], value) for name, value in resumed.items())


@pytest.mark.parametrize("model", ["cnn4", "cnn2", "portable"])
def test_init_takes_the_weights_of_a_run_and_of_its_exports(model, fitted, tmp_path):
    run = fitted(model=model, data__half_width_s=2.5)
    falldl.export_model(run.path, tmp_path, max_drop=1)
    train = run.fold().train
    for source, within in ((run.path, 0), (tmp_path / "model.onnx", 1e-4), (tmp_path / "model.int8.onnx", 0.05)):
        network = build(run.config.model, train.spec)
        Pretrained.open(source).load_into(network, train)
        assert network.score(train.x) == pytest.approx(run.detector.score(train.x), abs=within)
    for module in network.modules():
        module.training = not isinstance(module, torch.nn.Dropout)  # so that batches are normalised by themselves
    assert network(torch.from_numpy(train.x)).detach().numpy() == pytest.approx(run.detector.score(train.x), abs=0.06)


def test_init_has_a_fresh_optimiser_and_carries_its_people_along(fitted, recipe, resume, cli, tmp_path):
    changes = ("--seed_everything", 1, "--model.optimizer", "sgd", "--model.lr", 1e-9)
    command = ("fit", "--config", recipe, "--trainer.max_epochs", 1, "--init", fitted().path, *changes)
    result = cli(*command, "--out", tmp_path / "a")
    assert result["epochs"] == 1 and result["validation"]["auc"] > 0.9
    assert "1 of the 1 test subjects" in result["caveats"][0]
    assert "6 of these 6 subjects" in cli("test", tmp_path / "a", "--dataset", "tiny")["caveats"][0]
    assert resume(tmp_path / "a/last.ckpt", *changes)["caveats"] == result["caveats"]
    assert "another kind or size" in cli(*command, "--out", tmp_path / "b", "--model.width", 3, code=2)
    assert "Leave out" in cli(*command[:7], "--out", tmp_path / "b", "--model", "tree", code=2)


def test_init_names_the_datasets_of_its_ancestor(data, tmp_path):
    falldl.prepare("first", small_recordings(subjects=4, repeats=1))
    falldl.prepare("tiny", small_recordings(1, subjects=4, repeats=1))
    short = {"trainer.max_epochs": 1, "model": "autoencoder"}
    ancestor = falldl.fit(FAST, tmp_path / "a", short | {"data.dataset": "first"})
    run = falldl.fit(FAST, tmp_path / "b", short, init=ancestor.path)
    assert run.provenance["datasets"] == ["tiny", "first"] and "flatter" not in str(run.metrics["caveats"])
    assert "flatter" in falldl.evaluate(run.path, "first")["caveats"][0]
