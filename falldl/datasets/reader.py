"""What the registry knows about a dataset, and how its files become recordings."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from multiprocessing import parent_process
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from falldl.common.console import track
from falldl.common.errors import FalldlError, first_line
from falldl.common.processes import in_forks, may_fork
from falldl.common.threads import THREADS, in_threads
from falldl.datasets.recording import OLDER, YOUNGER, Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gravity import check_gravity

MANY_FILES, SMALL_BYTES = 500, 4 << 20
NOBODY = "(?!)"
Found = tuple[RawFile, re.Match[str]]
Outcome = tuple[list[Recording] | str, list[str], list[str]]  # or why there are none; repairs; companions


class Counts(NamedTuple):
    """What a dataset's authors published, for one position."""

    recordings: int | None
    falls: int | None
    subjects: int | None


class Download(NamedTuple):
    """Open files, and the hash that their content must have."""

    urls: tuple[str, ...]
    content_hash: str


@dataclass
class Log:
    """Everything that was not taken as it came."""

    skipped: list[dict[str, str]] = field(default_factory=list)
    repaired: list[dict[str, str]] = field(default_factory=list)
    inferred: list[dict[str, str]] = field(default_factory=list)
    ignored: list[str] = field(default_factory=list)

    def skip(self, file: str, reason: str) -> None:
        self.skipped.append({"file": file, "reason": reason})

    def repair(self, file: str, reason: str) -> None:
        self.repaired.append({"file": file, "reason": reason})


