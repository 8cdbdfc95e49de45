"""Fetching the datasets that are open. A download is trusted only if its content has the known hash."""

import hashlib
import shutil
from pathlib import Path

from falldl.common.console import note
from falldl.common.errors import FalldlError, first_line
from falldl.common.files import locked
from falldl.datasets.prepare import instructions, raw_folder
from falldl.datasets.reader import Reader
from falldl.datasets.registry import READERS
from falldl.datasets.source import Source

TIMEOUT_S = 60


def download(name: str) -> Path:
    """Fetch a dataset into `$FALLDL_DATA/raw/NAME`, unless its files are there already."""
    import pooch

    reader, target = READERS[name], raw_folder(name)
    if not reader.download:
        raise FalldlError(f"{name} has no open download. {instructions(name)}")
    with locked(target.with_name(f".{name}.lock"), wait=True):
        if target.exists() and any(target.iterdir()):
            if content_hash(reader, target) != reader.download.content_hash:
                raise FalldlError(
                    f"{target} holds other files than the download would. Move it away, or drop --download."
                )
            return target
        note(f"Downloading {name} by {reader.credit}. Terms: {reader.terms}.")
        scratch = target.with_name(f".{name}.partial")
        shutil.rmtree(scratch, ignore_errors=True)
        pooch.get_logger().setLevel("WARNING")
        try:
            fetch = pooch.HTTPDownloader(progressbar=True, timeout=TIMEOUT_S)
            for url in reader.download.urls:
                # No file hash: a host may pack the same commit into different bytes.
                pooch.retrieve(url, known_hash=None, fname=url.rpartition("/")[2], path=scratch, downloader=fetch)
            if (found := content_hash(reader, scratch)) != reader.download.content_hash:
                raise FalldlError(
                    f"The download of {name} is cut off or not the expected data: its content hash is {found[:12]}, "
                    f"not {reader.download.content_hash[:12]}. Try again. {instructions(name)}"
                )
            scratch.replace(target)
        except OSError as error:  # which includes every error of the HTTP library
            raise FalldlError(f"The download of {name} failed ({first_line(error)}). {instructions(name)}") from error
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return target


def content_hash(reader: Reader, path: Path) -> str:
    """Hash the data files by name and content, however they are packed or nested."""
    with Source(path) as source:
        named = ((match.group().lstrip("/"), file) for file in source.files if (match := reader.match(file.name)))
        hashes = {hashlib.sha256(name.encode() + file.read()).digest() for name, file in named}
    return hashlib.sha256(b"".join(sorted(hashes))).hexdigest()
