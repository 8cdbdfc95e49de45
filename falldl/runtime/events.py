"""Scoring a model on streams: falls caught, false alarms per hour, and delay."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from falldl import metrics
from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.datasets.recording import Recording
from falldl.datasets.windows import Windows, peak_index, person_name
from falldl.metrics.events import TOLERANCE_S, alarm_rate, catching, threshold_within
from falldl.runtime.model import Scorer
from falldl.runtime.stream import Alarm, Listener, Scanner, raise_alarms, score_peaks
from falldl.signals.grid import usable
from falldl.signals.resample import RESAMPLERS
from falldl.signals.windows import smv

AROUND_FALL_S = 5.0  # this much on either side of a labelled impact, or else of a fall's trial, is not ordinary
CURVE_POINTS = 40


@dataclass(frozen=True)
class Replay:
    """One recording's scored peaks, from which the alarms at any threshold follow."""

    peaks: list[Alarm]
    impacts: list[float]
    fall_spans: list[tuple[float, float]]
    seconds: float  # without falls
    latency_s: float
    person: str

    def is_ordinary(self, time_s: float) -> bool:
        return not any(start <= time_s <= stop for start, stop in self.fall_spans)


def replay(model: Scorer, recording: Recording, listener: Listener | None = None) -> Replay:
    return replay_each([model], recording, listener)[0]


def replay_each(models: Sequence[Scorer], recording: Recording, listener: Listener | None = None) -> list[Replay]:
    """Stream a recording through models that share a window and a trigger."""
    model, rate, ordinary = models[0], recording.rate_hz, usable(recording.samples)
    scanner = Scanner(model.spec, model.trigger, rate, listener)
    peaks = scanner.push(recording.samples) + scanner.flush()
    falls = [trial for trial in recording.trials if trial.activity.is_fall]
    magnitude = np.where(ordinary, smv(recording.samples), 0) if falls else ordinary
    impacts, spans = [], []
    for fall in falls:
        labelled = recording.impact_in(fall)
        impacts.append(peak_index(magnitude, rate, fall.start, fall.stop) / rate if labelled is None else labelled)
        start, stop = (fall.start / rate, fall.stop / rate) if labelled is None else (labelled, labelled)
        spans.append((start - AROUND_FALL_S, stop + AROUND_FALL_S))
    for start, stop in spans:
        ordinary[max(0, round(start * rate)) : round(stop * rate)] = False
    resampler = RESAMPLERS[model.spec.resampler](rate, model.spec.rate_hz)
    latency = model.spec.half / model.spec.rate_hz + (resampler.step != 1) * resampler.lookahead / rate
    seconds = float(ordinary.sum() / rate)
    return [Replay(score_peaks(one, peaks), impacts, spans, seconds, latency, wearer(recording)) for one in models]


def wearer(recording: Recording) -> str:
    """Name the person, or without a subject id the recording, which stands in for one."""
    dataset, subject = recording.dataset, recording.subject
    return person_name(dataset, subject) if subject else f"{dataset}:{recording.name}"


def false_alarms(model: Scorer, one: Replay, threshold: float) -> list[Alarm]:
    return [alarm for alarm in raise_alarms(model, one.peaks, threshold) if one.is_ordinary(alarm.time_s)]


def near(peaks: list[Alarm], impact: float) -> list[Alarm]:
    return [peak for peak in peaks if abs(peak.time_s - impact) <= TOLERANCE_S]


def highest_score(peaks: list[Alarm]) -> float:
    return max((peak.score for peak in peaks), default=-np.inf)


class Case(NamedTuple):
    """A fall, or a whole recording without one."""

    is_fall: bool
    score: float
    alarm: bool
    delay_s: float | None = None


def cases_in(one: Replay, alarms: list[Alarm]) -> list[Case]:
    hits = catching(np.array([alarm.time_s for alarm in alarms]), np.array(one.impacts))
    cases = []
    for impact, hit in zip(one.impacts, hits):
        delay_s = alarms[hit].time_s + one.latency_s - impact if hit >= 0 else None
        cases.append(Case(True, highest_score(near(one.peaks, impact)), delay_s is not None, delay_s))
    return cases or [Case(False, highest_score(one.peaks), bool(alarms))]


