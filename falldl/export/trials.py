"""An exported model put to the test for its datasheet: turned, at other thresholds, and behind a slower sensor."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations, product
from typing import Any

import numpy as np

from falldl import metrics
from falldl.datasets.people import by_age_and_sex
from falldl.datasets.recording import Recording
from falldl.datasets.simulator import simulate
from falldl.datasets.windows import Windows, cut_windows
from falldl.runtime.events import trial_scores
from falldl.runtime.model import ExportedModel
from falldl.signals.gaps import fill_gaps
from falldl.signals.resample import resample

Row = dict[str, Any]
Scored = tuple[np.ndarray, np.ndarray]  # each trial's label and its score
SIGNED_AXES = [sign * np.eye(3)[list(order)] for order in permutations(range(3)) for sign in product((1, -1), repeat=3)]
MOUNTINGS = [turn.astype(np.float32) for turn in SIGNED_AXES if np.linalg.det(turn) > 0]  # the first turns nothing
MOST_WINDOWS, MOST_STREAMED_S = 2000, 2000  # for each mounting
SPECIFICITIES = (0.9, 0.95, 0.99, 1.0)
FIRST_S = 0.5  # of a window, in which the wearer has not yet fallen


@dataclass(frozen=True)
class Trials:
    """Labelled windows, and a way to the recordings that lie wholly among them."""

    windows: Windows
    read: Callable[[Windows], Iterable[Recording]]

    @classmethod
    def simulated(cls, model: ExportedModel, subjects: int = 4, seed: int = 0) -> "Trials":
        made = list(simulate(subjects, 1, seed))
        return cls(cut_windows(made, model.spec, model.trigger), lambda _: made)

    @cached_property
    def recordings(self) -> list[Recording]:
        return list(self.read(self.windows))

    def is_streamed(self, model: ExportedModel) -> bool:
        """Only with the peak trigger does one window stand for a trial."""
        return model.trigger.kind != "peak" and bool(self.recordings)

    def scored(self, model: ExportedModel) -> Scored:
        if self.is_streamed(model):
            return trial_scores(model, self.recordings)
        return self.windows.is_fall, model.score(self.windows.x)

    def scored_turned(self, model: ExportedModel) -> list[Scored]:
        if not self.is_streamed(model):
            windows = self.windows[some(len(self.windows), MOST_WINDOWS)]
            return [(windows.is_fall, model.score(turned(windows, turn))) for turn in MOUNTINGS]
        most = math.ceil(MOST_STREAMED_S / np.mean([one.seconds for one in self.recordings]))
        chosen = (self.recordings[place] for place in some(len(self.recordings), most))
        slow = [at_rate(one, model.spec.rate_hz, model.spec.resampler) for one in chosen]
        return [trial_scores(model, (one.turned(turn) for one in slow)) for turn in MOUNTINGS]

    def behind(self, model: ExportedModel, sensor_hz: float | None) -> "Trials":
        recordings = [at_rate(one, sensor_hz) if sensor_hz else one for one in self.recordings]
        return Trials(cut_windows(recordings, model.spec, model.trigger), lambda _: recordings)


def some(count: int, most: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)[:most]


def turned(windows: Windows, turn: np.ndarray) -> np.ndarray:
    if windows.spec.channels == "smv":
        return windows.x
    vectors = windows.x.reshape(len(windows), -1, 3, windows.x.shape[-1])
    return (turn.T @ vectors).reshape(windows.x.shape)


def at_rate(recording: Recording, rate_hz: float, method: str = "lowpass") -> Recording:
    """Give what a slower sensor would have read. A labelled impact keeps its time."""
    if rate_hz >= recording.rate_hz:
        return recording
    rows = fill_gaps(recording.rows(recording.gyro is not None), recording.rate_hz)
    rows, scale = resample(rows, recording.rate_hz, rate_hz, method), rate_hz / recording.rate_hz
    starts = [min(int(one.start * scale), len(rows) - 1) for one in recording.segments]
    segments = tuple(
        replace(one, start=start, stop=int(np.clip(one.stop * scale, start + 1, len(rows))))
        for one, start in zip(recording.segments, starts)
    )
    impact_s = recording.impact_s and min(recording.impact_s, len(rows) / rate_hz)
    gyro = None if recording.gyro is None else rows[:, 3:]
    return replace(recording, samples=rows[:, :3], gyro=gyro, rate_hz=rate_hz, segments=segments, impact_s=impact_s)


def rates(scored: Scored, threshold: float) -> Row:
    found = metrics.scores(*scored, threshold)
    return {key: found[key] for key in ("sensitivity", "specificity", "gmean")}


def axis_name(vector: np.ndarray) -> str:
    axis = int(np.abs(vector).argmax())
    return f"{'+' if vector[axis] > 0 else '-'}{'xyz'[axis]}"


def gravity_in(train: Windows) -> dict[str, float] | None:
    """Give, for each axis, the share of the training windows that begin with it nearest to +1 g."""
    if train.spec.channels == "smv":
        return None
    first = train.x[:: 1 + len(train) // MOST_WINDOWS, :3, : max(1, round(FIRST_S * train.spec.rate_hz))].mean(2)
    names, counts = np.unique([*map(axis_name, first)], return_counts=True)
    return {str(names[place]): float(counts[place] / len(first)) for place in np.argsort(-counts)}


def reach_of(train: Windows) -> dict[str, float]:
    sensors = np.split(train.x, len(train.spec.sensors), 1)
    return {name: float(max(x.max(), -x.min())) for name, x in zip(train.spec.sensors, sensors)}


def other_thresholds(model: ExportedModel, choosing: Trials) -> list[float]:
    """They come from other trials than those that they are scored on."""
    is_fall, scores = choosing.scored(model)
    if is_fall.all():
        return [model.threshold]
    found = {metrics.threshold_for_specificity(scores[~is_fall], specificity) for specificity in SPECIFICITIES}
    return sorted({model.threshold, *(float(f"{threshold:.6g}") for threshold in found)})


def measure(model: ExportedModel, tested: Trials, choosing: Trials, sensor_hz: float | None) -> dict[str, Any]:
    info, scored, turns = tested.windows.info, tested.scored(model), tested.scored_turned(model)
    alarms = metrics.alarms(model.score(tested.windows.x), model.threshold)
    found = metrics.basis(tested.windows.is_fall, info.person) | {
        "datasets": sorted(set(info.dataset)),
        "positions": sorted(set(info.position)),
        "trials": len(scored[0]),
        "falls": int(scored[0].sum()),
        "groups": by_age_and_sex(info.dataset, info.person, info.is_fall, alarms),
        "thresholds": [{"threshold": one} | rates(scored, one) for one in other_thresholds(model, choosing)],
        "trials_turned": len(turns[0][0]),
        "mountings": [
            {"axes": " ".join(map(axis_name, turn.T))} | rates(own, model.threshold)
            for turn, own in zip(MOUNTINGS, turns)
        ],
    }
    if sensor_hz and sensor_hz < model.spec.rate_hz and tested.recordings:
        found["sensor_rates"] = [
            {"sensor_hz": rate_hz} | rates(tested.behind(model, rate_hz).scored(model), model.threshold)
            for rate_hz in (None, sensor_hz)
        ]
    return found
