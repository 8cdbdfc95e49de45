"""Compressed files and zips, read in place."""

import bz2
import copy
import gzip
import lzma
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from falldl.common.errors import FalldlError, first_line
from falldl.files.folders import CLUTTER
from falldl.files.item import Item, streamed
from falldl.files.limits import MAX_EXPANSION, check_expansion, most_bytes

OPENERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
BYTES_AT_ONCE = 1 << 16


def decompressed(item: Item, kind: str) -> Item:
    def chunks() -> Iterator[bytes]:
        limit, size = most_bytes(item.path.stat().st_size if item.path else 0), 0
        with item.open() as packed, OPENERS[kind](packed) as stream:
            while chunk := stream.read(BYTES_AT_ONCE):
                size = size + len(chunk)
                if size > limit:
                    raise FalldlError(
                        f"it expands more than {MAX_EXPANSION} times, which is the limit. Unpack it first"
                    )
                yield chunk

    name, _, suffix = item.name.rpartition(".")

    def sibling(other: str) -> Item | None:
        return item.sibling(f"{other}.{suffix}") or item.sibling(other)

    name = name if suffix.lower() in ("gz", "bz2", "xz") else item.name
    return replace(item, name=name, open=streamed(chunks), sibling=sibling, wrapping=(*item.wrapping, kind), path=None)


def members(item: Item) -> list[Item]:
    source = item.seekable()
    try:
        with zipfile.ZipFile(source) as archive:
            infos = [info for info in archive.infolist() if not info.is_dir() and not CLUTTER.search(info.filename)]
    except (zipfile.BadZipFile, NotImplementedError, ValueError, IndexError) as error:
        raise FalldlError(
            f"it is a zip file that is damaged or cut off ({first_line(error)}). Copy it again"
        ) from error
    try:
        packed = source.stat().st_size if isinstance(source, Path) else source.getbuffer().nbytes
        check_expansion(sum(info.file_size for info in infos), packed, len(infos))
    except FalldlError as error:
        raise FalldlError(f"it is {error}. Unpack it first") from error
    if any(info.flag_bits & 1 for info in infos):
        raise FalldlError("it is a zip file with a password. Unpack it first")

    def open_member(info: zipfile.ZipInfo) -> IO[bytes]:
        if info.filename == "log.bin":  # its records have checksums, so that a fault costs only one of them
            info = copy.copy(info)
            del info.CRC
        try:
            with zipfile.ZipFile(source) as archive:  # the member keeps the file open
                return archive.open(info)
        except (NotImplementedError, ValueError) as error:
            raise FalldlError(f"it cannot be unpacked here ({first_line(error)}). Unpack it first") from error

    return item.converted("zip", {info.filename.replace("\\", "/"): partial(open_member, info) for info in infos})
