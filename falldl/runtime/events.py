"""Scoring a model on streams: falls caught, false alarms per hour, and delay."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from falldl import metrics
from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.datasets.impacts import EARLIEST_S, IN_TIME_S, impact_of, magnitude_of
from falldl.datasets.recording import Recording, Segment
from falldl.datasets.windows import Windows, person_name
from falldl.metrics.events import NEAR, alarm_indices, alarm_rate, catching, threshold_within
from falldl.runtime.model import Scorer
from falldl.runtime.stream import Alarm, Listener, Scanner, score_peaks
from falldl.signals.grid import usable
from falldl.signals.resample import RESAMPLERS
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec

AROUND_FALL_S = 5.0  # this much on either side of a labelled impact, or else of a fall's trial, is not ordinary
CURVE_POINTS = 40
BLOCK_ROWS = 1 << 17
SPREAD = {"p5": 5, "p25": 25, "median": 50, "p75": 75, "p95": 95}


@dataclass(frozen=True)
class Replay:
    """One recording's scored candidates, from which the alarms at any threshold follow.

    Attributes:
        seconds: Without falls.
        latency_s: From a candidate until its alarm is returned.
        reach: From an impact to the first and the last candidate that may catch it.
        causal_hz: The recording's rate, if an alarm comes with the last sample before its time.
    """

    peaks: list[Alarm]
    impacts: list[float]
    fall_spans: list[tuple[float, float]]
    seconds: float
    latency_s: float
    person: str
    reach: tuple[float, float] = NEAR
    causal_hz: float | None = None

    @cached_property
    def columns(self) -> np.ndarray:
        """The candidates' times, and their scores."""
        return np.fromiter(chain.from_iterable(self.peaks), float).reshape(-1, 2).T

    @cached_property
    def span_edges(self) -> np.ndarray:
        return np.sort(np.reshape(self.fall_spans, (-1, 2)).T)

    def is_ordinary(self, time_s: Any) -> Any:
        starts, stops = self.span_edges
        return np.searchsorted(starts, time_s, "right") == np.searchsorted(stops, time_s, "left")

    def alarms(self, model: Scorer, threshold: float) -> list[Alarm]:
        times, scores = self.columns
        return [self.peaks[at] for at in alarm_indices(times, scores, threshold, model.trigger.quiet_s(model.spec))]

    def highest_score(self, first_s: float = -np.inf, last_s: float = np.inf) -> float:
        times, scores = self.columns
        return float(scores[slice(*np.searchsorted(times, [first_s - 1e-6, last_s + 1e-6]))].max(initial=-np.inf))

    def returned_s(self, alarm: Alarm) -> float:
        due_s = alarm.time_s + self.latency_s
        return math.floor(due_s * self.causal_hz + 1e-3) / self.causal_hz if self.causal_hz else due_s


def replay(model: Scorer, recording: Recording, listener: Listener | None = None) -> Replay:
    return replay_each([model], recording, listener)[0]


def replay_each(models: Sequence[Scorer], recording: Recording, listener: Listener | None = None) -> list[Replay]:
    """Stream a recording through models that share a window and a trigger."""
    spec, trigger, rate = models[0].spec, models[0].trigger, recording.rate_hz
    rows, scanner = recording.rows(spec.has_gyro), Scanner(spec, trigger, rate, listener)
    scored: list[list[Alarm]] = [[] for _ in models]
    for start in range(0, len(rows), BLOCK_ROWS):  # so that the windows of a long recording need little memory
        peaks = scanner.push(rows[start : start + BLOCK_ROWS])
        peaks += scanner.flush() if start + BLOCK_ROWS >= len(rows) else []
        for model, own in zip(models, scored):
            own += score_peaks(model, peaks)
    falls, ordinary = [trial for trial in recording.trials if trial.activity.is_fall], usable(rows)
    magnitude = magnitude_of(recording.samples) if falls else ordinary
    impacts = [impact_of(recording, fall, magnitude, trigger.is_preimpact(spec)) for fall in falls]
    spans = [*(span_of(recording, fall) for fall in falls), *recording.unsure]
    for first_s, last_s in spans:
        ordinary[max(0, round(first_s * rate)) : round(last_s * rate)] = False
    latency = spec.after / spec.rate_hz + RESAMPLERS[spec.resampler](rate, spec.rate_hz).delay / rate
    known = (impacts, spans, float(ordinary.sum() / rate), latency, wearer(recording), reach_of(spec, trigger, latency))
    return [Replay(own, *known, rate if spec.resampler == "causal" else None) for own in scored]


def span_of(recording: Recording, fall: Segment) -> tuple[float, float]:
    labelled, rate = recording.impact_in(fall), recording.rate_hz
    start, stop = (fall.start / rate, fall.stop / rate) if labelled is None else (labelled, labelled)
    return start - AROUND_FALL_S, stop + AROUND_FALL_S


def reach_of(spec: WindowSpec, trigger: Trigger, latency_s: float) -> tuple[float, float]:
    """Before the impact, an alarm that is returned after it is a miss. A sliding window may hold it anywhere."""
    if trigger.is_preimpact(spec):
        return -EARLIEST_S, -latency_s
    return NEAR if trigger.kind == "peak" else (min(NEAR[0], -spec.times[-1]), max(NEAR[1], -spec.times[0]))


