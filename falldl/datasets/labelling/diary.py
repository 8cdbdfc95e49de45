"""A diary of real falls: who fell and about when, with no file name and minutes of error."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from falldl.common.console import track
from falldl.common.errors import FalldlError
from falldl.datasets.labelling.entries import Entry, Event, Listing
from falldl.datasets.labelling.events import ALARM_REACH_S, COLUMNS, activity_in, check_unused
from falldl.datasets.labelling.moments import NO_DATE, Moment, WallClock, seconds_until
from falldl.datasets.labelling.options import Labelling
from falldl.datasets.labelling.sessions import read_samples, wall_clock
from falldl.datasets.labelling.sheet import SUBJECT_COLUMN, BadLabel, Sheet, abridged, blame, folded
from falldl.datasets.reader import Log
from falldl.datasets.recording import Activity
from falldl.files.sensor_file import SensorFile
from falldl.files.tables.stamps import parse_moment
from falldl.signals.blows import AROUND_S, Blow, likely_falls

DIARY_COLUMNS = {
    "subject": f"{SUBJECT_COLUMN}|who|id|(patient|resident)(id)?",
    "time": f"{COLUMNS['time']}|(approx|approximate|about)(time)?|timeof(fall|day)|dateandtime",
    "date": "(fall|event)?(date|day)|dateoffall",
} | {name: COLUMNS[name] for name in ("label", "activity")}
WHAT = "a diary: it needs a header with the columns subject and time, and date unless the time holds it"
DATE_IN_NAME = re.compile(r"(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)")


class Sighting(NamedTuple):
    """What one file recorded within a row's tolerance."""

    entry: Entry
    at_s: float  # the row's time, in the file
    blows: list[Blow]
    start: datetime


@dataclass(eq=False)
class Row:
    """`dates` and `sightings` have one for each order of day and month that the diary allows."""

    place: str
    subject: str
    text: str
    activity: Activity
    dates: dict[bool, datetime]
    sightings: dict[bool, list[Sighting]] = field(default_factory=lambda: defaultdict(list))


class Diary:
    """Finds each row's file and its likeliest impact, by physics alone. One file is in memory at a time."""

    def __init__(self, labelling: Labelling) -> None:
        self.within_s, self.sheet = labelling.within or 0.0, Sheet(Path(labelling.events), DIARY_COLUMNS, WHAT)
        if "time" not in self.sheet.titles:
            raise BadLabel(f"{self.sheet.path}: it is not {WHAT}.")
        self.rows = []
        for place, cells in self.sheet.rows(
            lambda cells: not cells["subject"].startswith("# ") and ":" in cells["time"]
        ):
            with blame(place):
                text, activity = when(cells), activity_in(cells, self.sheet, labelling)
                self.rows.append(Row(place, cells["subject"], text, activity, dates_of(text)))
        check_unused(self.sheet, labelling)
        self.orders = [order for order in (False, True) if all(order in row.dates for row in self.rows)]
        if not (self.rows and self.orders):
            raise BadLabel(
                f"{self.sheet.path}: it has no rows, or mixes two orders of day and month. Write dates as 2024-05-16."
            )
        self.notes = self.sheet.not_used()

    def label(self, entries: list[Entry], log: Log) -> Listing:
        rows_of = defaultdict(list)
        for row in self.rows:
            rows_of[person(row.subject)].append(row)
        people = {person(entry.subject) for entry in entries if entry.subject}
        if not people & rows_of.keys():
            raise BadLabel(
                f"{self.sheet.path}: none of its subjects ({abridged(row.subject for row in self.rows)}) has a file. "
                'Say where the paths name them, as in --pattern "{subject}/{}".'
            )
        searched = []
        for entry in track(entries, "Searching", len(entries)):
            try:
                if not entry.subject:
                    raise FalldlError("its path names no subject, so the diary cannot say whether it holds a fall")
                self.search(entry, rows_of.get(person(entry.subject), []))
                searched.append(entry)
            except FalldlError as error:
                log.skip(entry.name, str(error).removeprefix(f"{entry.path}: ").rstrip("."))
        return self.choose(searched, self.likeliest_order())

    def search(self, entry: Entry, rows: list[Row]) -> None:
        if not rows:
            return
        file = SensorFile(entry.path, entry.hints)
        samples, times, length_s = read_samples(file, None)
        wall, start = dated_clock(file, entry.name)
        for row in rows:
            for order in self.orders:
                if start.tzinfo and not row.dates[order].tzinfo and not any("zone" in note for note in self.notes):
                    self.notes.append(f"The diary's times have no zone, and are taken in the files' own ({start:%Z})")
                (date,) = Moment(row.text, dates=(row.dates[order],)).candidates(wall, length_s)
                at_s = seconds_until(date, wall)
                if at_s is None:  # it lies in a jump of the clock
                    at_s = (date - (start if date.tzinfo else start.replace(tzinfo=None))).total_seconds()
                blows = likely_falls(samples, times, file.rate_hz, at_s, self.within_s)
                if blows is not None:
                    row.sightings[order].append(Sighting(entry, at_s, blows, date - timedelta(seconds=at_s)))

    def likeliest_order(self) -> bool:
        seen = {order: sum(bool(row.sightings[order]) for row in self.rows) for order in self.orders}
        unclear = next((row for row in self.rows if len({row.dates[order] for order in self.orders}) > 1), None)
        if unclear and seen[False] == seen[True] > 0:
            raise BadLabel(f"{unclear.place}: {unclear.text} could be day or month first. Write it like 2024-05-16.")
        return max(self.orders, key=seen.__getitem__)

    def choose(self, entries: list[Entry], order: bool) -> Listing:
        """The clearest impacts go first: one to a row at each position, and none to two rows."""
        events: dict[str, list[Event]] = defaultdict(list)
        unsure, chosen = defaultdict(list), defaultdict[Row, dict[str, tuple[Sighting, Blow]]](dict)
        seen = [(row, sighting) for row in self.rows for sighting in row.sightings[order]]
        offers = [(row, sighting, blow) for row, sighting in seen for blow in sighting.blows]
        for row, sighting, blow in sorted(offers, key=lambda offer: -offer[2].evidence):
            own, position = events[sighting.entry.name], sighting.entry.position
            is_taken = any(abs((event.start.elapsed_s or 0) - blow.time_s) < AROUND_S for event in own)
            if position not in chosen[row] and not is_taken:
                chosen[row][position] = sighting, blow
                own.append(Event(Moment.at(blow.time_s), None, row.activity, row.place, ALARM_REACH_S, False))
        for _, sighting in seen:
            unsure[sighting.entry.name].append((sighting.at_s - self.within_s, sighting.at_s + self.within_s))
        table = [line for row in self.rows for line in outcomes(row, row.sightings[order], chosen[row])]
        if lost := [line["line"] for line in table if not line["chosen"]]:
            self.notes.append(
                f"No fall was found for these lines of the diary: {abridged(map(str, lost))}. "
                "They count neither as caught nor as missed, which may flatter a detector"
            )
        labelled = [
            replace(entry, activity=Activity("adl"), events=tuple(events[entry.name]), unsure=tuple(unsure[entry.name]))
            for entry in entries
        ]
        return Listing(labelled, notes=self.notes, diary=table)


