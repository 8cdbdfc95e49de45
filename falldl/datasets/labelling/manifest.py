"""A table that lists each recording's file, subject and label."""

import hashlib
import os
import re
import zipfile
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError, unknown
from falldl.datasets.impacts import NEAR_IMPACT_S
from falldl.datasets.labelling.contents import Contents
from falldl.datasets.labelling.entries import Entry, Event, Listing
from falldl.datasets.labelling.moments import Moment
from falldl.datasets.labelling.options import Labelling, activity_of
from falldl.datasets.labelling.sheet import (
    FILE_COLUMN,
    BadLabel,
    Sheet,
    abridged,
    as_on_windows,
    blame,
    folded,
    number_in,
)
from falldl.datasets.recording import EFFORTS, POSITIONS, Activity
from falldl.files.hints import Hints
from falldl.files.tables.cells import is_number

COLUMNS = {
    "file": FILE_COLUMN,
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
    "age": "age(years)?",
    "sex": "sex|gender",
}
WHAT = (
    "a manifest: it needs a header with the columns file, subject and label. "
    "If it is a recording, say where its labels are with --label-column or --events"
)
NAME = re.compile(r"manifest(-\d+)?\.csv")
DIRECTIONS = ("forward", "backward", "lateral", "vertical")


def read_manifest(path: Path, labelling: Labelling, hints: Hints) -> Listing:
    """Check every row at once, so that a mistake in one stops `prepare` before anything is read."""
    sheet = Sheet(path, COLUMNS, WHAT)
    if missing := [name for name in ("subject", "label") if name not in sheet.titles]:
        raise BadLabel(f"{path}: its header has no `{missing[0]}` column. A manifest needs file, subject and label.")
    by_signal = defaultdict(list)
    for place, row in sheet.rows(lambda row: os.path.isfile(path.parent / row["file"])):  # noqa: PTH113  it never raises
        with blame(place):
            entry = read_row(row, path.parent, labelling, hints)
        by_signal[entry.path, entry.position, entry.hints.columns].append((place, entry))
    if not by_signal:
        raise FalldlError(f"{path} lists no recordings. Add a row for each file.")
    notes = [f"{path.name} was read as cp1252; save it as UTF-8 if names look wrong"] * (sheet.encoding == "cp1252")
    entries = [entry for rows in by_signal.values() for entry in as_session(rows)]
    return Listing(entries, unlisted(path, entries), notes + sheet.not_used())


def manifests_in(folder: Path, depth: int = 0) -> list[Path]:
    """The phone's page numbers its manifests, so that several can lie in one folder."""
    found = sorted(path for path in folder.glob("*/" * depth + "manifest*.csv") if NAME.fullmatch(path.name))
    return [path for path in found if not (path.parent.name.startswith((".", "__")) and depth)]


def beyond(manifests: list[Path], top: Path) -> list[str]:
    """Find a folder's recordings that lie beside none of the manifests in its subfolders."""
    folders = {path.parent for path in manifests}
    files = Contents.of(top).recordings if {folder.parent for folder in folders} == {top} else {}
    return [name for name, path in files.items() if folders.isdisjoint(path.parents)]


def holds_a_manifest(archive: Path) -> bool:
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(archive) as opened:
        return any(NAME.fullmatch(name.rpartition("/")[2]) for name in opened.namelist())
    return False


def read_manifests(paths: list[Path], labelling: Labelling, hints: Hints) -> Listing:
    """Join several. A file that they share counts once, and they must agree on it."""
    listings = {path: read_manifest(path, labelling, hints) for path in paths}
    if len(paths) == 1:
        return listings[paths[0]]
    first_with: dict[Any, tuple[Path, Entry]] = {}
    sources_of = defaultdict(set)
    for path, listing in listings.items():
        for entry in listing.entries:
            with entry.path.open("rb") as file:
                content = hashlib.file_digest(file, "sha256").digest(), entry.position, entry.hints.columns
            source, first = first_with.setdefault(content, (path, entry))
            if (first.activity, first.subject) != (entry.activity, entry.subject):
                raise BadLabel(
                    f"{entry.name} of {path.name} is {first.name} of {source.name} with another label or subject. "
                    "Leave the older of the two out."
                )
            sources_of[folded(entry.subject or "")].add(source)
    entries = [entry for _, entry in first_with.values()]
    notes = [note for listing in listings.values() for note in listing.notes]
    if shared := [subject for subject, sources in sources_of.items() if subject and len(sources) > 1]:
        notes.append(f"These subjects are in several manifests, and each counts as one person: {abridged(shared)}")
    listed = {entry.name for listing in listings.values() for entry in listing.entries}
    return Listing(entries, sorted({name for one in listings.values() for name in one.unmatched} - listed), notes)


