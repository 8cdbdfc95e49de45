"""Atomic writes, locks, hashes and format versions."""

import csv
import hashlib
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from falldl.common.console import note
from falldl.common.errors import FalldlError, first_line

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from error


def cannot_write(path: Path, error: OSError) -> FalldlError:
    cause = os.strerror(error.errno) if error.errno else first_line(error)
    is_held = isinstance(error, PermissionError) and os.path.isfile(path)  # noqa: PTH113  as Windows says it
    remedy = "Close any program that has it open" if is_held else "Free some space"
    return FalldlError(f"Cannot write {path}: {cause}. {remedy}, or choose a writable folder.")


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8", "replace"))


def write_arrays(path: Path, arrays: Mapping[str, Any], compressed: bool = True) -> None:
    import numpy as np

    with atomic(path) as scratch, scratch.open("wb") as file:
        (np.savez_compressed if compressed else np.savez)(file, allow_pickle=False, **arrays)


def to_json(value: Any, indent: int | None = 2) -> str:
    def plain(item: Any) -> Any:
        return item.tolist() if hasattr(item, "tolist") else str(item)

    return json.dumps(value, indent=indent, default=plain)


def write_json(path: Path, value: Any) -> None:
    write_text(path, to_json(value) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError) as error:
        raise FalldlError(f"{path} is missing or damaged ({first_line(error)}). Restore it.") from error
    if not isinstance(content, dict):
        raise FalldlError(f"{path} was not written by falldl. Check the path.")
    return content


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows, with an apostrophe before any text that a spreadsheet would run as a formula."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value

    columns = list(dict.fromkeys(key for row in rows for key in row))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())


def digest(value: Any) -> str:
    """Hash settings by their canonical JSON."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def check_format(found: object, current: int, path: Path | str) -> None:
    if not isinstance(found, int) or found < 1:
        raise FalldlError(f"{path} was not written by falldl: it has no format version. Check the path.")
    if found > current:
        raise FalldlError(
            f"{path} has format version {found}, newer than this falldl reads ({current}). Upgrade falldl."
        )


@contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[None]:
    """Hold a lock on `path` that ends with the process, however the process ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        if not wait:
            raise FalldlError(
                f"Another falldl is working in {path.parent}. Wait for it, or choose another --out."
            ) from None
        note(f"Waiting for another falldl that holds {path}")
        lock.acquire()
    except OSError as error:
        raise cannot_write(path.parent, error) from error
    try:
        yield
    finally:
        lock.release()


@contextmanager
def working_in(folder: Path, markers: Sequence[str], outputs: Iterable[str]) -> Iterator[None]:
    """Take an output folder. Unless a marker file shows it to be ours, none of `outputs` may be in it."""
    if folder.is_file():
        raise FalldlError(f"{folder} is a file. Give --out a folder.")
    clash = next((name for name in outputs if (folder / name).exists()), None)
    if clash and not any((folder / marker).exists() for marker in markers):
        raise FalldlError(f"{folder} already holds a {clash} of something else. Choose another --out.")
    with locked(folder / ".lock"):
        for leftover in folder.glob(".*.partial"):
            leftover.unlink()
        yield