def outcomes(row: Row, sightings: list[Sighting], chosen: dict[str, tuple[Sighting, Blow]]) -> list[dict[str, Any]]:
    known = {"line": int(row.place.rpartition(" ")[2]), "subject": row.subject, "time": row.text}
    found: list[dict[str, Any]] = [
        {"outcome": "found", "file": sighting.entry.name}
        | {"chosen": (sighting.start + timedelta(seconds=blow.time_s)).isoformat(" ", "seconds")}
        | {
            "off_s": round(blow.time_s - sighting.at_s),
            "peak_g": round(blow.peak_g, 1),
            "turn_deg": round(blow.turn_deg),
        }
        for sighting, blow in chosen.values()
    ]
    nothing = {"outcome": "nothing happened" if sightings else "nothing recorded"}
    nothing |= {"file": sightings[0].entry.name} if sightings else {}
    empty = dict.fromkeys(("outcome", "file", "chosen", "off_s", "peak_g", "turn_deg"))
    return [known | empty | line for line in found or [nothing]]


def person(subject: str) -> str:
    """P01 and p1 are one."""
    return re.sub(r"(?<!\d)0+(?=\d)|[\W_]|(?<=\d)\.0$", "", folded(subject))


def when(cells: dict[str, str]) -> str:
    if not (cells["subject"] and cells["time"]):
        raise FalldlError("it needs a subject and a time. Add them, or delete the row")
    is_of_day = re.match(r"\d\d?[:.h]\d\d(?![./-]\d)", cells["time"])
    return f"{cells['date'].removesuffix(' 00:00:00')} {cells['time']}".strip() if is_of_day else cells["time"]


def dates_of(text: str) -> dict[bool, datetime]:
    with_seconds = re.sub(r"(?<=[ T])(\d\d?)[:.h](\d\d)(?![:\d])", r"\1:\2:00", text, count=1)
    found = {day_first: parse_moment(with_seconds, day_first) for day_first in (False, True)}
    numbers = re.match(r"(\d\d?)[/-](\d\d?)[/-]", text)
    months = {False: int(numbers[1]), True: int(numbers[2])} if numbers else {False: 1, True: 1}
    dates = {order: date for order, date in found.items() if date and ":" in with_seconds and months[order] <= 12}
    if not dates:
        raise FalldlError(f"{text[:40]!r} is no date and time like 2024-05-16 14:30. Write it so")
    return dates


def dated_clock(file: SensorFile, name: str) -> tuple[WallClock, datetime]:
    """Give a file's wall clock, and its start. One that shows only the time of day takes the date from its path."""
    wall, named = wall_clock(file), DATE_IN_NAME.search(name)
    start = wall(0)
    if start and start.date() != NO_DATE.date():
        return wall, start
    day = start and named and parse_moment("{}-{}-{} 00:00:00".format(*named.groups()))
    if not (start and day):
        raise FalldlError("it has no date and time to look a diary's falls up by")
    return (lambda seconds: (wall(seconds) or NO_DATE) + (day - NO_DATE)), start + (day - NO_DATE)