def wearer(recording: Recording) -> str:
    """Name the person, or without a subject id the recording, which stands in for one."""
    dataset, subject = recording.dataset, recording.subject
    return person_name(dataset, subject) if subject else f"{dataset}:{recording.name}"


def false_alarms(model: Scorer, one: Replay, threshold: float) -> list[Alarm]:
    return [alarm for alarm in one.alarms(model, threshold) if one.is_ordinary(alarm.time_s)]


class Case(NamedTuple):
    """A fall, or a whole recording without one."""

    is_fall: bool
    score: float
    alarm: bool
    delay_s: float | None = None


def cases_in(one: Replay, alarms: list[Alarm]) -> list[Case]:
    hits = catching(np.array([alarm.time_s for alarm in alarms]), np.array(one.impacts), one.reach)
    cases = []
    for impact, hit in zip(one.impacts, hits):
        delay_s = one.returned_s(alarms[hit]) - impact if hit >= 0 else None
        score = one.highest_score(impact + one.reach[0], impact + one.reach[1])
        cases.append(Case(True, score, delay_s is not None, delay_s))
    return cases or [Case(False, one.highest_score(), any(one.is_ordinary(alarm.time_s) for alarm in alarms))]


def event_scores(model: Scorer, replays: list[Replay], threshold: float) -> dict[str, Any]:
    """Count falls as events, and each recording without a fall as one negative. Precision counts every false alarm."""
    cases = []
    false, stray = np.zeros((2, len(replays)), int)
    for index, one in enumerate(replays):
        alarms = one.alarms(model, threshold)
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
        "false_alarms_per_day": None if per_hour is None else 24 * per_hour,
        "false_alarms_per_day_interval": bounds and [24 * bound for bound in bounds],
        "stray_alarms": max(0, int(stray.sum()) - caught),
        "delay_median_s": float(np.median(delays)) if delays else None,
        "delay_p95_s": float(np.percentile(delays, 95)) if delays else None,
        "delay_max_s": max(delays, default=None),
    } | ({"lead": lead_scores(is_fall, delay_s, person)} if model.trigger.is_preimpact(model.spec) else {})


def lead_scores(is_fall: np.ndarray, delay_s: np.ndarray, person: np.ndarray) -> dict[str, Any]:
    """Give the share of all falls that are flagged in time, and the spread of the lead of those that are flagged."""
    lead_s = -np.array(delay_s, float)
    in_time, leads = lead_s >= IN_TIME_S - 1e-6, lead_s[~np.isnan(lead_s)]
    return {
        "in_time": float(in_time.sum() / is_fall.sum()) if is_fall.any() else None,
        "in_time_interval": metrics.intervals(is_fall, in_time, person)["sensitivity"],
    } | {f"{name}_s": float(np.percentile(leads, share)) if len(leads) else None for name, share in SPREAD.items()}


def ordinary_scores(replays: list[Replay]) -> np.ndarray:
    """List the distinct scores of peaks away from falls, highest first."""
    return np.unique(np.concatenate([[], *(one.columns[1, one.is_ordinary(one.columns[0])] for one in replays)]))[::-1]


def curve(model: Scorer, replays: list[Replay]) -> list[dict[str, Any]]:
    """Trace sensitivity against false alarms, densest where false alarms are few."""
    scores = ordinary_scores(replays)
    ranks = np.unique(np.geomspace(1, len(scores), CURVE_POINTS).astype(int)) - 1 if len(scores) else []
    thresholds = sorted({model.threshold, *(metrics.just_above(scores[rank]) for rank in ranks)}, reverse=True)
    points = (event_scores(model, replays, threshold) for threshold in thresholds)
    return [{"threshold": threshold} | on_the_curve(point) for threshold, point in zip(thresholds, points)]


def on_the_curve(point: dict[str, Any]) -> dict[str, Any]:
    keys = {key: point[key] for key in ("sensitivity", "false_alarms_per_hour")}
    if "lead" not in point:
        return keys
    lead = point["lead"]
    return keys | {"specificity": point["specificity"], "in_time": lead["in_time"], "lead_median_s": lead["median_s"]}


def trial_scores(model: Scorer, recordings: Iterable[Recording]) -> tuple[np.ndarray, np.ndarray]:
    """Give each trial's label and its highest score as a stream. Before the impact, only those in time count."""
    found = []
    for recording in recordings:
        one = replay(model, recording)
        last_s = one.reach[1] - IN_TIME_S * model.trigger.is_preimpact(model.spec)
        found += [(True, one.highest_score(at + one.reach[0], at + last_s)) for at in one.impacts]
        for trial in (trial for trial in recording.trials if not trial.activity.is_fall):
            found.append((False, one.highest_score(trial.start / recording.rate_hz, trial.stop / recording.rate_hz)))
    is_fall, scores = np.reshape(found, (-1, 2)).T
    return is_fall > 0, np.maximum(scores, scores[np.isfinite(scores)].min(initial=0)).astype(np.float32)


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
