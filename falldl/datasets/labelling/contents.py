"""Which files of a user's folder or archive may be recordings."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from falldl.common.console import track
from falldl.common.errors import FalldlError
from falldl.common.outputs import outputs_among
from falldl.datasets.cache import data_root
from falldl.datasets.labelling.sheet import as_on_windows
from falldl.datasets.reader import Log
from falldl.datasets.source import TAR_SUFFIXES, Source, fingerprint
from falldl.files.archives import members
from falldl.files.companions import companions_among
from falldl.files.folders import CLUTTER, entries_under
from falldl.files.item import Item

MAX_FILES = 100_000
IS_WINDOWS = os.name == "nt"
# Notes, code, pictures and models. Any other file is tried, so that a format that is not read gets its reason.
NEVER_RECORDINGS = re.compile(
    r"^(readme|licen[sc]e|manifest|requirements\.)|\.(md|pdf|docx?|pptx|html|ya?ml|toml|ini|labels|pyc?|ipynb|r|m|ino"
    r"|[ch](pp)?|cc|js|sh|png|jpe?g|gif|svg|mp4|mov|avi|m4a|onnx|tflite|keras)$",
    re.I,
)


@dataclass
class Contents:
    """The files under a folder, by their paths from it."""

    recordings: dict[str, Path]
    others: dict[str, Path]

    @classmethod
    def of(cls, source: Path) -> "Contents":
        """Leave out falldl's own caches, which may lie in the same folder."""
        if not source.is_dir():
            return cls({source.name: source}, {})
        recordings, others = sort_out(source)
        cache = (data_root() / "cache").resolve()

        def named(files: list[Path]) -> dict[str, Path]:
            return {file.relative_to(source).as_posix(): file for file in files if cache not in file.parents}

        return cls(named(recordings), named(others))

    def set_aside(self, table: Path) -> None:
        for name, path in list(self.recordings.items()):
            if path.name == table.name and path.resolve() == table.resolve():
                self.others[name] = self.recordings.pop(name)


def sort_out(top: Path) -> tuple[list[Path], list[Path]]:
    """Give the files that may be recordings, and the others. What falldl wrote is in neither."""
    folders: dict[Path, list[str]] = defaultdict(list)
    for count, file in enumerate(entries_under(top)):
        if count == MAX_FILES:
            raise FalldlError(
                f"{top} holds over {MAX_FILES:,} files, which is the limit. Give its subfolders one by one."
            )
        inner = file.relative_to(top)
        if is_endless(file):
            continue
        if not CLUTTER.search(inner.as_posix()) and not any(part.startswith(".") for part in inner.parts):
            folders[file.parent].append(file.name)
    recordings: list[Path] = []
    others: list[Path] = []
    ours = {folder / name for folder, names in folders.items() for name in outputs_among(folder, names)}
    for folder, listed in folders.items():
        if not ours.isdisjoint([folder, *folder.parents]):
            continue
        names, above = [name for name in listed if folder / name not in ours], folders.get(folder.parent, [])
        notes_of = [folder.parent / name for name in above] if folder.name == "meta" else []  # phyphox's notes
        companions = companions_among([*filter(os.path.isfile, [*map(folder.joinpath, names), *notes_of])])
        for name in names:
            is_other = NEVER_RECORDINGS.search(name) or folder / name in companions
            (others if is_other else recordings).append(folder / name)
    return recordings, others


def is_endless(path: Path) -> bool:
    """Whether it is a pipe or a device. What cannot be reached is not: it is tried, and gets its reason."""
    try:
        return not (path.is_file() or path.is_dir()) and path.exists()
    except OSError:
        return False


def is_archive(path: Path) -> bool:
    """Whether it packs a folder. A zip of one file is that file."""
    if path.is_dir() or not path.name.lower().endswith((".zip", *TAR_SUFFIXES)):
        return False
    try:
        return path.suffix.lower() != ".zip" or len(members(Item.at(path))) > 1
    except FalldlError:
        return True  # unpacking says what is wrong with it


@contextmanager
def unpacked(path: Path, log: Log) -> Iterator[Path]:
    """Give an archive's files as a folder, so that both are labelled alike. Anything else is given as it is."""
    if not is_archive(path):
        yield path
        return
    with TemporaryDirectory(prefix="falldl-") as scratch:
        top = Path(scratch).resolve() / path.stem
        top.mkdir()
        with Source(path) as source:
            for name, reason in source.refused:
                log.skip(name.removeprefix(f"{path.name}/"), reason)
            for file in track(source.files, "Unpacking", len(source.files)):
                name = file.name.removeprefix(f"{path.name}/")
                name = as_on_windows(name) if IS_WINDOWS else name
                try:
                    target = top / name
                    if not target.resolve().is_relative_to(top):
                        raise FalldlError("its path leads out of the archive")
                    target.parent.mkdir(parents=True, exist_ok=True)
                    target.write_bytes(file.read())
                except FalldlError as error:
                    log.skip(name, str(error))
        yield top


def own_fingerprint(watched: list[Path]) -> str:
    """In a folder only recordings and their labels count, so that notes, runs and the cache itself may change."""
    files = []
    for path in watched:
        contents = Contents.of(path)
        files += [*contents.recordings.values(), *(f for f in contents.others.values() if f.suffix == ".labels")]
    return fingerprint(files)
