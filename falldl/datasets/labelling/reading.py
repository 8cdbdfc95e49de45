"""Reading the entries of a dataset. Files from one logger are judged together."""

import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from falldl.common.console import track
from falldl.common.errors import FalldlError, first_line
from falldl.common.threads import THREADS, in_threads
from falldl.datasets.labelling.column import LabelledFile, layout_of
from falldl.datasets.labelling.entries import Entry
from falldl.datasets.labelling.options import Labelling
from falldl.datasets.labelling.overlaps import Landmarks, Overlaps
from falldl.datasets.labelling.sessions import read_session
from falldl.datasets.labelling.sheet import BadLabel, folded
from falldl.datasets.reader import Log
from falldl.datasets.recording import Recording
from falldl.files.gyro import Gyro
from falldl.files.hints import Hints
from falldl.files.item import READ_ERRORS
from falldl.files.sensor_file import SensorFile
from falldl.files.tables.choices import other_sensor
from falldl.files.tables.layout import Layout
from falldl.files.tables.table import Table
from falldl.signals.units import UNITS_PER_G

THREADS_FROM_BYTES = 1 << 18  # a shorter file is mostly Python's work, which threads only slow down
THREADS_UP_TO_BYTES = 1 << 25  # a longer one has threads of its own, and is held in memory alone
AGREEING = 0.8  # the share of a logger's plain files that must be read alike
Logger = tuple[Any, ...]  # what the files of one logger have in common
Settings = tuple[tuple[str, Any], ...]  # as hints


@dataclass
class Outcome:
    """What came of one file: its recordings, or why it has none.

    Attributes:
        settings: Its units and axes, if it shows them beyond doubt.
        gyro_units: Likewise, where none are stated.
        labels: Those in its label column.
    """

    recordings: list[Recording] = field(default_factory=list)
    inferred: str = ""
    repairs: list[str] = field(default_factory=list)
    error: str | None = None
    logger: Logger | None = None
    settings: Settings | None = None
    gyro_units: str | None = None
    lacks_gyro_units: bool = False
    labels: list[str] | None = None
    landmarks: Landmarks = field(default_factory=Landmarks)


def read_entries(entries: list[Entry], labelling: Labelling, log: Log) -> Iterator[Recording]:
    """Read each file once. One that fails or leaves a doubt is read again at the end, as its logger's others were."""
    read, spellings = partial(read_entry, labelling), dict[str, str]()
    votes: dict[Logger, Counter[Settings]] = defaultdict(Counter)
    gyro_votes: dict[Logger | None, Counter[str]] = defaultdict(Counter)
    overlaps, named_adls = Overlaps(), set[str]()
    later: list[tuple[Entry, Logger | None, bool]] = []
    sizes = [path.stat().st_size for path in filter(os.path.isfile, (entry.path for entry in entries))]
    has_threads = sum(sizes) > THREADS_FROM_BYTES * len(entries) and max(sizes) < THREADS_UP_TO_BYTES
    outcomes = in_threads(read, entries, THREADS) if has_threads else map(read, entries)

    def accept(entry: Entry, outcome: Outcome) -> Iterator[Recording]:
        has_fall = any(recording.activity.is_fall for recording in outcome.recordings)
        if has_fall and (other := overlaps.earlier_file(entry.name, outcome.landmarks)):
            overlap = f"it shares the very rows of a fall with {other}, so one is an excerpt of the other"
            outcome.error = None if any(recording.segments for recording in outcome.recordings) else overlap
            outcome.repairs.append(f"{overlap}; that fall counts twice")
        if outcome.labels == [] and named_adls:
            outcome.error = (
                f"its label column is empty, while other files name their activities, such as {min(named_adls)}"
            )
        if outcome.error:
            log.skip(entry.name, outcome.error)
            return
        outcome.repairs += ["its label column is empty, so all of it counts as ADL"] * (outcome.labels == [])
        log.inferred.append({"file": entry.name, "reason": outcome.inferred})
        for reason in dict.fromkeys(outcome.repairs):
            log.repair(entry.name, reason)
        for recording in outcome.recordings:
            # S01 and s01 are one person; two spellings would put them on both sides of a split.
            subject = recording.subject and spellings.setdefault(folded(recording.subject), recording.subject)
            yield replace(recording, subject=subject, **entry.wearer)

    for entry, outcome in zip(entries, track(outcomes, "Reading", len(entries))):
        if outcome.logger and outcome.settings is not None:
            votes[outcome.logger][outcome.settings] += 1
        gyro_votes[outcome.logger].update(filter(None, [outcome.gyro_units]))
        is_doubtful = bool(outcome.logger and outcome.settings is None)
        named_adls.update(label for label in outcome.labels or () if not labelling.kind(label))
        if (is_doubtful or outcome.lacks_gyro_units or outcome.labels == []) and len(entries) > 1:
            later.append((entry, outcome.logger, is_doubtful))
        else:
            yield from accept(entry, outcome)
    doubts = Counter(logger for _, logger, is_doubtful in later if is_doubtful)
    for entry, logger, is_doubtful in track(later, "Reading again", len(later)):
        if len(gyro_votes[logger]) == 1 and not entry.hints.gyro_units:
            entry = replace(entry, hints=replace(entry.hints, gyro_units=next(iter(gyro_votes[logger]))))
        settings = agreed_settings(votes[logger], doubts[logger]) if logger and is_doubtful else ()
        yield from accept(entry, read_as_others(entry, settings, labelling))


