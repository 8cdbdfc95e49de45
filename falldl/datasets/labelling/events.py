"""A table of what happened when, in which file."""

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import product
from pathlib import Path, PurePosixPath

from falldl.common.errors import FalldlError
from falldl.datasets.labelling.entries import Event
from falldl.datasets.labelling.moments import Moment
from falldl.datasets.labelling.options import Labelling, activity_of
from falldl.datasets.labelling.sheet import FILE_COLUMN, BadLabel, Sheet, abridged, as_on_windows, blame, folded
from falldl.datasets.recording import Activity

UNIT = "(s|secs?|seconds|ms)?"
COLUMNS = {
    "file": FILE_COLUMN,
    "time": f"(fall|event|impact)?(time|timestamp)|impact{UNIT}|when|at|datetime",
    "seconds": "(fall|event|impact)?(time|timestamp)(s|secs?|seconds|ms)|t|secs?|seconds",
    "start": f"(fall|event)?(start|begin|onset|from)(time)?{UNIT}",
    "end": f"(fall|event)?(end|stop|offset|to)(time)?{UNIT}",
    "date": "date|day",
    "label": "label|class|isfall|fall",
    "activity": "activity|event|eventtype|type",
    "subject": "(subject|participant|person|user)(id)?",
    "score": "score",
    "alarm": "alarmid",
}
WHAT = (
    "a table of events: it needs a header with the columns file, and time or start and end, or label. "
    "For a diary of subjects and times, add --within SECONDS"
)
TIMES = {"time", "seconds", "start"}
NOTES = re.compile(r"note|comment|remark|descr|detail|place|room|where|location", re.I)
SAYS_WHAT = re.compile(r"[\w -]{0,12}(fall|adl|walk|sit|stand|stumbl|normal)[\w -]{0,12}|yes|no|true|false|[yn]", re.I)
SAYS_WHEN = re.compile(r"time|sec|when|zeit|temps|heure|hora|tiempo|clock|moment|instant|\bm?s\b", re.I)
TYPED_REACH_S, ALARM_REACH_S = 2.0, 1.0  # people note a time less exactly than a detector does


class Events:
    """Checks every row at once.

    Attributes:
        timed: Each file's events.
        whole: The labels of files whose row has no time.
        subjects: Who wore the sensor in each file, where the table says.
        is_complete: Whether it lists every fall, so that all other time is without one. A table that has scores
            is a review of alarms, and one that labels ADLs too says only what it lists.
    """

    def __init__(self, labelling: Labelling, files: Mapping[str, Path]) -> None:
        self.labelling, self.finder = labelling, Finder(files)
        self.sheet = sheet = Sheet(Path(labelling.events), COLUMNS, WHAT)
        if not sheet.titles.keys() & {*TIMES, "label", "activity"}:
            raise BadLabel(f"{sheet.path}: it is not {WHAT}.")
        self.is_review = "score" in sheet.titles
        if self.is_review and "label" not in sheet.titles:
            raise BadLabel(
                f"{sheet.path}: it lists alarms, but not which were falls. "
                "Mark them in report.html and download the marks, or add a `label` column of fall and adl."
            )
        self.timed: dict[str, list[Event]] = defaultdict(list)
        self.whole: dict[str, Activity] = {}
        self.subjects: dict[str, str] = {}
        self.untimed: dict[str, str] = {}  # the place of a row that may be a fall at an unknown time
        self.unmarked = 0
        for place, row in sheet.rows(lambda row: self.finder.knows(row["file"])):
            with blame(place):
                self.add(row, place)
        check_unused(sheet, labelling)
        for name in self.untimed.keys() & self.timed.keys():
            raise BadLabel(
                f"{self.untimed[name]}: it has no time, and other rows of {name} do. Add it, or delete the row."
            )
        if not self.timed and not self.whole:
            raise BadLabel(f"{sheet.path}: it labels nothing. Add a row for each event, or mark some alarms.")
        listed = [event.activity for events in self.timed.values() for event in events] or self.whole.values()
        self.is_complete = not self.is_review and all(one.is_fall or one.near_fall for one in listed)

    def add(self, row: dict[str, str], place: str) -> None:
        column = next((column for column in ("start", "seconds", "time") if row[column]), None)
        if row["end"] and not row["start"]:
            raise FalldlError("it has an end but no start. Add one")
        if self.is_review and not row["label"]:
            self.unmarked += 1
            return
        is_empty = not (column or row["label"] or row["activity"])  # a file in which nothing happened
        if is_empty and not self.finder.knows(row["file"]):
            return
        name = self.finder.find(row["file"])
        if row["subject"] and folded(self.subjects.setdefault(name, row["subject"])) != folded(row["subject"]):
            raise FalldlError(f"another row gives {name} another subject. Correct one")
        activity = None if is_empty else self.activity(row)
        if not column and (not activity or activity.is_fall):
            self.untimed[name] = place
        if not activity:
            return
        if not column:
            if self.whole.setdefault(name, activity) != activity:
                raise FalldlError(f"another row gives all of {name} another label. Add their times")
            return
        end = self.moment(row, "end") if row["end"] else None
        reach_s = ALARM_REACH_S if self.is_review else TYPED_REACH_S
        self.timed[name].append(Event(self.moment(row, column), end, activity, place, reach_s, not self.is_review))

    def activity(self, row: dict[str, str]) -> Activity:
        return activity_in(row, self.sheet, self.labelling)

    def notes(self) -> list[str]:
        lines = [place.rpartition(" ")[2] for place in self.untimed.values()] if self.timed else []
        untimed = (
            f"These lines of {self.sheet.path.name} have no time, so each speaks of its whole file: {abridged(lines)}"
        )
        unmarked = f"{self.unmarked} alarms are not marked, and are not used"
        return self.sheet.not_used() + [untimed] * bool(lines) + [unmarked] * bool(self.unmarked)

    def moment(self, row: dict[str, str], column: str) -> Moment:
        cell, is_ms = row[column], re.search(r"(?<![a-z])ms\b|Ms$", self.sheet.titles[column])
        if row["date"] and re.match(r"\d\d?:\d\d:", cell):
            cell = f"{row['date'].removesuffix(' 00:00:00')} {cell}"
        return Moment.parse(cell, 1e-3 if is_ms else 1.0)


