"""A user's own dataset: a table that lists each recording's file, subject and label."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.console import track
from falldl.common.errors import FalldlError, first_line, unknown
from falldl.common.threads import in_threads
from falldl.datasets.entries import Entry, read_entry
from falldl.datasets.reader import Log
from falldl.datasets.recording import EFFORTS, POSITIONS, Activity, Recording
from falldl.files.hints import Hints
from falldl.files.item import READ_ERRORS, Item
from falldl.files.opening import first_table
from falldl.files.tables.blocks import Blocks
from falldl.files.tables.cells import GROUPED, SEPARATORS, split, to_number

MAX_BYTES = 32 << 20
THREADS_FROM_BYTES = 1 << 18  # a shorter file is mostly Python's work, which threads only slow down
MAX_CELL_LINES = 50
COLUMNS = {
    "file": "file|filename|filepath|path|recording",
    "subject": "subject|subjectid|participant|participantid|person|user",
    "label": "label|class|isfall|fall",
    "activity": "activity",
    "position": "position|placement",
    "rate": "rate|ratehz|samplerate|sampleratehz|samplingrate|samplingratehz|hz|fs",
    "units": "units?",
    "impact": "impact(time)?(s|sec|seconds)?",
    "direction": "direction",
    "effort": "effort",
    "columns": "columns|axes",
    "scale": "scale|countsperg",
    "offset": "offset",
}
LABELS = {"fall": "falls?|1|true|yes|y", "adl": "adls?|0|false|no|n|no[nt]?fall|normal", "near_fall": "nearfalls?"}
DIRECTIONS = ("forward", "backward", "lateral", "vertical")


class Manifest:
    """Checks every row at once, so that a mistake in one stops `prepare` before anything is read."""

    def __init__(self, path: Path, hints: Hints) -> None:
        self.path, self.hints = path, hints
        self.encoding: str | None = None
        self.spellings: dict[str, str] = {}
        self.entries, where = [], ""
        try:
            for number, row in self.rows():
                where = f", line {number}"
                self.entries.append(self.entry(row))
                where = ""
        except FalldlError as error:
            raise FalldlError(f"{path}{where}: {str(error).rstrip('.')}.") from error
        if not self.entries:
            raise FalldlError(f"{path} lists no recordings. Add a row for each file.")
        self.files = [entry.path for entry in self.entries]

    def text(self) -> str:
        content = b""
        try:
            for block in (source := Blocks(first_table(Item.at(self.path)))):
                if len(content := content + block) > MAX_BYTES:
                    raise FalldlError(f"it is larger than a manifest may be ({MAX_BYTES >> 20} MiB). Check the path")
        except READ_ERRORS as error:
            raise FalldlError(f"it cannot be read ({first_line(error)}). Check that the file is whole") from error
        self.encoding = source.encoding
        return content.decode("utf-8", "replace")

    def rows(self) -> Iterator[tuple[int, dict[str, str]]]:
        lines = self.text().split("\n")
        first, separator, header = find_header(lines)
        names = split(lines[first], separator)  # they come again where manifests were joined
        for number, line in whole_rows(lines[first + 1 :], first + 2):
            cells = split(line, separator)
            if any(cells[len(header) :]):
                raise FalldlError(
                    f"line {number} has more cells than the header. Quote any value that holds {separator!r}"
                )
            if any(cells) and not line.startswith("#") and cells != names:
                yield number, dict.fromkeys(COLUMNS, "") | {name: cell for name, cell in zip(header, cells) if name}

    def entry(self, row: dict[str, str]) -> Entry:
        label = next((name for name, pattern in LABELS.items() if is_label(row["label"], pattern)), None)
        if label is None:
            raise FalldlError(
                f"the label {row['label'][:40]!r} is none of fall, adl and near_fall. Put other words under `activity`"
            )
        name = row["activity"] or label
        activity = Activity(
            name,
            is_fall=label == "fall",
            direction=one_of(row["direction"], DIRECTIONS, "direction"),
            effort=one_of(row["effort"], EFFORTS, "effort"),
            walking=label == "adl" and name.lower() in ("walk", "walking"),
            near_fall=label == "near_fall",
        )
        # S01 and s01 are one person; two spellings would put them on both sides of a split.
        subject = self.spellings.setdefault(row["subject"].casefold(), row["subject"]) or None
        position = one_of(row["position"], POSITIONS, "position") or "waist"
        file = row["file"].replace("\\", "/")
        impact_s = number_in(row, "impact", "s") if activity.is_fall else None
        return Entry(file, self.find(file), self.hints_for(row), activity, subject, position, impact_s)

    def hints_for(self, row: dict[str, str]) -> Hints:
        """Let a row's own cells replace the flags."""
        own: dict[str, Any] = {key: row[key] for key in ("units", "columns") if row[key]}
        numbers = {"rate": number_in(row, "rate", "hz"), "scale": number_in(row, "scale", "")}
        if numbers["scale"] or self.hints.scale:  # without a scale, `offset` is more likely the end of a fall
            numbers["offset"] = number_in(row, "offset", "")
        hints = replace(self.hints, scale=None, offset=None) if Hints(units=row["units"]).units else self.hints
        own |= {key: value for key, value in numbers.items() if value is not None}
        return replace(hints, **own)

    def find(self, name: str) -> Path:
        path = self.path.parent / name
        try:
            if name and path.is_file():
                return path
            alike = [other for other in path.parent.glob("*") if folded(other.name) == folded(path.name)]
        except (OSError, ValueError):
            alike = []
        if len(alike) != 1 or not name:
            raise FalldlError(f"there is no file {name[:200]!r}. Paths count from the manifest's folder")
        return alike[0]

    def recordings(self, log: Log) -> Iterator[Recording]:
        if self.encoding == "cp1252":
            log.inferred.append({"file": self.path.name, "reason": "cp1252; save it as UTF-8 if names look wrong"})
        are_long = sum(file.stat().st_size for file in self.files) > THREADS_FROM_BYTES * len(self.files)
        results = track((in_threads if are_long else map)(read_entry, self.entries), "Reading", len(self.entries))
        for entry, result in zip(self.entries, results):
            if isinstance(result, str):
                log.skip(entry.name, result)
                continue
            recording, inferred, repairs = result
            log.inferred.append({"file": entry.name, "reason": inferred})
            for reason in repairs:
                log.repair(entry.name, reason)
            yield recording


