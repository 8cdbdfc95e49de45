"""The files of a download, in folders or archives. Archives are read in place: nothing is unpacked."""

import io
import lzma
import re
import tarfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath

from falldl.common.errors import FalldlError, first_line
from falldl.common.files import digest
from falldl.common.text import decode
from falldl.files.folders import CLUTTER, entries_under, files_under
from falldl.files.limits import check_expansion

MAX_FILE_BYTES = 1 << 30
MAX_NESTING = 3
TAR_SUFFIXES = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz")
ARCHIVE_SUFFIXES = (".zip", *TAR_SUFFIXES)
COPY_MARK = re.compile(r"(?<=/)Copy of (?=[^/]*$)|( ?\(\d+\)| - Copy( \(\d+\))?| copy( \d+)?)(?=\.\w+$)", re.I)
ARCHIVE_ERRORS = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
Member = tuple[str, int, Callable[[], bytes]]  # its path, its size, and what loads it


@dataclass
class RawFile:
    """One file, and the repairs that a reader made while reading it."""

    name: str  # its path inside the source, with forward slashes
    size: int
    load: Callable[[], bytes]
    repairs: list[str] = field(default_factory=list)
    companions: list[str] = field(default_factory=list)  # other files that were read with it

    @cached_property
    def plain_name(self) -> str:
        """Its name without what a browser or a file manager adds to a copy."""
        return COPY_MARK.sub("", f"/{self.name}")[1:]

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
        for file in entries_under(path) if path.is_dir() else [path]:
            # The source's own name is kept because it may be the folder that names a subject.
            name = f"{path.name}/{file.relative_to(path).as_posix()}" if path.is_dir() else path.name
            if CLUTTER.search(name):
                continue
            if file != path and not file.is_file():
                self.refused.append((name, "it is a dead link, or cannot be opened"))
            elif name.lower().endswith(ARCHIVE_SUFFIXES):
                self.open_archive(name, file)
            else:
                self.files.append(RawFile(name, file.stat().st_size, file.read_bytes))
        self.files.sort(key=lambda file: file.name)

    def open_archive(self, name: str, file: Path) -> None:
        self.has_archives, self.packed, self.unpacked = True, file.stat().st_size, 0
        try:
            self.files += list(self.members(name, file, 1))
        except (*ARCHIVE_ERRORS, FalldlError) as error:
            if file == self.path:
                raise FalldlError(
                    f"The archive {file} is {archive_fault(error)}. Download or unpack it again."
                ) from error
            self.refused.append((name, f"the archive is {archive_fault(error)}"))

    def members(self, name: str, archive: Path | io.BytesIO, depth: int) -> Iterator[RawFile]:
        """List an archive and those inside it, which together may expand only as far as the outermost one."""
        listing = self.list_zip if name.lower().endswith(".zip") else self.list_tar
        for count, (inner, size, load) in enumerate(listing(archive)):
            self.unpacked += size
            check_expansion(self.unpacked, self.packed, count)
            file, path = RawFile(f"{name}/{inner}", size, load), PurePosixPath(inner)
            if CLUTTER.search(inner):
                continue
            if path.is_absolute() or ".." in path.parts:
                self.refused.append((file.name, "its path leads out of the archive"))
            elif not inner.lower().endswith(ARCHIVE_SUFFIXES):
                yield file
            elif depth == MAX_NESTING or size > MAX_FILE_BYTES:
                self.refused.append(
                    (file.name, "it is an archive too deep inside others, or too large. Unpack it first")
                )
            else:
                try:
                    yield from list(self.members(file.name, io.BytesIO(load()), depth + 1))
                except ARCHIVE_ERRORS as error:
                    self.refused.append((file.name, f"the archive is {archive_fault(error)}"))

    def list_zip(self, file: Path | io.BytesIO) -> Iterator[Member]:
        archive = self.enter_context(zipfile.ZipFile(file))
        for member in archive.infolist():
            check_expansion(member.file_size, member.compress_size, 1)
            if not member.is_dir():
                yield member.filename.replace("\\", "/"), member.file_size, partial(archive.read, member)

    def list_tar(self, file: Path | io.BytesIO) -> Iterator[Member]:
        opened = tarfile.open(file) if isinstance(file, Path) else tarfile.open(fileobj=file)  # noqa: SIM115
        archive, turn = self.enter_context(opened), threading.Lock()

        def read(member: tarfile.TarInfo) -> bytes:
            with turn:
                content = archive.extractfile(member) if member.isfile() else None
                if content is None:
                    raise OSError("it is a link, not a file")
                return content.read()

        return ((member.name, member.size, partial(read, member)) for member in archive if not member.isdir())

    def find_all(self, pattern: str) -> list[RawFile]:
        """Find the files whose name matches `pattern`, numbered copies last."""
        if pattern not in self.matches:  # a label file is asked for by every trial
            wanted = re.compile(pattern, re.I)
            found = (file for file in self.files if wanted.fullmatch(file.plain_name.rpartition("/")[2]))
            self.matches[pattern] = sorted(found, key=lambda file: file.name != file.plain_name)
        return self.matches[pattern]

    @cached_property
    def by_name(self) -> dict[str, RawFile]:
        return {file.name.lower(): file for file in self.files}

    def beside(self, file: RawFile, old: str, new: str) -> RawFile | None:
        """Find the file whose path differs from this one's in its last `old`."""
        return self.by_name.get(new.lower().join(file.name.lower().rsplit(old.lower(), 1)))

    def find(self, pattern: str, near: RawFile) -> RawFile | None:
        """Find the file whose name matches `pattern` and lies closest to `near`."""

        def shared_folders(file: RawFile) -> int:
            return sum(a == b for a, b in zip(file.name.split("/"), near.name.split("/")))

        return max(self.find_all(pattern), key=shared_folders, default=None)


def archive_fault(error: Exception) -> str:
    return str(error) if isinstance(error, FalldlError) else f"damaged or cut off ({first_line(error)})"


def fingerprint(paths: list[Path]) -> str:
    """Hash the names, sizes and times of all files under `paths`, to notice a change without reading."""
    files = [file for path in paths if path.exists() for file in files_under(path)]
    stats = [(file, file.stat()) for file in files if not CLUTTER.search(file.as_posix())]
    return digest([(file.name, stat.st_size, stat.st_mtime_ns) for file, stat in stats])
