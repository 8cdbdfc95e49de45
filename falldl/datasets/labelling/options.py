"""What a user says about where the labels are, and which of them are falls."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError, unknown
from falldl.datasets.labelling.sheet import folded
from falldl.datasets.recording import POSITIONS, Activity

KINDS = {
    "fall": "falls?|1|true|yes|y",
    "adl": "adls?|0|false|no|n|no[nt]?a?fall|normal|falsealarm",
    "near_fall": "nearfalls?",
}
NO_FALLS = ("none", "")
SHORTEST_TRIAL_S, LONGEST_WITHIN_S = 0.5, 86_400
Names = str | int | Iterable[str | int]


@dataclass
class Labelling:
    """The labelling flags of `falldl prepare`. A cache stores them, so that it can be rebuilt."""

    falls: Any = None
    near_falls: Any = None
    pattern: str | None = None
    label_column: Any = None
    trial_seconds: float | None = None
    events: Any = None
    position: str | None = None
    within: float | None = None

    def __post_init__(self) -> None:
        self.judged: set[str] = set()  # every label that has been met
        self.falls, self.near_falls = as_texts(self.falls), as_texts(self.near_falls)
        self.label_column = None if self.label_column is None else str(self.label_column)
        self.events = self.events and str(downloaded(Path(self.events).expanduser()).absolute())
        self.position = self.position and self.position.lower()
        if self.position not in (None, *POSITIONS):
            raise unknown("position", self.position, POSITIONS)
        if self.trial_seconds is not None and not SHORTEST_TRIAL_S <= self.trial_seconds < math.inf:
            raise FalldlError(f"--trial-seconds is the length of one trial. Give {SHORTEST_TRIAL_S:g} or more.")
        if self.within is not None and not (self.events and 0 < self.within <= LONGEST_WITHIN_S):
            raise FalldlError(
                f"--within is how far off a diary's times may be. Give --events, and 1 to {LONGEST_WITHIN_S} s."
            )
        if self.label_column and self.events:
            raise FalldlError("--label-column and --events both say when things happened. Leave one out.")

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    @property
    def names_falls(self) -> bool:
        """Whether the user has said what the falls are, even that there are none."""
        return self.falls is not None or bool(self.events)

    @property
    def expects_falls(self) -> bool:
        return any(folded(name) not in NO_FALLS for name in self.falls or ())

    def kind(self, activity: str, label: str = "") -> str | None:
        """Give `near_fall` or `fall` if a flag names either. An activity called "fall" does not overrule its label."""
        self.judged.update((activity, label))
        is_a_kind = re.fullmatch(r"(near.?)?falls?", activity, re.I) and re.fullmatch("|".join(KINDS), label, re.I)
        names = [label] if is_a_kind else [activity, label]
        flags = {"near_fall": self.near_falls or (), "fall": self.falls if self.expects_falls else ()}
        named = (kind for kind, wanted in flags.items() if any(is_named(name, wanted) for name in names))
        return next(named, None)

    def unused_names(self) -> Iterator[str]:
        """Tell of the names in the flags that no label has. One that looks misspelt would make falls into ADLs."""
        met = sorted(self.judged)
        others = {folded(label): label for label in met if not self.kind(label)}
        for flag, names in (
            ("--falls", self.falls * self.expects_falls if self.falls else []),
            ("--near-falls", self.near_falls or []),
        ):
            for name in names:
                if any(is_named(label, [name]) for label in met):
                    continue
                if near := get_close_matches(folded(name), others, 1, 0.7) * (not re.search(r"\d", name)):
                    raise FalldlError(
                        f"{flag} {name} names no label. Did you mean {others[near[0]]}? Correct it, or leave it out."
                    )
                yield f"{flag} {name} names no label, and is not used"

    def activity(self, name: str, label: str = "") -> Activity:
        """Judge a name in a path or a column. What no flag names is an ADL."""
        return activity_of(name or label, self.kind(name, label) or "adl")

    def typed_kind(self, label: str) -> str | None:
        """Judge a label in a table of files, where the usual words need no flag."""
        word = re.sub(r"[\s_]|(?<=[a-z])-|[.,]0+$", "", label.lower())
        usual = next((kind for kind, pattern in KINDS.items() if re.fullmatch(pattern, word)), None)
        if word.isdigit() and any(name[:1].isdigit() or name[:1] == "[" for name in self.falls or ()):
            usual = None  # the labels number the classes, so 1 is no yes
        return self.kind(label) or usual or ("adl" if label and self.falls is not None else None)


def downloaded(table: Path) -> Path:
    """The review page cannot know where the browser puts its marks, but their name is like no other."""
    there = Path("~/Downloads").expanduser() / table
    return there if re.fullmatch(r"marks-\d{14}\.csv", str(table)) and there.exists() and not table.exists() else table


def as_texts(names: Names | None) -> list[str] | None:
    return None if names is None else [str(name) for name in ([names] if isinstance(names, str | int) else names)]


def activity_of(name: str, kind: str) -> Activity:
    is_walking = kind == "adl" and name.lower() in ("walk", "walking")
    return Activity(name or kind, is_fall=kind == "fall", walking=is_walking, near_fall=kind == "near_fall")


def is_named(name: str, wanted: Sequence[str]) -> bool:
    """Compare with whole names or globs, in any case. `1` also names `01` and `1.0`."""
    globs = [folded(part.strip()) for glob in wanted for part in {glob, *glob.split(",")}]
    return bool(name) and any(
        without_padding_zeros(glob) == without_padding_zeros(folded(name)) or fnmatchcase(folded(name), glob)
        for glob in globs
    )


def without_padding_zeros(name: str) -> str:
    number = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", name)
    return number[1] if number else name
