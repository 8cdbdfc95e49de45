"""Running one fit, and storing every scored peak of its left-out recordings, so that any threshold can be tried."""

import heapq
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from falldl.datasets.prepare import load_dataset, load_for
from falldl.datasets.recording import Recording
from falldl.metrics.events import alarm_indices, catching
from falldl.runtime import events
from falldl.runtime.aftermath import Aftermaths, judge
from falldl.runtime.model import Scorer
from falldl.studies.scorecard.plan import Fit
from falldl.studies.store import Stored, check_same_data, read_cell
from falldl.training.fitting.assembly import fit_detector
from falldl.training.splitting.folds import Folds

JUDGED_PEAKS = 300  # of a dataset's ordinary peaks, the highest get a verdict on their aftermath; the rest are unknown
COLUMNS = {
    "recordings": "position person name hours has_fall",
    "peaks": "recording time_s score ordinary after",
    "falls": "recording time_s activity direction",
}
KINDS = {"recording": int, "has_fall": bool, "ordinary": bool, "time_s": float, "hours": float, "score": np.float32}


@dataclass(frozen=True)
class Streamed:
    """One dataset as one model saw it. `recording` numbers the rows of `recordings`; hours are those without falls."""

    recordings: np.recarray
    peaks: np.recarray
    falls: np.recarray
    quiet_s: float  # after an alarm
    threshold: float  # the model's own

    def clock(self, rows: np.recarray) -> np.ndarray:
        """Lay the recordings end to end, far apart."""
        return (
            rows.recording * (self.peaks.time_s.max(initial=0) + self.falls.time_s.max(initial=0) + 1e4) + rows.time_s
        )

    def alarms(self, threshold: float) -> np.recarray:
        """Pick the peaks at which a stream would raise an alarm."""
        raised = alarm_indices(self.clock(self.peaks), self.peaks.score, threshold, self.quiet_s)
        return self.peaks[raised].view(np.recarray)

    def catching(self, alarms: np.recarray) -> np.ndarray:
        """Find the alarm that catches each fall, or -1."""
        return catching(self.clock(alarms), self.clock(self.falls))

    def bursts(self, most: int) -> np.recarray:
        """List ordinary peaks, highest first, passing over any that belong to the same alarm as a higher one."""
        peaks = self.peaks[self.peaks.ordinary].view(np.recarray)
        times, kept = self.clock(peaks), np.empty(0, int)
        for index in np.argsort(-peaks.score, kind="stable"):
            if len(kept) == most:
                break
            if not (np.abs(times[kept] - times[index]) <= self.quiet_s).any():
                kept = np.append(kept, index)
        return peaks[kept].view(np.recarray)


def load_streamed(path: Path) -> dict[str, Streamed]:
    """Give a stored fit's left-out datasets; none if it failed."""
    tables, about = read_cell(path) or ({}, {"datasets": {}})
    return {
        name: Streamed(tables[f"{name}/recordings"], tables[f"{name}/peaks"], tables[f"{name}/falls"], *numbers)
        for name, numbers in about["datasets"].items()
    }


def run_fits(job: tuple[list[Fit], dict[str, str]]) -> list[Stored]:
    return [run_fit(fit, job[1]) for fit in job[0]]


def run_fit(fit: Fit, data_hashes: dict[str, str]) -> Stored:
    folds = Folds(fit.config)
    check_same_data(folds.data_hashes | {name: load_dataset(name).content_hash for name in fit.tests}, data_hashes)
    detector = fit_detector(fit.config, folds[0])
    streamed = {name: stream(detector, name, fit.positions) for name in fit.tests}
    tables = {f"{name}/{table}": getattr(one, table) for name, one in streamed.items() for table in COLUMNS}
    return tables, {"datasets": {name: [one.quiet_s, one.threshold] for name, one in streamed.items()}}


def stream(model: Scorer, dataset: str, positions: tuple[str, ...]) -> Streamed:
    recordings: list[Any] = []
    peaks: list[Any] = []
    falls: list[Any] = []
    highest = [-np.inf] * JUDGED_PEAKS  # a heap
    for number, recording in enumerate(load_for(dataset, model.spec.has_gyro).recordings(positions)):
        signal = Aftermaths(model.spec)
        replay = events.replay(model, recording, signal.hear)
        recordings.append(
            (recording.position, replay.person, recording.name, replay.seconds / 3600, bool(replay.impacts))
        )
        falls += [(number, time_s, *kind) for time_s, kind in zip(replay.impacts, fall_kinds(recording))]
        for (time_s, score), ordinary in zip(replay.peaks, replay.is_ordinary(replay.columns[0])):
            may_alarm = not ordinary or heapq.heappushpop(highest, score) < score
            after = judge(model.spec, time_s, signal.pieces) if may_alarm else "unknown"
            peaks.append((number, time_s, score, ordinary, after))
    tables = [as_table(rows, names.split()) for rows, names in zip((recordings, peaks, falls), COLUMNS.values())]
    return Streamed(tables[0], tables[1], tables[2], model.trigger.quiet_s(model.spec), model.threshold)


def fall_kinds(recording: Recording) -> list[tuple[str, str]]:
    activities = (trial.activity for trial in recording.trials)
    return [(activity.name, activity.direction or "") for activity in activities if activity.is_fall]


def as_table(rows: list[Any], names: list[str]) -> np.recarray:
    columns: list[np.ndarray] = [
        np.array([row[index] for row in rows], KINDS.get(name, str)) for index, name in enumerate(names)
    ]
    return np.rec.fromarrays(columns, names=names)  # type: ignore[call-overload]
