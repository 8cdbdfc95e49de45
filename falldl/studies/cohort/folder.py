"""Where a cohort's results go without `--out`: never where those of other recordings are."""

import os
from itertools import count
from pathlib import Path

from falldl.common.files import read_json
from falldl.studies.cohort.store import stored_name

MARKER, FINISHED, OUTPUTS = "detect.json", "finished", ("events.csv", "files.csv", "report.html")


def default_folder(paths: list[Path], files: list[Path]) -> Path:
    """Name it after the first path, with a number if that name is taken."""
    name = f"detect_{Path(os.path.realpath(paths[0])).stem}"
    folders = (Path("runs", f"{name}_{number}" if number > 1 else name) for number in count(1))
    return next(folder for folder in folders if not holds_others(folder, paths, files))


def holds_others(folder: Path, paths: list[Path], files: list[Path]) -> bool:
    if not (folder / MARKER).exists():
        return False
    if (earlier := read_json(folder / MARKER).get("inputs")) is None:  # an earlier release did not list them
        return not {path.name for path in (folder / FINISHED).glob("*.json")} <= set(map(stored_name, files))
    given = set(map(Path, resolved(paths)))
    return any(given.isdisjoint([path, *path.parents]) for path in map(Path, earlier))


def resolved(paths: list[Path]) -> list[str]:
    return [os.path.realpath(path) for path in paths]