def agreed_settings(votes: Counter[Settings], doubts: int) -> Settings:
    """One plain file among many doubtful ones may be plain by chance."""
    for settings, count in votes.most_common(1):
        if count >= AGREEING * votes.total() and count >= min(2, doubts):
            return settings
    return ()


def read_as_others(entry: Entry, settings: Settings, labelling: Labelling) -> Outcome:
    given = {key for key, value in vars(entry.hints).items() if value is not None}
    given |= {"units", "scale", "offset"} if given & {"units", "scale"} else set()
    borrowed = {key: value for key, value in settings if key not in given}
    if not borrowed or other_sensor(entry.path.name):
        return read_entry(labelling, entry)
    outcome = read_entry(labelling, replace(entry, hints=replace(entry.hints, **borrowed)))
    if not outcome.error:
        outcome.repairs.append("its own rows leave a doubt, so it is read as the other files of its logger are")
        return outcome
    alone = read_entry(labelling, entry)  # whose refusal does not speak of flags that nobody gave
    return alone if alone.error else replace(outcome, error="it never rests, nor fits the units of its logger's files")


def read_entry(labelling: Labelling, entry: Entry) -> Outcome:
    repairs: list[str] = []
    hints, landmarks, labels = replace(entry.hints, gyro=True), Landmarks(), None
    try:
        with np.errstate(all="ignore"):
            if labelling.label_column:
                table = LabelledFile(entry.path, hints, labelling.label_column)
                reading, recordings = table.reading, list(table.recordings(entry, labelling, repairs))
                inferred = f"{reading.form}{table.form}; {recordings[0].rate_hz:.3g} Hz" if recordings else ""
                gyro: Gyro | None = table.gyro
                labels = [*filter(None, table.labels.texts)]
                landmarks.find(table.samples)
            else:
                file = SensorFile(entry.path, hints)
                reading, recordings = (
                    file.reading,
                    read_session(entry, file, labelling.trial_seconds, repairs, landmarks),
                )
                inferred, gyro = file.inferred, file.gyro
        if not recordings:
            raise FalldlError("it holds no usable samples")
    except BadLabel:
        raise
    except FalldlError as error:
        return Outcome(error=str(error).removeprefix(f"{entry.path}: ").rstrip("."), logger=find_logger(entry))
    except READ_ERRORS as error:
        return Outcome(error=f"it cannot be read ({first_line(error)})")
    assert gyro
    repairs += [f"kept without a gyroscope: {gyro.problem}"] * bool(gyro.problem)
    outcome = Outcome(recordings, inferred, repairs, gyro_units=gyro.shown_units, lacks_gyro_units=gyro.lacks_units)
    outcome.labels, outcome.landmarks = labels, landmarks
    if not isinstance(reading, Table):
        return outcome
    return replace(outcome, logger=logger_of(reading.layout), settings=settings_of(reading, entry.hints))


def logger_of(layout: Layout) -> Logger:
    return layout.separator, layout.width, *layout.header


def find_logger(entry: Entry) -> Logger | None:
    try:
        return logger_of(layout_of(entry.path, entry.hints))
    except (FalldlError, *READ_ERRORS):
        return None


def settings_of(table: Table, hints: Hints) -> Settings | None:
    if not (table.scale.is_certain or hints.units or hints.scale or table.axes[0].units):
        return None
    units = next((units for units, per_g in UNITS_PER_G.items() if per_g == table.scale.per_g), None)
    numbered = ",".join(str(column + 1) for column in table.axes[0].columns)
    settings = {"units": units, "columns": None if table.layout.header else numbered}
    return tuple((key, value) for key, value in settings.items() if value)
