"""Entries for the files of a folder, from their paths, an export's labels and a table of events."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from falldl.common.errors import FalldlError, unknown
from falldl.datasets.labelling.contents import Contents
from falldl.datasets.labelling.diary import Diary
from falldl.datasets.labelling.edge_impulse import Sample, exported_samples
from falldl.datasets.labelling.entries import Entry, Listing
from falldl.datasets.labelling.events import Events
from falldl.datasets.labelling.options import Labelling, activity_of
from falldl.datasets.labelling.pattern import Fields, match_paths, shared_depth, topmost
from falldl.datasets.labelling.sheet import abridged, folded
from falldl.datasets.reader import Log
from falldl.datasets.recording import POSITIONS
from falldl.files.hints import Hints


class NeedsLabels(FalldlError):
    """The flags do not fit the folder, so a survey of it will help."""


def list_folder(contents: Contents, labelling: Labelling, hints: Hints, log: Log) -> Listing:
    if not labelling.names_falls:
        raise NeedsLabels("Nothing was prepared, since no flag says which recordings are falls.")
    if labelling.events:
        contents.set_aside(Path(labelling.events))
    files, samples = contents.recordings, exported_samples(contents)
    for name in sorted((samples or {}).keys() - files.keys() - contents.others.keys()):
        log.skip(name, "info.labels lists it, but it is not there")
    fields = fields_of([name for name in files if samples is None or name in samples], labelling)
    entries = [entry_for(name, files[name], found, labelling, hints) for name, found in fields.items()]
    if samples is not None:
        entries = [as_exported(entry, samples[entry.name], labelling) for entry in entries]
    listing = Listing(entries)
    if labelling.within:
        listing = Diary(labelling).label(entries, log)
    elif labelling.events:
        listing = with_events(entries, Events(labelling, files), labelling)
    if labelling.expects_falls and not labelling.label_column and not any(map(holds_a_fall, listing.entries)):
        raise no_falls(labelling, (name for entry in listing.entries for name in labels_of(entry, fields[entry.name])))
    listing.unmatched = sorted(files.keys() - {entry.name for entry in listing.entries})
    log.ignored += [*listing.unmatched, *contents.others]
    if not labelling.position and not any("position" in found for found in fields.values()):
        listing.notes.append("The sensor is taken to be at the waist. If it was worn elsewhere, set --position")
    return listing


def fields_of(paths: list[str], labelling: Labelling) -> Fields:
    """Paths can be read in more than one way. Take the first way that finds the falls."""
    wrapping = shared_depth(paths)  # as when a zip holds one folder
    if labelling.pattern:
        ways = [match_paths(labelling.pattern, paths, whole_phrases) for whole_phrases in (True, False)]
        if not ways[0] and wrapping:
            inner = {path.split("/", 1)[1]: path for path in paths}
            return {inner[path]: found for path, found in fields_of(list(inner), labelling).items()}
        if not ways[0]:
            raise NeedsLabels(f"No path matches the pattern {labelling.pattern!r}.")
    else:
        ways = [topmost(paths, below) for below in range(wrapping, -1, -1)]
        # A folder around everything, such as a zip's `fall_data`, does not overrule the names inside it by a glob.
        if len({found["activity"] for found in ways[0].values()}) > 1:
            exact = {folded(name) for name in labelling.falls or ()}
            ways[1:] = [way for way in ways[1:] if folded(way[paths[0]]["activity"]) in exact]
    return next((way for way in ways if any(is_fall(found, labelling) for found in way.values())), ways[0])


def is_fall(found: dict[str, str], labelling: Labelling) -> bool:
    return labelling.kind(found.get("activity", ""), found.get("label", "")) == "fall"


def entry_for(name: str, path: Path, found: dict[str, str], labelling: Labelling, hints: Hints) -> Entry:
    activity = labelling.activity(found.get("activity", ""), found.get("label", ""))
    position = position_in(found["position"], name) if "position" in found else labelling.position or "waist"
    return Entry(name, path, hints, activity, found.get("subject"), position)


def position_in(text: str, path: str) -> str:
    """Take `wrist` from `LeftWrist` too."""
    named = [position for position in POSITIONS if position in text.lower()]
    if len(named) != 1:
        raise FalldlError(f"{path}: {unknown('position', text, POSITIONS)} Write {{}} there, and set --position.")
    return named[0]


def as_exported(entry: Entry, sample: Sample, labelling: Labelling) -> Entry:
    rows = tuple((first, last, labelling.activity(label)) for first, last, label in sample.runs)
    activity = None if rows else labelling.activity(sample.label)
    return replace(entry, activity=activity, subject=entry.subject or sample.subject, rows=rows)


def with_events(entries: list[Entry], events: Events, labelling: Labelling) -> Listing:
    """A file that the table does not list keeps its path's label, unless neither says anything of its falls."""
    are_paths_labels = labelling.falls is not None and not events.is_review and any(map(holds_a_fall, entries))
    labelled = []
    for entry in entries:
        entry = replace(entry, subject=entry.subject or events.subjects.get(entry.name))
        own, timed = events.whole.get(entry.name, entry.activity), events.timed.get(entry.name)
        if timed:
            assert own
            is_named = own.is_fall or own.near_fall
            # A path such as `slip/1.csv` names the fall that the table only times.
            timed = [replace(e, activity=own) if own.is_fall and e.activity.name == "fall" else e for e in timed]
            between = activity_of("adl" if is_named or re.search("(?i)fall", own.name) else own.name, "adl")
            labelled.append(replace(entry, activity=between if events.is_complete else None, events=tuple(timed)))
        elif entry.name in events.whole or events.is_complete or are_paths_labels:
            labelled.append(replace(entry, activity=own))
    is_excerpts = bool(events.timed) and not events.is_complete
    notes = ["Only what the table lists is labelled; all other time is left out"] * is_excerpts
    return Listing(labelled, notes=notes + events.notes(), is_excerpts=is_excerpts)


def holds_a_fall(entry: Entry) -> bool:
    return any(activity.is_fall for activity in entry.activities)


def labels_of(entry: Entry, found: dict[str, str]) -> list[str]:
    names = [activity.name for activity in entry.activities]
    return [found["label"], *names] if "label" in found else names


def no_falls(labelling: Labelling, labels: Iterable[str]) -> NeedsLabels:
    return NeedsLabels(
        f"--falls {' '.join(labelling.falls)} names none of the labels ({abridged(labels)}). "
        "Choose among them, or give --falls none if there are no falls."
    )
