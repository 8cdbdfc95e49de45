"""What a fit has achieved: on its test people, in everyday life, and beside the model that it started from."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from falldl import metrics
from falldl.common.console import show, warn
from falldl.datasets.people import age_caveats, by_age_and_sex
from falldl.datasets.windows import Windows
from falldl.graphs.tracing import macs_of
from falldl.models.detector import Detector
from falldl.runtime.events import event_scores, replay
from falldl.runtime.everyday import Seen, everyday_rates, how_to_measure, in_words
from falldl.runtime.model import Scorer, window_scores
from falldl.runtime.provenance import Ancestor, Provenance
from falldl.training.fitting.assembly import Experiment
from falldl.training.fitting.devices import device_of, precision_of
from falldl.training.runs.run import provenance_of
from falldl.training.splitting.sources import recordings_of

CHANCE = 0.6  # a mean of sensitivity and specificity that guessing can reach
MOST_CHECKED = 2000
DEV_RUN = "this is a fast_dev_run, which only shows that the config runs; the next fit replaces it"


def evaluate_fit(
    experiment: Experiment, detector: Detector, ancestor: Ancestor, started: float
) -> tuple[dict[str, Any], Provenance]:
    """Give what metrics.json holds, and the model's provenance."""
    provenance = provenance_of(experiment.folds, experiment.fold, detector, [ancestor])
    trainer = experiment.config.trainer
    is_a_try = trainer.fast_dev_run and detector.history
    untrained = [DEV_RUN] if is_a_try else untrained_caveats(detector, experiment.fold.train)
    for caveat in untrained:
        warn(caveat)
    caveats = experiment.scratch_caveats + provenance.caveats + untrained
    test = experiment.fold.test
    score = detector.score(test.x, test.info.person) if len(test) else np.empty(0)
    alarms = metrics.alarms(score, detector.threshold)
    groups = by_age_and_sex(test.info.dataset, test.info.person, test.is_fall, alarms)
    results: dict[str, Any] = scores_beside_pretrained(experiment, detector, provenance) | {
        "stream": streamed(detector, test),
        "groups": groups,
        "threshold": detector.threshold,
        "parameters": detector.size(),
        "macs": macs_of(detector),
        "epochs": len(detector.history),
        "device": device_of(trainer) if detector.history else "cpu",
        "precision": precision_of(trainer) if detector.history else None,
        "seconds": round(time.monotonic() - started, 1),
        "caveats": caveats + age_caveats(groups),
    }
    return results, replace(provenance, caveats=caveats, everyday=results["everyday"])


def scores_beside_pretrained(experiment: Experiment, detector: Detector, provenance: Provenance) -> dict[str, Any]:
    """The model that the fit started from is left out where it takes other windows."""
    data, fold, start = experiment.config.data, experiment.fold, experiment.pretrained
    models: list[Scorer] = [detector, *([start.model] if start and start.model.spec == detector.spec else [])]
    positions = [at for at in provenance.trained_positions if at in data.test_position] or provenance.trained_positions
    knew_the_data = start and set(start.provenance.datasets) & set(data.dataset)
    seen = Seen(provenance, untouched=() if knew_the_data else set(fold.test.info.trial))
    own, *earlier = (
        {"validation": part_scores(model, fold.validation), "test": part_scores(model, fold.test), "everyday": rate}
        for model, rate in zip(models, everyday_rates(models, positions, seen))
    )
    return own | {
        "measure_everyday_with": None if own["everyday"] else how_to_measure(positions, seen),
        "start": {"name": start.ancestor.name} | earlier[0] if start and earlier else None,
    }


def streamed(detector: Detector, test: Windows) -> dict[str, Any] | None:
    """Where a trigger shows a model many windows of each trial, only a stream tells how good it is."""
    replays = [] if detector.trigger.kind == "peak" else [replay(detector, one) for one in recordings_of(test)]
    return event_scores(detector, replays, detector.threshold) if replays else None


def part_scores(model: Scorer, windows: Windows) -> metrics.Scores | None:
    return window_scores(model, windows) if len(windows) else None


def untrained_caveats(detector: Detector, train: Windows) -> list[str]:
    """Say so if a model cannot even tell its own training windows apart."""
    trials = np.flatnonzero(~train.info.extra)
    checked = train[trials[:: 1 + len(trials) // MOST_CHECKED]]
    if not metrics.has_both_classes(checked.is_fall):
        return []
    found = metrics.scores(checked.is_fall, detector.score(checked.x, checked.info.person), detector.threshold)
    if (found["sensitivity"] + found["specificity"]) / 2 >= CHANCE:
        return []
    return [
        f"this model is no better than chance: of its own training windows it catches {found['tp']} of "
        f"{found['tp'] + found['fn']} falls and alarms on {found['fp']} of {found['fp'] + found['tn']} ADLs. "
        "Do not use it. Check the labels, train for longer, or start from lab.yaml"
    ]


def compared(results: Mapping[str, Any], part: str) -> dict[str, Any]:
    """Name the figures of a part, and those of the starting model."""
    start = results.get("start")
    return {part: results[part]} | ({f"{part}, {start['name']}": start[part]} if start else {})


def everyday_line(results: Mapping[str, Any]) -> str:
    rate = results["everyday"]
    if not rate:
        return (
            "False alarms a day: not measured, as no prepared recording without falls is new to this model. "
            f"To measure them, fit again after: {results['measure_everyday_with']}"
        )
    start = results["start"]
    beside = f"; {start['name']} raises {in_words(start['everyday'])}" if start else ""
    return f"Everyday life: {in_words(rate)} in {rate['hours']:.1f} h of {', '.join(rate['datasets'])}{beside}."


def stream_line(found: Mapping[str, Any]) -> str:
    lead = found.get("lead")
    caught = (
        f"{show(lead['in_time'])} of the falls are flagged 150 ms or more ahead"
        if lead
        else f"sensitivity is {show(found['sensitivity'])}"
    )
    return f"As a stream, on the test people: {caught}, and specificity is {show(found['specificity'])}."
