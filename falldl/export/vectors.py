"""Test vectors as plain files: samples in, and the scores and alarms that a port in any language should give."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.files import to_json
from falldl.datasets.labelling.sessions import Signal, read_samples
from falldl.datasets.simulator import RATE_HZ, simulate
from falldl.export.trials import MOUNTINGS, Trials, turned
from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile
from falldl.runtime.model import ExportedModel
from falldl.runtime.stream import Scanner, Stream, score_peaks
from falldl.signals.gaps import fill_gaps
from falldl.signals.resample import resample

FOLDER = "vectors"
COLUMNS = ("x (g)", "y (g)", "z (g)", "gyro x (rad/s)", "gyro y (rad/s)", "gyro z (rad/s)")
ADLS = ("walk", "jump", "stumble")
DECIMALS, TOLERANCE, LONGEST_S, MOST_WINDOWS = 5, 0.05, 600, 4
README = """Test vectors for this export. They are {origin}.

For each NAME in vectors.json:

  NAME.samples.csv   What the sensor gives, at {rate_hz:g} Hz.
  NAME.expected.csv  A row for each window that the trigger hands to the model: its sample at the model's
                     {model_hz:g} Hz, counted from 0, its time, its score, and 1 if it raises an alarm.
  NAME.windows.csv   The first of those windows as the model takes them, without a header: the score, and then
                     {channels} x {length} values, channel after channel. Check these first: they need no resampler
                     and no trigger.

Start afresh for each NAME. After its last sample, repeat that sample until the waiting windows are scored.
A score of {threshold:.8g} or more is an alarm, unless it follows another within {quiet_s:g} s.

The scores are ONNX Runtime's, of {file}. Integer kernels round differently, so allow {tolerance:g}.
Alarms should be the same, except where a score is that near the threshold.
"""


def vector_files(
    model: ExportedModel, file: str, sensor_hz: float | None, own: Sequence[str | Path]
) -> dict[str, bytes]:
    rate_hz, spec = sensor_hz or model.spec.rate_hz, model.spec
    if own:
        signals = {f"recording_{number}": read(path, model, rate_hz) for number, path in enumerate(own, 1)}
    else:
        signals = {name: resample(rows, RATE_HZ, rate_hz) for name, rows in simulated(model).items()}
    files, cases = dict[str, str](), []
    for name, rows in signals.items():
        texts, alarms = case(model, np.round(rows.astype(float), DECIMALS), rate_hz)
        files |= {f"{name}.{kind}.csv": text for kind, text in texts.items()}
        cases.append({"name": name, "alarms": alarms})
    facts = {"rate_hz": rate_hz, "model_hz": spec.rate_hz, "threshold": model.threshold, "tolerance": TOLERANCE}
    files["vectors.json"] = to_json(facts | {"simulated": not own, "cases": cases}) + "\n"
    origin = "recordings of a person: check that you may pass them on" if own else "simulated, and of nobody"
    sizes = {"channels": spec.shape[0], "length": spec.shape[1], "quiet_s": model.trigger.quiet_s(spec)}
    files["README.txt"] = README.format(origin=origin, file=file, **facts, **sizes)
    return {f"{FOLDER}/{name}": text.encode() for name, text in files.items()}


def simulated(model: ExportedModel) -> dict[str, np.ndarray]:
    """Take three ADLs and the two clearest falls, mounted as the model knows falls best."""
    trials, recordings = Trials.simulated(model, subjects=1), list(simulate(1, repeats=1))
    falls = trials.windows[trials.windows.is_fall]
    scores = np.array([model.score(turned(falls, turn)) for turn in MOUNTINGS])
    best = int(metrics.alarms(scores, model.threshold).sum(1).argmax())
    names = [*falls.info.activity[np.argsort(-scores[best])[:2]], *ADLS]
    chosen = (one.turned(MOUNTINGS[best]) for one in recordings if one.activity.name in names)
    return {one.activity.name: one.rows(model.spec.has_gyro) for one in chosen}


def read(path: str | Path, model: ExportedModel, rate_hz: float) -> np.ndarray:
    file = SensorFile.for_model(Path(path).expanduser(), Hints(), model.spec.has_gyro)
    samples, times, length_s = read_samples(file, None)
    if length_s > LONGEST_S:
        raise FalldlError(f"{path} lasts over {LONGEST_S} s, which is the limit for --vectors. Give an excerpt.")
    on_a_grid = Signal(samples, times, file.rate_hz, []).samples
    return resample(fill_gaps(on_a_grid, file.rate_hz), file.rate_hz, rate_hz)


def case(model: ExportedModel, rows: np.ndarray, rate_hz: float) -> tuple[dict[str, str], list[dict[str, float]]]:
    """Give one signal's files, and its alarms."""
    scanner, stream = Scanner(model.spec, model.trigger, rate_hz), Stream(model, rate_hz)
    peaks, alarms = scanner.push(rows) + scanner.flush(), stream.push(rows) + stream.flush()
    scored, raised = score_peaks(model, peaks), {alarm.time_s for alarm in alarms}
    expected = ((round(time_s * model.spec.rate_hz), time_s, score, time_s in raised) for time_s, score in scored)
    windows = ((score, *window.ravel()) for (_, window), (_, score) in zip(peaks[:MOST_WINDOWS], scored))
    files = {
        "samples": table(
            np.column_stack([np.arange(len(rows)) / rate_hz, rows]), "time (s)", *COLUMNS[: rows.shape[1]]
        ),
        "expected": table(expected, "sample", "time_s", "score", "alarm"),
        "windows": table(windows),
    }
    return files, [alarm._asdict() for alarm in alarms]


def table(rows: Iterable[Iterable[float]], *header: str) -> str:
    lines = [header] * bool(header) + [tuple(f"{value:.9g}" for value in row) for row in rows]
    return "".join(f"{','.join(line)}\n" for line in lines)
