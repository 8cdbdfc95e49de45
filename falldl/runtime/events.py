"""Scoring a model on streams: falls caught, false alarms per hour, and delay."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.datasets.recording import Recording
from falldl.datasets.windows import peak_index
from falldl.runtime.model import Scorer
from falldl.runtime.stream import Alarm, Scanner, raise_alarms, score_peaks
from falldl.signals.grid import usable
from falldl.signals.resample import RESAMPLERS
from falldl.signals.windows import smv

TOLERANCE_S = 2.0  # an alarm catches a fall if its peak is this near the impact
AROUND_FALL_S = 5.0  # in a continuous recording, this much on either side of a fall is not ordinary activity
CURVE_POINTS = 40


@dataclass(frozen=True)
class Replay:
    """One recording's scored peaks, from which the alarms at any threshold follow."""

    peaks: list[Alarm]
    impacts: list[float]
    fall_spans: list[tuple[float, float]]
    seconds: float  # without falls
    latency_s: float

    def is_ordinary(self, time_s: float) -> bool:
        return not any(start <= time_s <= stop for start, stop in self.fall_spans)


def replay(model: Scorer, recording: Recording) -> Replay:
    rate, ordinary = recording.rate_hz, usable(recording.samples)
    magnitude = np.where(ordinary, smv(recording.samples), 0)
    scanner = Scanner(model.spec, model.trigger, rate)
    peaks = score_peaks(model, scanner.push(recording.samples) + scanner.flush())
    falls = [trial for trial in recording.trials if trial.activity.is_fall]
    impacts = [peak_index(magnitude, rate, fall.start, fall.stop) / rate for fall in falls]
    if falls and recording.impact_s is not None:
        impacts = [recording.impact_s]
    spans = [(fall.start / rate - AROUND_FALL_S, fall.stop / rate + AROUND_FALL_S) for fall in falls]
    for start, stop in spans:
        ordinary[max(0, round(start * rate)) : round(stop * rate)] = False
    resampler = RESAMPLERS[model.spec.resampler](rate, model.spec.rate_hz)
    latency = model.spec.half / model.spec.rate_hz + (resampler.step != 1) * resampler.lookahead / rate
    return Replay(peaks, impacts, spans, float(ordinary.sum() / rate), latency)


def event_scores(model: Scorer, replays: list[Replay], threshold: float) -> dict[str, Any]:
    """Count falls as events, and each recording without a fall as one negative."""
    is_fall, alarmed, best, delays = [], [], [], []
    false_alarms = stray_alarms = 0
    for one in replays:
        alarms = raise_alarms(model, one.peaks, threshold)
        ordinary = sum(one.is_ordinary(alarm.time_s) for alarm in alarms)
        false_alarms, stray_alarms = false_alarms + ordinary, stray_alarms + len(alarms) - ordinary
        cases: list[float | None] = [*one.impacts] if one.impacts else [None]
        for impact in cases:
            near = [p for p in one.peaks if impact is None or abs(p.time_s - impact) <= TOLERANCE_S]
            hits = [alarm for alarm in alarms if alarm in near]
            is_fall.append(impact is not None)
            alarmed.append(bool(hits))
            best.append(max((peak.score for peak in near), default=-np.inf))
            if hits and impact is not None:
                delays.append(hits[0].time_s + one.latency_s - impact)
    hours = sum(one.seconds for one in replays) / 3600
    labels = np.array(is_fall, bool)
    return metrics.scores(labels, np.array(alarmed, float), 1) | {
        "auc": metrics.auc(labels, np.array(best)),
        "false_alarms": false_alarms,
        "hours": hours,
        "false_alarms_per_hour": false_alarms / hours if hours else None,
        "false_alarms_per_hour_interval": metrics.poisson_interval(false_alarms, hours) if hours else None,
        "stray_alarms": max(0, stray_alarms - len(delays)),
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
    within, beyond = 0, len(scores)  # thresholds just above scores[within] keep the budget
    while beyond - within > 1:
        middle = (within + beyond) // 2
        if event_scores(model, replays, metrics.just_above(scores[middle]))["false_alarms"] <= allowed:
            within = middle
        else:
            beyond = middle
    # Halfway to the next score, so that the rounding of an export does not tip this one over.
    return max(metrics.just_above(scores[within]), float(scores[max(0, within - 1) : within + 1].mean()))