def whole_rows(lines: list[str], first_number: int) -> Iterator[tuple[int, str]]:
    """Join the lines of a row that has a line break inside a quoted cell."""
    row, start = "", first_number
    for number, line in enumerate(lines, first_number):
        if not (row := f"{row} {line}" if row else line).count('"') % 2:
            yield start, row
            row, start = "", number + 1
        elif number - start > MAX_CELL_LINES:
            break
    if row:
        raise FalldlError(f"line {start} opens a quote that is never closed. Correct it")


def folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def is_label(cell: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[\s_]|(?<=[a-z])-|[.,]0+$", "", cell.lower())))


def column_name(cell: str) -> str:
    return next((name for name, pattern in COLUMNS.items() if re.fullmatch(pattern, squeezed(cell))), "")


def find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    for number, line in enumerate(lines[:100]):
        for separator in SEPARATORS:
            header = [column_name(cell) for cell in split(line, separator)]
            if "file" in header and len(named := list(filter(None, header))) > 1:
                if missing := [name for name in ("subject", "label") if name not in header]:
                    raise FalldlError(
                        f"its header has no `{missing[0]}` column. A manifest needs file, subject and label"
                    )
                if len(set(named)) < len(named):
                    raise FalldlError(f"two of its columns both mean `{max(named, key=named.count)}`. Keep one")
                for cell, name in zip(split(line, separator), header):
                    if not name and (near := get_close_matches(squeezed(cell), COLUMNS, 1, 0.8)):
                        raise FalldlError(f"its column {cell!r} looks like a misspelt `{near[0]}`. Rename it")
                return number, separator, header
    raise FalldlError("it is not a manifest: it needs a header with the columns file, subject and label")


def one_of(cell: str, valid: tuple[str, ...], what: str) -> str | None:
    if cell and cell.lower() not in valid:
        raise unknown(what, cell, valid)
    return cell.lower() or None


def number_in(row: dict[str, str], column: str, unit: str) -> float | None:
    cell = row[column].lower().removesuffix(unit).strip()
    is_thousands = column in ("scale", "offset") and GROUPED["."].fullmatch(cell)  # a wrong guess shows at rest
    try:
        value = to_number(cell, "," if "," in cell and "." not in cell and not is_thousands else ".")
    except ValueError:
        raise FalldlError(f"the {column} {row[column][:40]!r} is not a number") from None
    return None if np.isnan(value) else value
