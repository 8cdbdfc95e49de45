"""The files under a folder, and those that only an operating system put there."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.git/|(\._[^/]*|~\$[^/]*|\.DS_Store|desktop\.ini|Thumbs\.db)$)", re.I)


def files_under(path: Path) -> Iterator[Path]:
    return filter(Path.is_file, entries_under(path)) if path.is_dir() else iter([path])


def entries_under(top: Path) -> Iterator[Path]:
    """Give all that a walk ends at: files, dead links, and last the folders that cannot be listed."""
    visited, errors = set(), list[OSError]()
    for folder, subfolders, names in os.walk(top, onerror=errors.append, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if name != ".git")
        yield from (Path(folder, name) for name in sorted(names))
    yield from (Path(error.filename) for error in errors)
