import shlex
from pathlib import Path

import pytest

from falldl.files.hints import Hints
from falldl.studies.cohort.next_round import next_round

TOP = Path.cwd().anchor


@pytest.mark.parametrize(
    ("files", "folder", "subjects"),
    [
        (["week/a/1.csv", "week/b/1.csv"], "week", ["a", "b"]),
        (["p01_monday.csv", "p01_tuesday.csv", "b/1.csv"], ".", ["p01", "p01", "b"]),
        ([f"{TOP}a/1", f"{TOP}b/2"], "FOLDER", ["1", "2"]),
    ],
)
def test_the_page_names_the_folder_that_holds_its_files_but_no_whole_disk(files, folder, subjects):
    found = next_round([str(Path(file)) for file in files], "builtin", Hints(), None)
    assert shlex.split(found["commands"][0])[3] == folder and list(found["subjects"].values()) == subjects


@pytest.mark.parametrize(
    ("model", "given", "position"), [("builtin", "Chest", "chest"), ("builtin-wrist", None, "wrist")]
)
def test_the_marks_are_prepared_for_the_place_that_was_reviewed(model, given, position):
    assert f"--position {position}" in next_round(["a.csv"], model, Hints(), given)["commands"][0]


def test_a_run_of_another_kind_is_fitted_again_with_the_marks(fitted):
    prepare, fit = next_round(["a.csv"], str(fitted().path), Hints(), None)["commands"]
    assert "--position waist" in prepare and "config.yaml --data.dataset '[tiny, marks]'" in fit
