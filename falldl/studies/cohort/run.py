"""Running a detector over many files. Each file's result is stored as it comes, so the same command resumes."""

import hashlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from datetime import datetime, time
from functools import partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.console import note, progress
from falldl.common.errors import FalldlError, first_line
from falldl.common.files import check_format, digest, read_json, working_in, write_csv, write_json, write_text
from falldl.common.processes import Failure, check_jobs, in_processes
from falldl.common.version import __version__
from falldl.datasets.source import fingerprint
from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile
from falldl.loading import at_threshold
from falldl.reports.cohort import write_report
from falldl.runtime.detection import Detection, Event, confirmed
from falldl.runtime.model import ExportedModel, Scorer
from falldl.studies.cohort.finding import find_recordings, why_unreachable
from falldl.studies.cohort.folder import FINISHED, MARKER, OUTPUTS, default_folder, resolved
from falldl.studies.cohort.next_round import next_round
from falldl.studies.cohort.overview import AFTER_S, BEFORE_S, Overview
from falldl.studies.cohort.store import Result, Store

FORMAT_VERSION = 1
EVENT_COLUMNS = ("file", "time", "time_s", "score", "after")
FILE_COLUMNS = ("start", "hours", "hours_worn", "alarms", "gaps", "gap_seconds", "lost_samples", "rate_hz")
MAX_SIGNALS = 3000  # on the page, about 10 kB each
OWN_PEAK_S = (-0.1, 0.1)
RESULT_VERSION = 2  # of a file's stored result
MODELS: dict[str, Scorer] = {}  # of this process
Tell = Callable[[list[Event]], None]  # takes each file's events as soon as they are known


@dataclass(frozen=True)
class Detector:
    """All that decides a file's result, beside the file."""

    model: str
    threshold: float | None
    hints: Hints

    def load(self) -> Scorer:
        return at_threshold(self.model, self.threshold)


def run_cohort(
    paths: list[Path],
    out: Path | None,
    detector: Detector,
    jobs: int,
    confirm: bool,
    tell: Tell | None = None,
    position: str | None = None,
) -> dict[str, Any]:
    check_jobs(jobs)
    model = detector.load()
    files, ignored = find_recordings(paths)
    out = out or default_folder(paths, files)
    settings = asdict(detector) | {"threshold": model.threshold, "model_hash": model_hash(detector, model)}
    with working_in(out, [MARKER], [*OUTPUTS, FINISHED]):
        if (out / MARKER).exists():
            check_format(read_json(out / MARKER).get("format_version"), FORMAT_VERSION, out / MARKER)
        write_json(
            out / MARKER,
            {"format_version": FORMAT_VERSION, "falldl": __version__, "inputs": resolved(paths)} | settings,
        )
        store = Store(out / FINISHED, digest([settings | {"model": None}, __version__, RESULT_VERSION]))
        results = collect(files, store, detector, jobs, tell or (lambda events: None))
        for result in results if confirm else ():
            result["events"] = confirmed(result["events"])
        events = [event for result in results for event in named_events(result["file"], result)]
        rows = [*map(file_row, results)]
        write_events(out / "events.csv", events)
        write_csv(out / "files.csv", rows)
        add_signals(results, store)
        about = {"model": detector.model, "threshold": model.threshold, "rate_hz": model.spec.rate_hz}
        about |= {"confirm": confirm, "before_s": BEFORE_S, "after_s": AFTER_S}
        read = [result["file"] for result in results if not result["error"]]
        about |= next_round(read, detector.model, detector.hints, position) if events else {"subjects": {}}
        write_report(out / "report.html", results, about, ignored)
    failed = [row["file"] for row in rows if row["error"]]
    return {"out": str(out), "events": events, "files": rows, "failed": failed, "ignored": [*map(str, ignored)]}


def model_hash(detector: Detector, model: Scorer) -> str:
    if isinstance(model, ExportedModel):
        return hashlib.sha256(model.content).hexdigest()[:16]
    path = Path(detector.model).expanduser()
    return fingerprint([path / "run.json", path / "weights.npz"] if path.is_dir() else [path])


def collect(files: list[Path], store: Store, detector: Detector, jobs: int, tell: Tell) -> list[Result]:
    unreachable = {number: failure(reason) for number, file in enumerate(files) if (reason := why_unreachable(file))}
    # Before reading, so that a file that grows meanwhile is read again.
    keys = {number: store.key(file) for number, file in enumerate(files) if number not in unreachable}
    results = {number: result for number, key in keys.items() if (result := store.get(files[number], key))}
    if results:
        note(f"{len(results)} of {len(files)} files are done already.")
    for number, result in results.items():
        tell(named_events(str(files[number]), result))
    results |= unreachable
    waiting = {number: file for number, file in enumerate(files) if number not in results}
    # Even one job has a process of its own, so that a file that crashes a parser stops nothing else.
    finished = in_processes(partial(examine, detector), waiting, jobs)
    with progress("Files", len(waiting)) as advance, closing(finished):
        for number, result in finished:
            results[number] = failure(result.reason) if isinstance(result, Failure) else result
            if not results[number]["error"]:  # a failure is tried again, since its cause may have passed
                store.put(files[number], keys[number], result)
            tell(named_events(str(files[number]), results[number]))
            advance()
    return [results[number] | {"file": str(file)} for number, file in enumerate(files)]


