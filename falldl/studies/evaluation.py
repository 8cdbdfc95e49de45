"""Testing one model: on its own test split or on any dataset, window by window or as a stream."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from falldl.common.console import track, warn
from falldl.common.errors import FalldlError
from falldl.common.results import Result, Table, lines, notes
from falldl.common.settings import as_names
from falldl.datasets.cache import choose_positions
from falldl.datasets.cues import cue_caveats
from falldl.datasets.kinds import kind_of
from falldl.datasets.people import age_caveats, by_age_and_sex
from falldl.datasets.prepare import load_dataset, load_for
from falldl.datasets.recording import Recording
from falldl.datasets.simulator import SIMULATED
from falldl.datasets.windows import ONE_WINDOW, Windows, cut_windows, person_name, person_of, trial_name
from falldl.loading import Model, load_run
from falldl.metrics import HEADLINE, UNKNOWN_SUBJECTS
from falldl.runtime import events
from falldl.runtime.descent import DescentRule
from falldl.runtime.model import (
    BUILTINS,
    ExportedModel,
    Scorer,
    is_exported,
    plot_predictions,
    predictions,
    window_scores,
)
from falldl.runtime.provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from falldl.training.runs.run import Run

LONG_TRIAL_S = 120


class Evaluation(Result):
    """What `falldl test --json` prints.

    Attributes:
        predictions: A row for each trial; in stream mode, for each fall and each recording without one.
    """

    predictions: Table

    def __repr__(self) -> str:
        rate = ["false_alarms_per_hour"] * (self["mode"] == "stream")
        return lines(Table([self]).only("dataset", "position", *HEADLINE, *rate), *notes(self["caveats"]))

    def plot(self) -> "Figure":
        """Draw the confusion matrix and the ROC curve; in stream mode, sensitivity against false alarms."""
        from falldl.reports import plots

        if "lead" in self:
            return plots.lead_against_triggers(self)
        if self["mode"] == "stream":
            return plots.operating_curve(self["curve"], self["threshold"])
        return plot_predictions(self.predictions, self["threshold"])


@dataclass
class TestSet:
    datasets: list[str]
    positions: list[str]
    caveats: list[str]
    recordings: Iterable[Recording]
    windows: Windows | None = None  # where a split has cut them already


def evaluate(
    model: Model,
    dataset: str | None = None,
    *,
    position: str | None = None,
    mode: Literal["window", "stream"] = "window",
    rotate: bool = False,
    budget: float | None = None,
) -> Evaluation:
    """Score a model.

    Args:
        model: A run folder, a network of `build_model` or its `.ckpt`, an `.onnx` file, `builtin` or `builtin-wrist`.
        dataset: By default a run's own test split.
        position: By default those it was trained on; of a built-in model's, the one nearest the waist.
        mode: One window for each trial, or whole recordings through the streaming detector.
        rotate: Turn each recording by a random rotation first.
        budget: False alarms per hour; sets the threshold on a run's validation recordings.

    Returns:
        The scores with their `intervals`, `groups` by age and sex, `caveats`, the table `predictions`, and `plot()`.

    Raises:
        FalldlError: If an exported model is given no dataset, or the dataset lacks the position or a sensor.

    Examples:
        >>> falldl.evaluate("builtin", "simulated", mode="stream")["sensitivity"]
    """
    if mode not in ("window", "stream") or not (budget is None or budget >= 0):
        raise FalldlError("The mode is window or stream, and a budget is zero or more false alarms per hour.")
    scorer: Scorer
    if not is_exported(model):
        from falldl.training.splitting.sources import recordings_of

        run = load_run(model)
        scorer, provenance = run.detector, run.provenance
        tested = other_dataset(dataset, position, scorer, provenance) if dataset else own_split(run, position)
        if budget is not None:
            validation = run.fold().validation
            scorer.threshold = events.threshold_for_budget(scorer, recordings_of(validation), budget)
            tested.caveats += events.ensure_alarms(scorer, validation)
    else:
        scorer = exported = ExportedModel.load(str(model))
        provenance = exported.provenance
        if not dataset:
            raise FalldlError(f"{model} is an exported model, and has no test split. Add --dataset NAME.")
        if budget is not None:
            raise FalldlError(f"{model} is an exported model, and has no validation data for --budget. Give its run.")
        tested = other_dataset(dataset, position, scorer, provenance, nearest_only=model in BUILTINS)
    for caveat in provenance.position_caveats(tested.positions):
        warn(caveat)
        tested.caveats.append(caveat)
    if rotate:
        tested = replace(tested, recordings=rotated(tested.recordings), windows=None)
    tested.caveats = [caveat for caveat in tested.caveats if caveat != ONE_WINDOW]
    if mode == "stream":
        scores, rows = stream_scores(scorer, tested)
    else:
        windows = tested.windows or cut_windows(tested.recordings, scorer.spec, scorer.trigger)
        rows = predictions(scorer, windows)
        scores = window_scores(scorer, windows, np.array(rows.column("score"), np.float32))
        tested.caveats += [ONE_WINDOW] * (scorer.trigger.kind != "peak")
        tested.caveats += cue_caveats(windows) if dataset else []  # a run's own were noted when it was fitted
    tested.caveats += [UNKNOWN_SUBJECTS] if scores["trials_without_subject"] else []
    people = [person_of(row["trial"], row["dataset"], row["subject"], row["position"]) for row in rows]
    scores["groups"] = by_age_and_sex(tested.datasets, people, rows.column("is_fall"), rows.column("alarm"))
    tested.caveats += age_caveats(scores["groups"])
    names = {"dataset": "+".join(tested.datasets), "position": "+".join(tested.positions)}
    result = Evaluation(scores, threshold=scorer.threshold, mode=mode, **names, caveats=tested.caveats)
    result.predictions = rows
    return result


def own_split(run: "Run", position: str | None) -> TestSet:
    from falldl.training.splitting.sources import recordings_of

    windows = run.fold().test
    if position:
        windows = windows[np.isin(windows.info.position, as_names(position))]
    if not len(windows):
        raise FalldlError(f"{run.path} has no test windows at {position or 'any position'}. Add --dataset NAME.")
    datasets, positions = sorted(set(windows.info.dataset)), sorted(set(windows.info.position))
    return TestSet(datasets, positions, list(run.provenance.caveats), recordings_of(windows), windows)


def other_dataset(
    name: str, position: str | None, model: Scorer, provenance: Provenance, nearest_only: bool = False
) -> TestSet:
    dataset = load_for(name, model.spec.has_gyro)
    own = [p for p in dataset.positions if p in provenance.positions]
    shared = own or [p for p in dataset.positions if p in provenance.trained_positions][:1]
    positions = choose_positions(as_names(position) or shared[: 1 if nearest_only else None], [dataset])
    people = {person_name(dataset.name, entry["subject"]) for entry in dataset.index if entry["subject"]}
    seen = people & set(provenance.people_seen)
    caveats = [SIMULATED] if dataset.name == "simulated" else []
    if seen or dataset.name in provenance.datasets:
        who = f"{len(seen)} of these {len(people)} subjects" if seen else "this dataset"
        caveats.append(f"the model was trained on {who}, so the scores flatter it")
    total = sum(entry["position"] in positions for entry in dataset.index)
    return TestSet([dataset.name], positions, caveats, track(dataset.recordings(positions), "Testing", total))


def rotated(recordings: Iterable[Recording]) -> Iterable[Recording]:
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng(0)
    return (recording.turned(Rotation.random(rng=rng).as_matrix()) for recording in recordings)


def stream_scores(model: Scorer, tested: TestSet) -> tuple[dict[str, Any], Table]:
    has_rule = model.trigger.is_preimpact(model.spec) and model.spec.channels == "xyz"
    rules: list[Scorer] = [DescentRule(model.spec, model.trigger)] * has_rule
    replays, by_rule, rows = [], [], Table()
    for recording in tested.recordings:
        own, *ruled = events.replay_each([model, *rules], recording)
        replays.append(own)
        by_rule += ruled
        rows += stream_predictions(model, recording, own)
    if not replays:
        raise FalldlError("No recording lies wholly in the test split, so there is no stream. Add --dataset NAME.")
    if any(kind_of(load_dataset(name)) == "snippets" for name in tested.datasets):
        tested.caveats.append("these recordings were cut around peaks, so false alarms per hour are overstated")
    fall_seconds = [stop - start for one in replays for start, stop in one.fall_spans[: len(one.impacts)]]
    if unlabelled := sum(seconds > LONG_TRIAL_S for seconds in fall_seconds):
        tested.caveats.append(
            f"{unlabelled} fall trials last over {LONG_TRIAL_S} s without a labelled impact, "
            "so their other alarms are only stray ones, and their hours are not counted"
        )
    beside = {"rule": with_curve(rules[0], by_rule) | {"threshold": rules[0].threshold}} if rules else {}
    return with_curve(model, replays) | beside, rows


def with_curve(model: Scorer, replays: list[events.Replay]) -> dict[str, Any]:
    return events.event_scores(model, replays, model.threshold) | {"curve": events.curve(model, replays)}


def stream_predictions(model: Scorer, recording: Recording, replay: events.Replay) -> list[dict[str, Any]]:
    """The score is that of the highest peak, and minus infinity where nothing reached the trigger."""
    falls = [trial_name(recording, n) for n, trial in enumerate(recording.trials, 1) if trial.activity.is_fall]
    names = falls or [trial_name(replace(recording, segments=()), 1)]
    whose = {"dataset": recording.dataset, "subject": recording.subject or "", "position": recording.position}
    cases = events.cases_in(replay, replay.alarms(model, model.threshold))
    return [
        {"trial": name, **whose, **case._asdict(), "is_fall": int(case.is_fall), "alarm": int(case.alarm)}
        for name, case in zip(names, cases)
    ]
