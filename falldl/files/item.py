"""Bytes with a name, wherever they lie: on disk, in an archive, or on standard input."""

import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError

READ_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Item:
    """One file.

    Attributes:
        name: Without its folders.
        open: Gives a new binary stream, as a context manager.
        sibling: Finds another file by its path from this one's folder.
        wrapping: What it was unpacked or converted from, outermost first.
        path: Where it lies, if on disk.
    """

    name: str
    open: Callable[[], Any]
    sibling: Callable[[str], "Item | None"] = lambda name: None
    wrapping: tuple[str, ...] = ()
    path: Path | None = None
    live: bool = False

    @classmethod
    def at(cls, path: Path) -> "Item":
        if str(path) == "-":
            return cls("-", lambda: nullcontext(sys.stdin.buffer), live=True)

        def sibling(name: str) -> Item | None:
            return cls.at(path.parent / name) if (path.parent / name).is_file() else None

        if not path.is_file() and (path.is_fifo() or path.is_char_device()):  # it can be read only once, as it comes
            return cls(path.name, lambda: path.open("rb"), live=True)
        return cls(path.name, lambda: path.open("rb"), sibling, path=path)

    def converted(self, kind: str, tables: Mapping[str, Callable[[], Any]]) -> list["Item"]:
        """Make items of the parts of this one, which are each other's siblings."""
        folded = {name.lower(): name for name in tables}

        def part(name: str) -> Item | None:
            name = folded.get(name.lower(), "")
            if name not in tables:
                return None
            folder, _, base = name.rpartition("/")
            return Item(base, tables[name], lambda other: part(f"{folder}/{other}".lstrip("/")), (*self.wrapping, kind))

        return [item for name in tables if (item := part(name))]

    @property
    def stem(self) -> str:
        return self.name.partition(".")[0]

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def whole(self, limit: int, what: str) -> bytes:
        """Read a format that must be held in memory."""
        content = b"" if self.path and self.path.stat().st_size > limit else self.head(limit + 1)
        if not 0 < len(content) <= limit:
            raise FalldlError(f"it is larger than {what} may be ({limit >> 20} MiB). Save it as CSV")
        return content

    def seekable(self) -> Path | io.BytesIO:
        return self.path or io.BytesIO(self.whole(1 << 30, "a file inside an archive"))


class Chunks(io.RawIOBase):
    """A stream over an iterator of bytes."""

    def __init__(self, chunks: Any) -> None:
        self.chunks, self.rest = chunks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.rest and (chunk := next(self.chunks, None)) is not None:
            self.rest = memoryview(chunk)
        size = min(len(buffer), len(self.rest))
        buffer[:size], self.rest = self.rest[:size], self.rest[size:]
        return size


def streamed(chunks: Callable[[], Any]) -> Callable[[], io.BufferedReader]:
    return lambda: io.BufferedReader(Chunks(chunks()))