@dataclass(frozen=True, kw_only=True)
class Reader:
    """A dataset whose files falldl can read.

    Attributes:
        pattern: A regular expression that the end of a data file's path matches, whatever its case.
            Files of one folder that match with a group named `part` are one recording, and only the first is read.
        read: Turns one such file into recordings, given the match and the source (for label files).
            It raises `FalldlError` for a file it cannot trust, and the whole file is skipped.
        layout: An example path, for messages.
        published: The authors' counts, by position.
        tested_on: Whether the reader has been run on complete, partial or no real files.
        cohort: A name shared by datasets that recorded the same people under the same ids.
        snippets: Whether the recordings were cut around peaks, so that their hours mean nothing.
        not_lying: The codes of its falls that end seated, kneeling or up again (model-labelled).
        test_only: Whether a scorecard keeps it out of all training and thresholds.
        handling: Whether the sensor is also taken off and handled, so that its alarms count apart.
        older: What the ids of its subjects aged 60 or over match, if that is known: `NOBODY` where all are younger.
        version: Raised when `read` changes, to make older caches stale.
        names_are_unique: Whether the matched part of a path names one trial, so that a second such file is a copy.
    """

    pattern: str
    read: Callable[[RawFile, re.Match[str], Source], Iterable[Recording]]
    layout: str = ""
    published: dict[str, Counts] = field(default_factory=dict)
    credit: str = ""
    terms: str = "unknown"
    how_to_get: str = "Ask its authors"
    tested_on: Literal["complete", "partial", "none", "simulated"] = "none"
    download: Download | None = None
    cohort: str | None = None
    snippets: bool = False
    not_lying: tuple[str, ...] = ()
    test_only: bool = False
    handling: bool = False
    version: int = 1
    names_are_unique: bool = False
    older: str | None = None

    def age_group(self, subject: str | None) -> str | None:
        return self.older and (OLDER if re.fullmatch(self.older, subject or "") else YOUNGER)

    def match(self, name: str) -> re.Match[str] | None:
        return re.search(f"(?:^|/)(?:{self.pattern})$", name, re.I)

    def recordings(self, path: Path, log: Log) -> Iterator[Recording]:
        """Read a source. Each of its files gives recordings, or is logged as skipped or ignored."""
        with Source(path) as source:
            for name, reason in source.refused:
                log.skip(name, reason)
            if not (wholes := self.data_files(source, log)):
                raise self.nothing_like_it(path, log)
            results = track(self.read_all([parts[0] for parts in wholes], source), "Reading", len(wholes))
            first_named, used = dict[str, str](), set[str]()
            for parts, (result, repairs, companions) in zip(wholes, results):
                used.update(companions)
                # The matched part names a recording, so that nesting does not change a dataset's hash.
                name, stem = parts[0][0].name, parts[0][1].group().lstrip("/")
                if self.names_are_unique and stem.lower() in first_named:
                    result = f"duplicate of {first_named[stem.lower()]}, or another version of it"
                if isinstance(result, str):
                    for file, _ in parts:
                        log.skip(file.name, result)
                    continue
                first_named[stem.lower()] = name
                for reason in dict.fromkeys(repairs):
                    log.repair(name, reason)
                for one in result:
                    group = one.age_group or self.age_group(one.subject)
                    yield replace(one, name=f"{stem}#{one.name}" if one.name else stem, age_group=group)
            log.ignored = [name for name in log.ignored if name not in used]

    def data_files(self, source: Source, log: Log) -> list[list[Found]]:
        """Group the files that match by recording. A numbered copy counts only where its original is missing."""
        wholes: dict[str | int, list[Found]] = {}
        names = {file.name for file in source.files}
        for number, file in enumerate(source.files):
            match = self.match(file.name)
            if not match and file.plain_name not in names and (match := self.match(file.plain_name)):
                names.add(file.plain_name)
            if match:
                whole = file.name.rpartition("/")[0] if match.groupdict().get("part") else number
                wholes.setdefault(whole, []).append((file, match))
            else:
                log.ignored.append(file.name)
        return list(wholes.values())

    def nothing_like_it(self, path: Path, log: Log) -> FalldlError:
        found = f"{path} holds no file like {self.layout or self.pattern}"
        if log.skipped:
            return FalldlError(f"{found}. {log.skipped[0]['file']} was left closed: {log.skipped[0]['reason']}.")
        if packed := [name for name in log.ignored if name.lower().endswith((".rar", ".7z"))]:
            return FalldlError(f"{found}. Unpack its .rar or .7z files first, such as {packed[0]}.")
        others = f", but {len(log.ignored)} others such as {log.ignored[len(log.ignored) // 2]}" if log.ignored else ""
        return FalldlError(
            f"{found}{others}. Give the download's folder or zip. "
            "Prepare a converted copy under another name, by its folder or a manifest."
        )

    def read_all(self, matches: list[Found], source: Source) -> Iterator[Outcome]:
        """Give each file's recordings and repairs, in order. Over many small files, threads wait for each other."""

        def read(found: Found) -> Outcome:
            return self.read_whole(*found, source), found[0].repairs, found[0].companions

        are_many = len(matches) >= MANY_FILES and max(file.size for file, _ in matches) <= SMALL_BYTES
        # Processes would share an open archive's position, and a worker may have no processes of its own.
        if are_many and THREADS > 1 and may_fork() and not source.has_archives and not parent_process():
            return in_forks(read, matches, THREADS)
        return in_threads(read, matches)

    def read_whole(self, file: RawFile, match: re.Match[str], source: Source) -> list[Recording] | str:
        """Return all of a file's recordings, or why it gives none."""
        try:
            recordings = list(self.read(file, match, source))
            if not recordings:
                return "it holds no accelerometer samples"
            check_gravity(
                np.concatenate([recording.samples[:: 1 + len(recording.samples) // 256] for recording in recordings])
            )
        except FalldlError as error:
            return str(error).rstrip(".")
        except (ValueError, LookupError, TypeError) as error:
            return f"it does not have the expected layout ({first_line(error)})"
        return recordings


def parts_of(file: RawFile, match: re.Match[str], source: Source) -> dict[str, RawFile]:
    """Find all the files of the recording that starts with `file`, by their `part`."""
    folder = file.name.rpartition("/")[0] + "/"
    beside = [other for other in source.files if other.name.startswith(folder) and "/" not in other.name[len(folder) :]]
    parts: dict[str, RawFile] = {}
    for other in sorted(beside, key=lambda other: other.name != other.plain_name):
        if (found := match.re.search(other.plain_name)) and found["part"]:
            parts.setdefault(found["part"], other)
    return dict(sorted(parts.items()))
