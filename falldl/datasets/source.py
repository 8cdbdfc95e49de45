"""The files of a download, in folders or archives. Archives are read in place: nothing is unpacked."""

import io
import os
import re
import tarfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath

from falldl.common.errors import FalldlError, first_line
from falldl.common.files import digest
from falldl.common.text import decode
from falldl.files.folders import CLUTTER, files_under
from falldl.files.limits import check_expansion

MAX_FILE_BYTES = 1 << 30
MAX_NESTING = 2
TAR_SUFFIXES = (".tar", ".tgz", ".tar.gz")
ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError, zlib.error)


@dataclass
class RawFile:
    """One file, and the repairs that a reader made while reading it."""

    name: str  # its path inside the source, with forward slashes
    size: int
    load: Callable[[], bytes]
    repairs: list[str] = field(default_factory=list)

    def read(self) -> bytes:
        if self.size > MAX_FILE_BYTES:
            raise FalldlError(f"it is larger than the limit of {MAX_FILE_BYTES >> 30} GiB a file")
        try:
            return self.load()
        except ARCHIVE_ERRORS as error:
            raise FalldlError(f"it cannot be read ({first_line(error)})") from error

    def text(self) -> str:
        return decode(self.read())


class Source(ExitStack):
    """Every file under a folder or in an archive, archives inside it included."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path = path
        self.refused: list[tuple[str, str]] = []
        self.files: list[RawFile] = []
        self.has_archives = False
        self.matches: dict[str, list[RawFile]] = {}
        for file in files_under(path):
            # The source's own name is kept because it may be the folder that names a subject.
            name = f"{path.name}/{file.relative_to(path).as_posix()}" if path.is_dir() else path.name
            if name.lower().endswith((".zip", *TAR_SUFFIXES)):
                self.open_archive(name, file)
            else:
                self.files.append(RawFile(name, file.stat().st_size, file.read_bytes))
        self.files = sorted((f for f in self.files if not CLUTTER.search(f.name)), key=lambda f: f.name)

    def open_archive(self, name: str, file: Path) -> None:
        self.has_archives = True
        try:
            members = self.list_zip(name, file, 1) if name.lower().endswith(".zip") else self.list_tar(name, file)
            self.files += list(members)
        except (*ARCHIVE_ERRORS, FalldlError) as error:
            reason = str(error) if isinstance(error, FalldlError) else f"damaged or cut off ({first_line(error)})"
            if file == self.path:
                raise FalldlError(f"The archive {file} is {reason}. Download or unpack it again.") from error
            self.refused.append((name, f"the archive is {reason}"))

    def list_zip(self, name: str, file: Path | io.BytesIO, depth: int) -> Iterator[RawFile]:
        archive = self.enter_context(zipfile.ZipFile(file))
        members = [member for member in archive.infolist() if not member.is_dir()]
        packed = file.stat().st_size if isinstance(file, Path) else file.seek(0, os.SEEK_END)
        check_expansion(sum(member.file_size for member in members), packed, len(members))
        for member in members:
            check_expansion(member.file_size, member.compress_size, 1)
            inner = member.filename.replace("\\", "/")
            if inner.lower().endswith(".zip") and depth < MAX_NESTING and not CLUTTER.search(inner):
                nested = io.BytesIO(RawFile(inner, member.file_size, partial(archive.read, member)).read())
                yield from self.list_zip(f"{name}/{inner}", nested, depth + 1)
            elif self.is_inside(name, inner):
                yield RawFile(f"{name}/{inner}", member.file_size, partial(archive.read, member))

    def list_tar(self, name: str, file: Path) -> Iterator[RawFile]:
        archive, turn = self.enter_context(tarfile.open(file)), threading.Lock()  # noqa: SIM115

        def read(member: tarfile.TarInfo) -> bytes:
            with turn:
                content = archive.extractfile(member)
                return content.read() if content else b""

        for count, member in enumerate(archive):
            check_expansion(member.offset_data + member.size, file.stat().st_size, count)
            if member.isfile() and self.is_inside(name, member.name):
                yield RawFile(f"{name}/{member.name}", member.size, partial(read, member))

    def is_inside(self, archive: str, member: str) -> bool:
        path = PurePosixPath(member)
        if path.is_absolute() or ".." in path.parts:
            self.refused.append((f"{archive}/{member}", "its path leads out of the archive"))
            return False
        return True

    def find(self, pattern: str, near: RawFile) -> RawFile | None:
        """Find the file whose name matches `pattern` and lies closest to `near`."""
        if pattern not in self.matches:  # a label file is asked for by every trial
            wanted = re.compile(pattern, re.I)
            self.matches[pattern] = [file for file in self.files if wanted.fullmatch(file.name.rpartition("/")[2])]

        def shared_folders(file: RawFile) -> int:
            return sum(a == b for a, b in zip(file.name.split("/"), near.name.split("/")))

        return max(self.matches[pattern], key=shared_folders, default=None)


def fingerprint(paths: list[Path]) -> str:
    """Hash the names, sizes and times of all files under `paths`, to notice a change without reading."""
    files = [file for path in paths if path.exists() for file in files_under(path)]
    stats = [(file, file.stat()) for file in files if not CLUTTER.search(file.as_posix())]
    return digest([(file.name, stat.st_size, stat.st_mtime_ns) for file, stat in stats])