def named_events(file: str, result: Result) -> list[Event]:
    return [{key: ({"file": file} | event)[key] for key in EVENT_COLUMNS} for event in result["events"]]


def add_signals(results: list[Result], store: Store) -> None:
    """Give the alarms with the highest scores their signals."""
    ranked = [(event, result["file"]) for result in results for event in result["events"]]
    best = sorted(ranked, key=lambda pair: -pair[0]["score"])[:MAX_SIGNALS]
    for file, pairs in groupby(sorted(best, key=itemgetter(1)), itemgetter(1)):
        signals = store.signals(Path(file))
        for event, _ in pairs:
            event["signal"] = signals[event["time_s"]]


def examine(detector: Detector, path: Path) -> Result:
    try:
        key = digest([detector.model, detector.threshold])
        if key not in MODELS:
            MODELS[key] = detector.load()
        overview, file = (
            Overview(MODELS[key].spec),
            SensorFile.for_model(path, detector.hints, MODELS[key].spec.has_gyro),
        )
        detection = Detection(file, MODELS[key], overview)
        for _ in detection:
            pass
    except FalldlError as error:
        return failure(str(error).removeprefix(f"{path}: "))
    except Exception as error:  # whatever one file does, the others are still read
        return failure(f"it could not be read ({type(error).__name__}: {first_line(error)})")
    result, dial = detection.result(), partial(on_the_dial, file)
    for event, stream_s in zip(result["events"], detection.events):
        signal = overview.excerpts[stream_s]
        event |= {"signal": signal, "peak_g": peak_in(signal, MODELS[key]), "dial_s": float(dial(event["time_s"]))}
        event["id"] = digest([round(event["time_s"], 2), event["time"], signal])  # wherever the file may move
    known = {"start": detection.time_at(0), "repairs": result["repairs"] + detection.doubts(), "error": None}
    summary = overview.summary(result["seconds"], dial, detection.true)
    timeline = summary["timeline"]
    span_s = timeline["bin_s"] * max((len(levels) for _, levels in timeline["days"]), default=0)
    timeline["clock"] = [detection.time_at(round(span_s * eighth / 8)) or "" for eighth in range(9)]
    return result | known | summary


def on_the_dial(file: SensorFile, seconds: Any) -> Any:
    """Give what the wall clock showed, in seconds since the first midnight. It is asked once for each minute."""
    if not (start := file.time_at(0)):
        return seconds
    midnight = datetime.combine(start, time())

    def lead_at(time_s: float) -> float:
        return ((file.time_at(time_s) or start).replace(tzinfo=None) - midnight).total_seconds() - time_s

    minutes, minute = np.unique(np.ravel(seconds) // 60, return_inverse=True)
    return seconds + np.array([lead_at(60.0 * one) for one in minutes])[minute].reshape(np.shape(seconds))


def peak_in(signal: list[list[int | None]], model: Scorer) -> float | None:
    """Give an alarm's own peak, and not that of a neighbour in the same excerpt."""
    first_s, last_s = OWN_PEAK_S if model.trigger.kind == "peak" else (-model.spec.before / model.spec.rate_hz, 1.5)
    times = np.linspace(-BEFORE_S, AFTER_S, len(signal[0]))
    sizes = np.linalg.norm(np.array(signal, float), axis=0)[(times >= first_s) & (times <= last_s)] / 100
    return float(np.nanmax(sizes)) if np.isfinite(sizes).any() else None


def failure(reason: str) -> Result:
    return {"error": reason, "events": []}


def file_row(result: Result) -> dict[str, Any]:
    known: Result = {}
    if not result["error"]:
        known = result | {"hours": result["seconds"] / 3600, "alarms": len(result["events"])}
    numbers = {key: known.get(key) for key in FILE_COLUMNS}
    numbers |= {key: round(value, 6) for key, value in numbers.items() if isinstance(value, float)}
    words = {"repairs": "; ".join(known.get("repairs", [])), "read_as": known.get("inferred"), "error": result["error"]}
    return {"file": result["file"]} | numbers | words


def write_events(path: Path, events: list[dict[str, Any]]) -> None:
    rows = [event | {"time_s": round(event["time_s"], 3), "score": round(event["score"], 6)} for event in events]
    if rows:
        write_csv(path, rows)
    else:
        write_text(path, ",".join(EVENT_COLUMNS) + "\r\n")
