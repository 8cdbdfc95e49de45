"""A file and what is known of it. Every kind of labelling ends in a list of these."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from falldl.datasets.labelling.moments import Moment
from falldl.datasets.recording import Activity
from falldl.files.hints import Hints


@dataclass(frozen=True)
class Event:
    """Something that happened during a recording.

    Attributes:
        start: When it began, or its one time.
        end: When it ended, if that is known.
        activity: What it was.
        place: The table and line that say so.
        reach_s: How far from its one time the impact may lie.
        is_typed: Whether a person read its seconds off the file, whose clock may stop in a pause.
    """

    start: Moment
    end: Moment | None
    activity: Activity
    place: str
    reach_s: float = 0.0
    is_typed: bool = True


@dataclass(frozen=True)
class Entry:
    """One file.

    Attributes:
        activity: The label of all of it, or of the time between its events. With None, that time is unlabelled.
        impact_s: The time of the impact, if the file is one fall.
        rows: Labelled runs of rows, each with its first and its last.
        unsure: Spans of seconds in which a diary's fall may lie, and which so have no label.
        wearer: Their age and sex, where a manifest gives them.
    """

    name: str
    path: Path
    hints: Hints
    activity: Activity | None
    subject: str | None
    position: str
    impact_s: float | None = None
    events: tuple[Event, ...] = ()
    rows: tuple[tuple[int, int, Activity], ...] = ()
    unsure: tuple[tuple[float, float], ...] = ()
    wearer: dict[str, Any] = field(default_factory=dict)

    @property
    def activities(self) -> list[Activity]:
        parts = [*(event.activity for event in self.events), *(activity for _, _, activity in self.rows)]
        return [self.activity, *parts] if self.activity else parts


@dataclass
class Listing:
    """The entries of a dataset.

    Attributes:
        unmatched: Recordings that no pattern, export or table gave a label.
        notes: What the user should check.
        is_excerpts: Whether only stretches around marks are kept, so that its hours are not everyday life.
        diary: What came of each row of one.
    """

    entries: list[Entry]
    unmatched: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_excerpts: bool = False
    diary: list[dict[str, Any]] | None = None
