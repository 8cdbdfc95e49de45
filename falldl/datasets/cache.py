"""The HDF5 cache of one dataset: whole recordings end to end, and an index of them as JSON."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, overload

import h5py
import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.common.files import atomic, check_format, to_json
from falldl.common.processes import interrupts_deferred
from falldl.datasets.reader import Log
from falldl.datasets.recording import POSITIONS, WEARER, Activity, Recording, Segment

FORMAT_VERSION = 1
CHUNK_ROWS, BATCH_ROWS = 1 << 14, 1 << 19
# The content hash covers these, so the list never changes.
DESCRIPTION = ("rate_hz", "activity", "subject", "position", "name", "impact_s", "onset_s", "up_axis", "segments")


def data_root() -> Path:
    return Path(os.environ.get("FALLDL_DATA") or "data").expanduser()


def cache_path(name: str) -> Path:
    return data_root() / "cache" / f"{name}.h5"


@dataclass(frozen=True)
class Dataset:
    """A prepared dataset. Iterating or indexing it reads its recordings, one at a time.

    Attributes:
        name: Its name.
        content_hash: A hash of its acceleration and labels, the same wherever it was prepared.
        gyro_hash: Likewise of its gyroscope; None for a cache from before that was read.
    """

    name: str
    content_hash: str
    path: Path
    index: list[dict[str, Any]] = field(compare=False, repr=False)
    origin: dict[str, Any] = field(compare=False, repr=False)
    log: Log = field(compare=False, repr=False)
    gyro_hash: str | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.index)

    def __iter__(self) -> Iterator[Recording]:
        return self.recordings()

    @overload
    def __getitem__(self, place: int) -> Recording: ...
    @overload
    def __getitem__(self, place: slice) -> list[Recording]: ...
    def __getitem__(self, place: int | slice) -> Recording | list[Recording]:
        if isinstance(place, slice):
            return list(self.read(self.index[place]))
        (recording,) = self.read([self.index[place]])
        return recording

    @property
    def positions(self) -> list[str]:
        """The positions it has: first the default one, the nearest to the waist."""
        present = {entry["position"] for entry in self.index}
        return [position for position in POSITIONS if position in present]

    @property
    def sensors(self) -> list[str]:
        """`acc`, and `gyro` if any recording has one."""
        return ["acc", "gyro"] if self.with_gyro() else ["acc"]

    def with_gyro(self) -> "Dataset":
        return replace(self, index=[entry for entry in self.index if entry.get("has_gyro")])

    def recordings(self, positions: Sequence[str] = POSITIONS) -> Iterator[Recording]:
        """Read those at some positions, one at a time."""
        return self.read(entry for entry in self.index if entry["position"] in positions)

    def read(self, entries: Iterable[dict[str, Any]]) -> Iterator[Recording]:
        try:
            with reading(self.path) as file:
                if file.attrs["content_hash"] != self.content_hash:
                    raise FalldlError(f"{self.path} was rebuilt while it was in use. Run the command again.")
                samples, gyro = file["samples"], file.get("gyro")
                for entry in entries:
                    rows = slice(entry["start"], entry["start"] + entry["rows"])
                    yield restore(entry, samples[rows], gyro[rows] if entry.get("has_gyro") else None, self.name)
        except OSError as error:
            raise unreadable(self.path, error) from error

    def counts(self) -> dict[str, dict[str, Any]]:
        """Count by position. A continuous recording has a trial for each labelled segment."""
        counts = {}
        for position in self.positions:
            entries = [entry for entry in self.index if entry["position"] == position]
            trials = [trial for entry in entries for trial in entry["segments"] or [entry]]
            counts[position] = {
                "recordings": len(entries),
                "trials": len(trials),
                "falls": sum(trial["activity"]["is_fall"] for trial in trials),
                "subjects": len({entry["subject"] for entry in entries} - {None}),
                "hours": round(sum(entry["rows"] / entry["rate_hz"] for entry in entries) / 3600, 4),
            }
        return counts


def choose_positions(wanted: Sequence[str], datasets: Sequence[Dataset]) -> list[str]:
    """Resolve `all`, or by default take the position nearest the waist that every dataset has."""
    available = "; ".join(f"{dataset.name} has {', '.join(dataset.positions)}" for dataset in datasets)
    present = list(dict.fromkeys(position for dataset in datasets for position in dataset.positions))
    if "all" in wanted:
        return present
    if not wanted:
        if common := [p for p in present if all(p in dataset.positions for dataset in datasets)]:
            return common[:1]
        raise FalldlError(f"The datasets share no position: {available}. List some in data.position.")
    if any(not set(wanted) & set(dataset.positions) for dataset in datasets):
        raise FalldlError(f"No recordings at the {' or '.join(wanted)}: {available}. Choose one of those positions.")
    return [position for position in wanted if position in present]


def index_entry(recording: Recording) -> dict[str, Any]:
    entry = {name: getattr(recording, name) for name in DESCRIPTION}
    entry |= {"rate_hz": float(recording.rate_hz), "rows": len(recording.samples)}
    entry |= {"unsure": recording.unsure} if recording.unsure else {}
    return entry | {"activity": vars(recording.activity), "segments": list(map(asdict, recording.segments))}


def unhashed(recording: Recording) -> dict[str, Any]:
    """Give what a cache may gain without becoming other data to the runs that name it."""
    wearer = {name: getattr(recording, name) for name in WEARER if getattr(recording, name) is not None}
    return {"has_gyro": recording.gyro is not None} | wearer


def restore(entry: dict[str, Any], samples: np.ndarray, gyro: np.ndarray | None, dataset: str) -> Recording:
    segments = tuple(Segment(s["start"], s["stop"], Activity(**s["activity"])) for s in entry["segments"])
    known: dict[str, Any] = {name: entry.get(name) for name in DESCRIPTION + WEARER}
    known |= {"activity": Activity(**entry["activity"]), "segments": segments, "dataset": dataset}
    return Recording(samples, **known, gyro=gyro, unsure=tuple(map(tuple, entry.get("unsure", ()))))


class CarefulFile:
    """Keeps a write error from HDF5, which crashes on one, and raises it afterwards."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.error: OSError | None = None
        self.seek, self.tell, self.read, self.flush = file.seek, file.tell, file.read, file.flush

    def write(self, content: memoryview) -> int:
        written = 0
        try:
            while written < len(content) and not self.error:
                written += self.file.write(content[written:])
        except OSError as error:
            self.error = error
        return len(content)

    def truncate(self, size: int) -> None:
        try:
            self.file.truncate(size)
        except OSError as error:
            self.error = error

    def check(self) -> None:
        if self.error:
            raise self.error