def activity_in(row: dict[str, str], sheet: Sheet, labelling: Labelling) -> Activity:
    if not sheet.titles.keys() & {"label", "activity"}:
        return Activity("fall", is_fall=True)
    word = row["label"] or row["activity"]
    if not (kind := labelling.kind(row["activity"], row["label"]) or labelling.typed_kind(word)):
        raise FalldlError(
            f"the label {word[:40]!r} is none of fall, adl and near_fall. Correct it, or name the falls with --falls"
        )
    return activity_of(row["activity"] or ("" if Labelling().typed_kind(word) else word), kind)


def check_unused(sheet: Sheet, labelling: Labelling) -> None:
    """Refuse a column that seems to hold the labels or the times, where the table has none by a known name."""
    for title, cells in sheet.unused.items():
        are_labels = set(cells) == {"0", "1"} or any(SAYS_WHAT.fullmatch(c) or labelling.kind(c) for c in set(cells))
        are_times = all(re.fullmatch(r"\d[\d .,:/T+-]*(s|[ap]m)?", cell, re.I) for cell in cells) and (
            SAYS_WHEN.search(title) or any(re.search("[:.,]", cell) for cell in cells)
        )
        for name, seems, known in (("label", are_labels, {"label", "activity"}), ("time", are_times, TIMES)):
            if seems and not known & sheet.titles.keys() and not NOTES.search(title):
                raise BadLabel(
                    f"{sheet.path}: its column {title[:40]!r} seems to hold each row's {name}. "
                    f"Rename it `{name}`, or `notes` if it does not."
                )


class Finder:
    """Finds the file that a cell means: by the end of its path, in any case, with or without its suffix."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self.files = files
        self.by_end: dict[tuple[str, ...], list[str]] = defaultdict(list)  # of its whole path
        self.meant_by: dict[str, tuple[str, ...]] = {}
        for name, path in files.items():
            folders = parts_of(path.parent.as_posix())
            for spelling, start in product({path.name, path.stem}, range(len(folders) + 1)):
                self.by_end[*folders[start:], as_on_windows(folded(spelling))].append(name)

    def knows(self, cell: str) -> bool:
        return parts_of(cell.replace("\\", "/"))[-1:] in self.by_end

    def find(self, cell: str) -> str:
        cell = cell.replace("\\", "/")
        *folders, last = parts_of(cell) or ("",)
        named, fitting = self.by_end.get((last,), []), self.by_end.get((*folders, last), [])
        fitting = [name for name in fitting if parts_of(name)[:-1] == tuple(folders)] or fitting
        if not fitting and named and not Path(cell).is_file():  # the folder has moved since
            inner = {name: parts_of(name)[:-1] for name in named if ends_with(tuple(folders), parts_of(name)[:-1])}
            fitting = [name for name in inner if len(inner[name]) == max(map(len, inner.values()))]
            if fitting and self.meant_by.setdefault(fitting[0], tuple(folders)) != tuple(folders):
                raise FalldlError(f"{cell[:200]!r} and an earlier row's file both seem to be {fitting[0]}. Correct one")
        if len(fitting) > 1:
            raise FalldlError(f"{cell[:200]!r} could be {fitting[0]} or {fitting[1]}. Write more of its path")
        if not fitting:
            raise FalldlError(f"the folder has no recording {cell[:200]!r}. Correct the name, or give the folder above")
        return fitting[0]


def parts_of(path: str) -> tuple[str, ...]:
    return tuple(part for part in PurePosixPath(as_on_windows(folded(path))).parts if part not in ("..", "/"))


def ends_with(parts: tuple[str, ...], end: list[str] | tuple[str, ...]) -> bool:
    return not end or parts[-len(end) :] == tuple(end)