def unlisted(manifest: Path, entries: list[Entry]) -> list[str]:
    """Find the files of the listed kinds that lie beside the manifest, and are not in it."""
    listed, suffixes = {manifest, *(entry.path for entry in entries)}, {entry.path.suffix for entry in entries}
    with suppress(FalldlError):  # it lies among too many
        beside = Contents.of(manifest.parent).recordings
        return [name for name, path in beside.items() if path.suffix in suffixes and path not in listed]
    return []


def read_row(row: dict[str, str], folder: Path, labelling: Labelling, hints: Hints) -> Entry:
    if not (kind := labelling.kind(row["activity"], row["label"]) or labelling.typed_kind(row["label"])):
        raise FalldlError(
            f"the label {row['label'][:40]!r} is none of fall, adl and near_fall. Put other words under `activity`, "
            "or name the falls with --falls"
        )
    own_word = "" if Labelling().typed_kind(row["label"]) else row["label"]
    activity = replace(
        activity_of(row["activity"] or own_word, kind),
        direction=one_of(row["direction"], DIRECTIONS, "direction"),
        effort=one_of(row["effort"], EFFORTS, "effort"),
    )
    position = one_of(row["position"], POSITIONS, "position") or labelling.position or "waist"
    name = row["file"].replace("\\", "/")
    impact_s = number_in(row["impact"], "impact", "s") if activity.is_fall or is_number(row["impact"]) else None
    known = (activity, row["subject"] or None, position, impact_s)
    return Entry(name, listed_file(folder, name), hints_for(row, hints), *known, wearer=wearer_in(row))


def wearer_in(row: dict[str, str]) -> dict[str, Any]:
    """Any other word for a sex stands as it is typed, and an age that is no number is a group of its own."""
    sex, age = row["sex"].lower(), row["age"].replace(",", ".")
    known = {"sex": {"f": "female", "w": "female", "woman": "female", "m": "male", "man": "male"}.get(sex, sex)}
    known_age = {"age": float(age)} if age and is_number(age) and float(age) >= 0 else {"age_group": row["age"]}
    return {key: value for key, value in (known | known_age).items() if value != ""}


def as_session(rows: list[tuple[str, Entry]]) -> list[Entry]:
    """Make one entry of the rows that time what happened in one file. A row without a time labels the rest."""
    timed = [entry for _, entry in rows if entry.impact_s is not None]
    if len(rows) == 1 or not timed:
        return [
            entry if entry.activity and entry.activity.is_fall else replace(entry, impact_s=None) for _, entry in rows
        ]
    first, between, events = timed[0], Activity("adl"), []
    for place, entry in rows:
        assert entry.activity
        if folded(entry.subject or "") != folded(first.subject or ""):
            raise BadLabel(f"{place}: another row gives {entry.name} another subject. Correct one.")
        if entry.impact_s is not None:
            events.append(Event(Moment.at(entry.impact_s), None, entry.activity, place, NEAR_IMPACT_S))
        elif entry.activity.is_fall:
            raise BadLabel(f"{place}: {entry.name} has several falls, so each needs its impact time. Add it.")
        else:
            between = entry.activity
    return [replace(first, activity=between, impact_s=None, events=tuple(events))]


def hints_for(row: dict[str, str], flags: Hints) -> Hints:
    """Let a row's own cells replace the flags. A wrong guess at a thousands mark shows in the size at rest."""
    own: dict[str, Any] = {key: row[key] for key in ("units", "columns") if row[key]}
    numbers = {"rate": number_in(row["rate"], "rate", "hz"), "scale": number_in(row["scale"], "scale", "", True)}
    if numbers["scale"] or flags.scale:  # without a scale, `offset` is more likely the end of a fall
        numbers["offset"] = number_in(row["offset"], "offset", "", True)
    hints = replace(flags, scale=None, offset=None) if Hints(units=row["units"]).units else flags
    own |= {key: value for key, value in numbers.items() if value is not None}
    return replace(hints, **own)


def listed_file(folder: Path, name: str) -> Path:
    path = folder / name
    try:
        if name and path.is_file():
            return path
        if name and (folder / as_on_windows(name)).is_file():
            return folder / as_on_windows(name)
        alike = [other for other in path.parent.glob("*") if folded(other.name) == folded(path.name)]
    except (OSError, ValueError):
        alike = []
    if len(alike) != 1 or not name:
        raise FalldlError(f"there is no file {name[:200]!r}. Paths count from the manifest's folder")
    return alike[0]


def one_of(cell: str, valid: tuple[str, ...], what: str) -> str | None:
    if cell and cell.lower() not in valid:
        raise unknown(what, cell, valid)
    return cell.lower() or None
