import subprocess
import sys

import pytest

from falldl import FalldlError
from falldl.training.config import load_config
from tests.helpers import write

CLEAN = "data:\n  dataset: sisfall  # café\nmodel:\n  name: cnn4\n  lr: 1e-4\ntrainer:\n  max_epochs: 010\n"
BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join(['*' + a] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi")
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "\ufeff" + CLEAN.replace("\n", "\r\n"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("  ", "\xa0\xa0"),
    ],
)
def test_configs_as_people_save_them(content, tmp_path):
    config = load_config(write(tmp_path / "a.yaml", content))
    assert (config.model["lr"], config.trainer.max_epochs, config.data.dataset) == (0.0001, 10, ["sisfall"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("max_epochs", "max_epoch"), "Did you mean trainer.max_epochs"),
        (CLEAN.replace("lr", "learning"), "Unknown config key 'model.learning'"),
        (CLEAN.replace("cnn4", "cnn"), "Did you mean cnn4 or cnn2"),
        (CLEAN.replace("trainer", "trainr"), "Did you mean trainer"),
        (CLEAN.replace("1e-4", "0,001"), "model.lr is '0,001'.*with a point"),
        (CLEAN.replace("1e-4", "-1"), "greater than 0"),
        (CLEAN.replace("  lr", "\tlr"), "line 5.*not tabs"),
        (CLEAN + "data: {}\n", "line 8: 'data' is given twice"),
        ("model: {name: cnn4}", "data is missing"),
        ("a: !!python/object/apply:os.getcwd []", "could not determine a constructor"),
        (BOMB, "fewer aliases"),
        ("a: &a [*a]", "fewer aliases"),
        ("#" * 300_000, "larger than a config may be"),
    ],
    ids=lambda value: value[-25:],
)
def test_a_bad_config_names_the_place(content, message, tmp_path):
    with pytest.raises(FalldlError, match=message):
        load_config(write(tmp_path / "a.yaml", content))


def test_overrides_and_shipped_names(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = cli(
        "fit",
        "--config",
        "sisfall_cnn_paper",
        "--print_config",
        "--model.k=3",
        "--model",
        "knn",
        "--data.augment.gain",
        "1e-1",
    )
    assert (printed["model"]["name"], printed["model"]["k"], printed["data"]["augment"]["gain"]) == ("knn", 3, 0.1)
    assert "Did you mean sisfall_cnn.yaml" in cli("fit", "--config", "sisfal_cnn.yaml", code=2)
    assert "--section.key VALUE" in cli("fit", "--config", "sisfall_cnn.yaml", "stray", code=2)


def test_a_config_extends_a_file_beside_it_or_a_shipped_recipe(tmp_path):
    write(tmp_path / "base.yaml", "extends: sisfall_cnn\ndata: {augment: {gain: 0.3}}\nmodel: {width: 4}")
    own = load_config(write(tmp_path / "sub/own.yaml", "extends: ..\\base.yaml\ndata: {dataset: umafall}"))
    changes = {"data.dataset": "umafall", "data.augment.gain": 0.3, "model.width": 4}
    assert own == load_config("sisfall_cnn.yaml", changes)
    other_model = load_config({"extends": str(tmp_path / "base.yaml"), "model": {"name": "forest"}})
    assert other_model == load_config(tmp_path / "base.yaml", {"model": "forest"})


def test_a_circle_of_extends_and_a_missing_parent_are_refused(tmp_path):
    write(tmp_path / "b.yaml", "extends: a.yaml")
    with pytest.raises(FalldlError, match=r"a\.yaml extends itself, by way of b\.yaml"):
        load_config(write(tmp_path / "a.yaml", "extends: b.yaml"))
    with pytest.raises(FalldlError, match=r"extends gone\.yaml, which is not there"):
        load_config(write(tmp_path / "c.yaml", "extends: gone.yaml"))


def test_a_mistyped_key_is_refused_before_torch_is_imported():
    commands = [
        ["fit", "--trainer.max_epoch", "1"],
        ["fit", "--data.folds", "x"],
        ["tune", "--tune.trails", "3"],
        ["study", "--study.gird.x", "1"],
        ["transfer", "--data.augment.rotate", "1"],
        ["scorecard", "--trigger.peak", "1"],
    ]
    program = (
        "import sys; from falldl.cli import main\n"
        f"print([main([*words, '-c', 'sisfall_cnn.yaml']) for words in {commands}], 'torch' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "[2, 2, 2, 2, 2, 2] False" and done.stderr.count("Did you mean") == 5
