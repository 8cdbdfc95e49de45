"""The files under a folder, and those that only an operating system put there."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.git/|(\._[^/]*|~\$[^/]*|\.DS_Store|desktop\.ini|Thumbs\.db)$)", re.I)


def files_under(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    visited = set()
    for folder, subfolders, names in os.walk(path, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if name != ".git")
        yield from (file for name in sorted(names) if (file := Path(folder, name)).is_file())