def event_scores(model: Scorer, replays: list[Replay], threshold: float) -> dict[str, Any]:
    """Count falls as events, and each recording without a fall as one negative. Precision counts every false alarm."""
    cases = []
    false, stray = np.zeros((2, len(replays)), int)
    for index, one in enumerate(replays):
        alarms = raise_alarms(model, one.peaks, threshold)
        false[index] = sum(one.is_ordinary(alarm.time_s) for alarm in alarms)
        stray[index] = len(alarms) - false[index]
        cases += [(*case, one.person) for case in cases_in(one, alarms)]
    is_fall, best, alarmed, delay_s, person = map(np.array, zip(*cases))
    delays = delay_s[is_fall & alarmed].tolist()
    intervals = metrics.intervals(is_fall, alarmed, person)
    caught, wrong, falls = len(delays), int(false.sum()), int(is_fall.sum())
    hours = np.array([one.seconds / 3600 for one in replays])
    per_hour, bounds = alarm_rate(false, hours, np.array([one.person for one in replays]))
    return {
        **metrics.scores(is_fall, alarmed, 1),
        **metrics.basis(is_fall, person),
        "intervals": {key: intervals[key] for key in ("sensitivity", "specificity", "gmean")},
        "precision": caught / (caught + wrong) if caught + wrong else None,
        "f1": 2 * caught / (caught + wrong + falls) if wrong + falls else None,
        "auc": metrics.auc(is_fall, best),
        "false_alarms": wrong,
        "hours": float(hours.sum()),
        "false_alarms_per_hour": per_hour,
        "false_alarms_per_hour_interval": bounds,
        "stray_alarms": max(0, int(stray.sum()) - caught),
        "delay_median_s": float(np.median(delays)) if delays else None,
        "delay_p95_s": float(np.percentile(delays, 95)) if delays else None,
        "delay_max_s": max(delays, default=None),
    }


def ordinary_scores(replays: list[Replay]) -> np.ndarray:
    """List the distinct scores of peaks away from falls, highest first."""
    return np.unique([peak.score for one in replays for peak in one.peaks if one.is_ordinary(peak.time_s)])[::-1]


def curve(model: Scorer, replays: list[Replay]) -> list[dict[str, Any]]:
    """Trace sensitivity against false alarms, densest where false alarms are few."""
    scores = ordinary_scores(replays)
    ranks = np.unique(np.geomspace(1, len(scores), CURVE_POINTS).astype(int)) - 1 if len(scores) else []
    thresholds = sorted({model.threshold, *(metrics.just_above(scores[rank]) for rank in ranks)}, reverse=True)
    points = (event_scores(model, replays, threshold) for threshold in thresholds)
    keys = ("sensitivity", "false_alarms_per_hour")
    return [{"threshold": t} | {key: point[key] for key in keys} for t, point in zip(thresholds, points)]


def threshold_for_budget(model: Scorer, recordings: Iterable[Recording], per_hour: float) -> float:
    """Find the lowest threshold at which these recordings raise at most `per_hour` false alarms."""
    replays = [replay(model, recording) for recording in recordings]
    scores = ordinary_scores(replays)
    if not len(scores):
        raise FalldlError(
            "A false-alarm budget needs whole validation recordings with peaks and no falls. Raise data.validation."
        )
    allowed = per_hour * sum(one.seconds for one in replays) / 3600
    return threshold_within(scores, allowed, lambda t: sum(len(false_alarms(model, one, t)) for one in replays))


def ensure_alarms(model: Scorer, windows: Windows) -> list[str]:
    """Lower a threshold that none of these falls reaches, as when they tie with a non-fall. Returns the caveat."""
    falls = windows[windows.is_fall]
    scores = model.score(falls.x, falls.info.person)
    if not len(falls) or metrics.alarms(scores, model.threshold).any():
        return []
    caveat = (
        f"its rule asked for a threshold of {model.threshold:.8g}, which no fall reaches, so {scores.max():.8g} "
        "is used, and the target for false alarms is not kept"
    )
    model.threshold = float(scores.max())
    warn(caveat)
    return [caveat]
