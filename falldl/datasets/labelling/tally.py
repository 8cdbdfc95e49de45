"""What a user's dataset holds, label by label, and what looks wrong in it."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from falldl.datasets.impacts import NEAR_IMPACT_S, magnitude_of
from falldl.datasets.labelling.options import Labelling
from falldl.datasets.labelling.sheet import abridged
from falldl.datasets.recording import Activity, Recording, Segment
from falldl.signals.gyro import Turning

IMPACT_G = 1.4  # a little under the lowest peak that a detector looks at
HARD_G, APART_S, SEVERAL = 2.5, 5.0, 3  # so many impacts, this hard and this far apart, are hardly one fall
SHORTEST_WINDOW_S, SLOWEST_HZ = 2.0, 12.5  # of the recipes; half of the built-in models' rate
NAMED = 5
NO_FALL = re.compile(r"(no[nt]?|near|almost|pre|post|after)[\W_]*fall", re.I)
KINDS = ("fall", "near-fall", "ADL")


@dataclass
class Row:
    people: set[str] = field(default_factory=set)
    trials: int = 0
    seconds: float = 0.0


class Tally:
    """Counts recordings as they pass, and keeps none."""

    def __init__(self) -> None:
        self.rows: dict[tuple[str, str], Row] = defaultdict(Row)
        self.without_impact: list[str] = []
        self.with_several: list[str] = []
        self.too_short: list[str] = []
        self.too_slow: list[str] = []
        self.anonymous, self.turning = 0, Turning()

    def counted(self, recordings: Iterable[Recording]) -> Iterator[Recording]:
        for recording in recordings:
            self.anonymous += not recording.subject
            self.too_short += [recording.name] * (recording.seconds < SHORTEST_WINDOW_S)
            self.too_slow += [recording.name] * (recording.rate_hz < SLOWEST_HZ)
            self.turning = self.turning.plus(recording.turning())
            for trial in recording.trials:
                row = self.rows[kind_of(trial.activity), trial.activity.name]
                row.people |= {recording.subject} if recording.subject else set()
                row.trials += 1
                row.seconds += (trial.stop - trial.start) / recording.rate_hz
                if trial.activity.is_fall:
                    self.check_fall(recording, trial)
            yield recording

    def check_fall(self, recording: Recording, trial: Segment) -> None:
        start, stop, rate_hz, name = trial.start, trial.stop, recording.rate_hz, recording.name
        impact_s = recording.impact_in(trial)
        if impact_s is not None:
            start, stop = (max(0, round((impact_s + way * NEAR_IMPACT_S) * rate_hz)) for way in (-1, 1))
        if stop - start < len(recording.samples):
            name += f" at {(start + stop) / 2 / rate_hz:.0f} s"
        magnitude = magnitude_of(recording.samples[start:stop])
        if np.max(magnitude, initial=0) < IMPACT_G:
            self.without_impact.append(name)
        elif 1 + np.count_nonzero(np.diff(np.flatnonzero(magnitude > HARD_G)) > APART_S * rate_hz) >= SEVERAL:
            self.with_several.append(name)

    def labels(self, *kinds: str) -> list[str]:
        return [name for kind, name in self.rows if kind in (kinds or KINDS)]

    def table(self) -> list[dict[str, Any]]:
        ordered = sorted(self.rows, key=lambda key: (KINDS.index(key[0]), len(key[1]) * key[1].isdigit(), key[1]))
        return [
            {"label": name, "kind": kind, "people": len(row.people) or None}
            | {"trials": row.trials, "hours": round(row.seconds / 3600, 4)}
            for kind, name in ordered
            for row in [self.rows[kind, name]]
        ]

    def doubts(self, labelling: Labelling) -> Iterator[str]:
        if falls := self.without_impact:
            yield (
                f"{len(falls)} labelled fall{'s have' if falls[1:] else ' has'} no impact (no peak of {IMPACT_G} g): "
                f"{abridged(falls, NAMED)}. Check the labels and their times"
            )
        if self.with_several:
            yield (
                f"These have several impacts, and count as one fall each: {abridged(self.with_several, NAMED)}. "
                "For several falls, give --events or --trial-seconds"
            )
        if self.too_short:
            yield (
                f"{len(self.too_short)} recordings are shorter than a window of {SHORTEST_WINDOW_S:g} s: "
                f"{abridged(self.too_short, NAMED)}. A model would see mostly padding, and fail on a stream"
            )
        if self.too_slow:
            yield (
                f"{len(self.too_slow)} recordings are sampled below {SLOWEST_HZ:g} Hz, which misses impacts: "
                f"{abridged(self.too_slow, NAMED)}. Check --rate and --time-unit, or record faster"
            )
        if labelling.names_falls:
            if odd := [name for name in self.labels("ADL") if "fall" in NO_FALL.sub("", name).lower()]:
                yield f"These count as ADLs, despite their names: {abridged(odd, NAMED)}. Check what names the falls"
            if odd := [name for name in self.labels("fall") if NO_FALL.search(name)]:
                yield f"These count as falls, despite their names: {abridged(odd, NAMED)}. Check --falls"
        yield from (doubt[0].upper() + doubt[1:] for doubt in self.turning.doubts())
        if self.anonymous:
            yield (
                f"The subject is unknown in {self.anonymous} of the recordings, so one person may be on both sides "
                "of a split, and scores will look better than they are for new people"
            )


def kind_of(activity: Activity) -> str:
    return "fall" if activity.is_fall else "near-fall" if activity.near_fall else "ADL"
