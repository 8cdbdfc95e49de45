"""The cells of a study or a scorecard on disk. Each is stored as soon as it is done, so the same command resumes."""

import json
import zipfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.console import note, track, warn
from falldl.common.errors import FalldlError
from falldl.common.files import check_format, read_json, to_json, write_arrays, write_json
from falldl.common.processes import Failure
from falldl.studies.workers import Workers

FORMAT_VERSION = 1
Stored = tuple[dict[str, Any], dict[str, Any]]  # tables by name, and what else is known, in plain values


def read_cell(path: Path) -> Stored | None:
    """A missing or damaged one is None, and is run again."""
    try:
        with np.load(path, allow_pickle=False) as stored:
            about = json.loads(str(stored["about"]))
            check_format(about.get("format_version"), FORMAT_VERSION, path)
            return {name: stored[name].view(np.recarray) for name in stored if name != "about"}, about
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def run_missing(
    work: Callable[[Any], list[Stored]], cells: list[Any], hashes: dict[str, str], manifest: Path, workers: Workers
) -> tuple[list[Path], dict[str, Any]]:
    """Run the cells that are not stored beside the manifest yet. Returns each cell's path, and counts."""
    if manifest.exists():
        check_format(read_json(manifest).get("format_version"), FORMAT_VERSION, manifest)
    paths = [manifest.parent / "cells" / f"{cell.key(hashes)}.npz" for cell in cells]
    listing = {path.stem: str(cell) for path, cell in zip(paths, cells)}
    write_json(manifest, {"format_version": FORMAT_VERSION, "cells": listing})
    pending, failed = {path: cell for path, cell in zip(paths, cells) if not read_cell(path)}, []
    note(f"{len(cells)} cells, {len(cells) - len(pending)} of them already done")
    sharing_a_fit = defaultdict(list)
    for path, cell in pending.items():
        sharing_a_fit[cell.training_key() or path].append(path)
    groups = list(sharing_a_fit.values())
    with workers.map(work, [([pending[path] for path in group], hashes) for group in groups]) as results:
        for index, result in track(results, "Cells", len(groups)):
            if isinstance(result, Failure):
                failed += [{"cell": str(pending[path]), "reason": result.reason} for path in groups[index]]
                warn(f"{pending[groups[index][0]]} failed: {result.reason}")
                continue
            for path, (tables, about) in zip(groups[index], result):
                write_arrays(path, tables | {"about": to_json({"format_version": FORMAT_VERSION} | about, None)})
    counts = {"cells": len(cells), "computed": len(pending) - len(failed), "failed": failed}
    return paths, {"out": str(manifest.parent)} | counts


def check_same_data(found: dict[str, str], expected: dict[str, str]) -> None:
    for name, content_hash in found.items():
        if content_hash != expected.get(name):
            raise FalldlError(f"This worker's {name} differs from the submitter's. Share one FALLDL_DATA.")
