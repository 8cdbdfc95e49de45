"""The commands that turn a review's marks into a better model, and review again. They work as they are pasted."""

import os
import re
import shlex
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

from falldl.datasets.cache import cache_path
from falldl.files.hints import Hints
from falldl.loading import load_run
from falldl.runtime.model import BUILTINS, ExportedModel, is_exported

MARKS = "marks.csv"  # the page puts the name of its download in this one's place
ROUND = re.compile(r"marks(_\d+)?")


def next_round(files: list[str], model: str, hints: Hints, position: str | None) -> dict[str, Any]:
    opened: Any = ExportedModel.load(model) if is_exported(model) else load_run(model)
    position = (position or next(iter(opened.provenance.positions), "waist")).strip().lower()
    names = (f"marks_{number}" if number > 1 else "marks" for number in count(1))
    name = next(name for name in names if not (cache_path(name).exists() or Path("runs", name).exists()))
    folder, run = common_folder(files), f"runs/{name}"
    prepare = ["prepare", name, folder, "--events", MARKS, "--position", position, *flags_of(hints)]
    fit = ["fit", *recipe_for(model, opened, name, position), "--data.split", "none", "--out", run, "--overwrite"]
    again = ["detect", folder, "--model", run, "--out", f"{run}_review", *flags_of(hints)]
    *commands, review = (shlex.join(["falldl", *words]) for words in (prepare, fit, again))
    return {"commands": commands, "review_again": review, "subjects": subjects_of(files, folder)}


def recipe_for(model: str, opened: Any, name: str, position: str) -> list[str]:
    """A model of the built-in kind is adapted, with the marks of earlier rounds. Any other run is fitted anew."""
    is_adaptable = opened.provenance.descends_from or model in BUILTINS
    if is_adaptable or is_exported(model):
        earlier = [one for one in opened.provenance.datasets if ROUND.fullmatch(one) and cache_path(one).exists()]
        start = ["--init", model] if is_adaptable else []
        return ["--config", "lab.yaml", *start, "--data.dataset", as_list([*earlier, name])]
    positions = as_list([*dict.fromkeys([*opened.provenance.positions, position])])
    datasets = as_list([*opened.config.data.dataset, name])
    return ["--config", str(Path(model, "config.yaml")), "--data.dataset", datasets, "--data.position", positions]


def as_list(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"[{', '.join(names)}]"


def flags_of(hints: Hints) -> list[str]:
    """Read the files as they were read here."""
    given = {
        key: value if isinstance(value, list) else [value] for key, value in asdict(hints).items() if value is not None
    }
    return [word for key in given for value in given[key] for word in (f"--{key.replace('_', '-')}", str(value))]


def common_folder(files: list[str]) -> str:
    try:
        common = Path(os.path.commonpath([Path(file).parent for file in files]))
    except ValueError:  # several drives, or absolute paths beside relative ones
        return "FOLDER"
    return "FOLDER" if common.is_absolute() and not common.name else str(common)  # never a whole disk


def subjects_of(files: list[str], folder: str) -> dict[str, str]:
    """Take a file's first folder for its wearer; or else an id such as p01 that begins its name; or else its name."""
    subjects = {}
    for file in map(Path, files):
        parts = file.relative_to(folder).parts if file.is_relative_to(folder) else (file.name,)
        named = re.match(r"[^\W\d_]+[ _-]?\d+(?=[ _.-])", file.name)
        subjects[str(file)] = parts[0] if parts[1:] else named[0] if named else file.stem
    return subjects
