"""Each fall counts once, only people count as people, and an entry changes what it says."""

from dataclasses import replace

import numpy as np
import pytest

import falldl
from falldl import metrics
from falldl.cli import main
from falldl.studies.plan import plan
from falldl.studies.study.study import study
from falldl.studies.study.trials import Trials
from falldl.training.config import Config
from tests.helpers import read_csv, small_recordings


def summary(out, model="oc_knn", **data):
    recipe = {"data": {"dataset": "tiny", "rate_hz": 10, "folds": 3} | data, "model": {"name": model}}
    return study(recipe, out)["summary"][0]


@pytest.mark.parametrize("split", ["adl_kfold", "personal", "generic", "wearer"])
def test_a_fall_that_several_folds_test_counts_once(split, tmp_path):
    row, folds = summary(tmp_path, split=split), read_csv(tmp_path / "results.csv")
    assert (row["falls"], row["tp"] + row["fn"], row["tn"] + row["fp"]) == (36, 36, 72)
    caught = sum(int(fold["tp"]) for fold in folds) / 3
    assert (row["sensitivity"], row["precision"]) == pytest.approx((caught / 36, caught / (caught + row["fp"])))


def test_testing_the_same_falls_again_narrows_no_interval():
    person, caught = np.repeat([f"d/{n}" for n in range(30)], 2), np.arange(60) % 4 > 0
    columns = {"person": person, "position": ["waist"] * 60, "is_fall": [True] * 60, "threshold": [0.5] * 60}
    once = np.rec.fromarrays([*columns.values(), caught * 1.0, [0] * 60], names=[*columns, "score", "fold"])
    tenfold = np.tile(once, 10).view(np.recarray)
    tenfold.fold = np.repeat(range(10), 60)
    trials = Trials.of(
        tenfold, Config.parse({"data": {"dataset": "d", "split": "adl_kfold"}, "model": {"name": "rule"}})
    )
    assert metrics.intervals(trials.rows.is_fall, trials.alarm, trials.rows.person) == metrics.intervals(
        once.is_fall, caught, person
    )


def test_trials_without_subject_ids_are_no_people(data, tmp_path, capsys):
    recordings = small_recordings(subjects=3, repeats=1)
    falldl.prepare("blank", [replace(r, subject=None) for r in recordings])
    falldl.prepare("mixed", [replace(r, subject=None) if r.subject == "S01" else r for r in recordings])
    for mode in ("window", "stream"):
        mixed = falldl.evaluate("builtin", "mixed", mode=mode)
        assert [mixed[key] for key in ("people", "people_with_falls", "trials_without_subject")] == [2, 2, 9]
        assert main(["test", "builtin", "--dataset", "blank", "--mode", mode]) == 0
        printed = capsys.readouterr().out
        assert "9 falls in 27 trials without a subject id" in printed and "people" not in printed
    row = summary(tmp_path / "study", "rule", dataset="blank", split="subject_kfold")
    assert (row["people"], row["trials_without_subject"]) == (0, 27) and "may be too narrow" in row["caveats"]


def planned(entry, **study):
    data = {"dataset": "tiny", "augment": {"noise_g": 2}}
    models = {"varied": None, "plain": entry}
    cells = plan({"data": data, "model": {"name": "cnn2"}, "study": {"models": models} | study}, {})
    return [(cell.model, cell.config.data.augment.noise_g, cell.config.data.augment.gain) for cell in cells]


@pytest.mark.parametrize("entry", [{"data": {"augment": {}}}, {"data.augment": {}}, {"grid": {"data.augment": {}}}])
def test_an_empty_section_goes_back_to_its_defaults(entry, capsys):
    assert planned(entry) == [("varied", 2, 0), ("plain", 0, 0)] and not capsys.readouterr().err


def test_an_empty_section_pins_its_keys_of_the_grid():
    found = planned({"data.augment": {}}, grid={"data.augment.gain": [0.1, 0.2]})
    assert found == [("varied", 2, 0.1), ("varied", 2, 0.2), ("plain", 0, 0)]


def test_entries_with_the_same_settings_are_named(capsys):
    planned({"data": {}})
    assert "'varied, subject' and 'plain, subject' have the same settings" in capsys.readouterr().err