def write_cache(path: Path, recordings: Iterable[Recording], origin: dict[str, Any], log: Log) -> None:
    """Write recordings as they come. An error raised by `recordings` leaves any older cache in place."""
    index, hashes, gyro_hashes, end = [], [], [], 0
    with atomic(path) as scratch, scratch.open("w+b", buffering=0) as raw:
        careful = CarefulFile(raw)
        with new_file(careful) as file:
            samples, gyro = file["samples"], file["gyro"]  # kept open, or the last chunks would be written many times
            for batch in batches(recordings):
                start, turns = end, {}
                for recording in batch:
                    index.append(index_entry(recording) | {"start": end} | unhashed(recording))
                    hashes.append(recording_hash(recording))
                    if recording.gyro is not None:
                        turns[end] = recording.gyro
                        gyro_hashes.append(hashes[-1] + hashlib.sha256(recording.gyro.data).digest())
                    end += len(recording.samples)
                with interrupts_deferred():
                    samples.resize(end, axis=0)
                    samples[start:] = np.concatenate([recording.samples for recording in batch])
                    gyro.resize(end, axis=0)  # rows that are never written take no room
                    for first, rows in turns.items():
                        gyro[first : first + len(rows)] = rows
                careful.check()
            index.sort(key=lambda entry: (entry["name"], entry["position"]))
            text = to_json({"index": index, "origin": origin, "log": asdict(log)}, indent=None)
            with interrupts_deferred():
                file.create_dataset("metadata", data=np.frombuffer(text.encode(), np.uint8), compression="gzip")
                file.attrs.update(format="falldl-cache", format_version=FORMAT_VERSION, content_hash=combine(hashes))
                file.attrs.update(gyro_hash=combine(gyro_hashes))
        careful.check()


@contextmanager
def new_file(target: CarefulFile) -> Iterator[h5py.File]:
    """HDF5 calls back into Python to write, and loses a Ctrl-C that arrives there. So it is held back."""
    file = None
    try:
        with interrupts_deferred():
            file = h5py.File(target, "w")
            for name in ("samples", "gyro"):
                file.create_dataset(name, (0, 3), "<f4", maxshape=(None, 3), chunks=(CHUNK_ROWS, 3), fletcher32=True)
        yield file
    finally:
        if file is not None:
            with interrupts_deferred():
                file.close()


def batches(recordings: Iterable[Recording]) -> Iterator[list[Recording]]:
    """Group recordings, because HDF5 is slow at small writes."""
    batch, rows = [], 0
    for recording in recordings:
        batch.append(recording)
        rows = rows + len(recording.samples)
        if rows >= BATCH_ROWS:
            yield batch
            batch, rows = [], 0
    if batch:
        yield batch


def recording_hash(recording: Recording) -> bytes:
    return hashlib.sha256(to_json(index_entry(recording), None).encode() + recording.signal_hash).digest()


def combine(hashes: list[bytes]) -> str:
    return hashlib.sha256(b"".join(sorted(hashes))).hexdigest()


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """Given a name, HDF5 refuses a file that this process or another has open with other locks. So it gets a file."""
    with path.open("rb", buffering=0) as raw, h5py.File(raw) as file:
        yield file


def open_cache(path: Path) -> Dataset:
    try:
        with reading(path) as file:
            ours = file.attrs.get("format") == "falldl-cache"
            check_format(int(file.attrs["format_version"]) if ours else None, FORMAT_VERSION, path)
            stored = json.loads(file["metadata"][:].tobytes())
            content_hash, gyro_hash = str(file.attrs["content_hash"]), file.attrs.get("gyro_hash")
        log = Log(**stored["log"])
        return Dataset(path.stem, content_hash, path, stored["index"], stored["origin"], log, gyro_hash)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise unreadable(path, error) from error


class DamagedCache(FalldlError):
    """A cache that cannot be read, and may be rebuilt."""


def unreadable(path: Path, error: Exception) -> FalldlError:
    if isinstance(error, PermissionError | BlockingIOError):
        return FalldlError(
            f"The cache {path} cannot be opened ({error.strerror}). "
            "Close any program that has it open, or check its permissions."
        )
    return DamagedCache(
        f"The cache {path} is truncated, damaged or not HDF5 ({first_line(error)}). "
        f"Rebuild it: falldl prepare {path.stem} SOURCE"
    )
