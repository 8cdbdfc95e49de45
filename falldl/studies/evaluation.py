"""Testing one model: on its own test split or on any dataset, window by window or as a stream."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from falldl.common.console import track
from falldl.common.errors import FalldlError
from falldl.common.settings import as_names
from falldl.datasets.cache import choose_positions
from falldl.datasets.prepare import load_dataset
from falldl.datasets.recording import Recording
from falldl.datasets.registry import READERS
from falldl.datasets.simulator import SIMULATED
from falldl.datasets.windows import cut_windows, person_name
from falldl.runtime import events
from falldl.runtime.model import ExportedModel, Scorer, window_scores


def is_run(model: str | Path) -> bool:
    return model != "builtin" and Path(model).expanduser().is_dir()


def load_model(model: str | Path = "builtin") -> Scorer:
    """Load a run folder, an `.onnx` file, or `builtin`. Only a run folder needs torch."""
    if is_run(model):
        from falldl.training.run import open_run

        return open_run(model).detector
    return ExportedModel.load(model)


def load_exported(model: str | Path) -> ExportedModel:
    """Load a model as ONNX, converting a run folder in memory."""
    if not is_run(model):
        return ExportedModel.load(model)
    from falldl.export.graph import to_onnx
    from falldl.training.run import open_run

    run = open_run(model)
    return ExportedModel(to_onnx(run.detector, run.provenance).SerializeToString(), str(model))


def evaluate(
    model: str | Path,
    dataset: str | None = None,
    *,
    position: str | None = None,
    mode: Literal["window", "stream"] = "window",
    rotate: bool = False,
    budget: float | None = None,
) -> dict[str, Any]:
    """Score a model. The result is what `falldl test --json` prints.

    Args:
        model: A run folder, an `.onnx` file, or `builtin`.
        dataset: By default a run's own test split.
        position: By default the one it was trained on, if the dataset has it.
        mode: One window for each trial, or whole recordings through the streaming detector.
        rotate: Turn each recording by a random rotation first.
        budget: False alarms per hour; sets the threshold on a run's validation recordings.
    """
    if mode not in ("window", "stream"):
        raise FalldlError(f"The mode {mode!r} is neither window nor stream.")
    recordings: Iterable[Recording] = ()
    if is_run(model):
        from falldl.training.folds import recordings_of
        from falldl.training.run import open_run

        run = open_run(model)
        scorer: Scorer = run.detector
        provenance = run.provenance
        if budget is not None:
            scorer.threshold = events.threshold_for_budget(scorer, recordings_of(run.fold().validation), budget)
    elif dataset is None or budget is not None:
        ExportedModel.load(model)
        need = "validation data for --budget. Give its run folder" if dataset else "test split. Add --dataset NAME"
        raise FalldlError(f"{model} is an exported model, and has no {need}.")
    else:
        scorer = exported = ExportedModel.load(model)
        provenance = exported.provenance
    if dataset is not None:
        recordings, about = other_dataset(dataset, position, provenance)
        windows = None
    else:
        windows = run.fold().test
        windows = windows[np.isin(windows.info.position, as_names(position))] if position else windows
        if not len(windows):
            raise FalldlError(f"{model} has no test windows{' at that position' * bool(position)}. Add --dataset NAME.")
        recordings = recordings_of(windows)
        about = {
            "dataset": "+".join(np.unique(windows.info.dataset)),
            "position": "+".join(np.unique(windows.info.position)),
        }
        about["caveats"] = list(provenance.get("caveats", []))
    recordings = rotated(recordings) if rotate else recordings
    if mode == "stream":
        scores = stream_scores(scorer, recordings, about)
    else:
        scores = window_scores(scorer, cut_windows(recordings, scorer.spec) if rotate or windows is None else windows)
    return scores | {"threshold": scorer.threshold, "mode": mode} | about


def other_dataset(
    name: str, position: str | None, provenance: dict[str, Any]
) -> tuple[Iterable[Recording], dict[str, Any]]:
    dataset, trained_at = load_dataset(name), provenance.get("positions", [])
    positions = choose_positions(as_names(position) or [p for p in trained_at if p in dataset.positions], [dataset])
    people = {person_name(dataset.name, entry["subject"]) for entry in dataset.index if entry["subject"]}
    seen = people & set(provenance.get("people_seen", []))
    caveats = [SIMULATED] * (dataset.name == "simulated")
    if seen or dataset.name in provenance.get("datasets", []):
        who = f"{len(seen)} of these {len(people)} subjects" if seen else "this dataset"
        caveats.append(f"the model was trained on {who}, so the scores flatter it")
    if not set(positions) <= set(trained_at):
        caveats.append(
            f"the model was trained at the {' and '.join(trained_at)}, and is tested at the {' and '.join(positions)}"
        )
    total = sum(entry["position"] in positions for entry in dataset.index)
    about = {"dataset": dataset.name, "position": "+".join(positions), "caveats": caveats}
    return track(dataset.recordings(positions), "Testing", total), about


def rotated(recordings: Iterable[Recording]) -> Iterable[Recording]:
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng(0)
    return (replace(r, samples=r.samples @ Rotation.random(rng=rng).as_matrix()) for r in recordings)


def stream_scores(model: Scorer, recordings: Iterable[Recording], about: dict[str, Any]) -> dict[str, Any]:
    replays = [events.replay(model, recording) for recording in recordings]
    if not replays:
        raise FalldlError("No recording lies wholly in the test split, so there is no stream. Add --dataset NAME.")
    if any(name in READERS and READERS[name].snippets for name in about["dataset"].split("+")):
        about["caveats"].append("these recordings were cut around peaks, so false alarms per hour are overstated")
    return events.event_scores(model, replays, model.threshold) | {"curve": events.curve(model, replays)}
