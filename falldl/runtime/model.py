"""An exported model, and the metadata that makes one file enough to run it."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from falldl import metrics
from falldl.common.errors import FalldlError, first_line
from falldl.common.files import check_format, to_json
from falldl.common.results import Table
from falldl.datasets.windows import Windows
from falldl.runtime.provenance import Provenance, united
from falldl.signals.trigger import Trigger, format_version
from falldl.signals.windows import WindowSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 2  # the newest that is read; a model is written in the oldest that holds it
BUILTIN = Path(__file__).with_name("builtin.onnx")
BUILTINS = {"builtin": ("waist", "chest", "neck", "thigh", "pocket"), "builtin-wrist": ("wrist",)}
INPUT, OUTPUT = "window", "score"
SCORING_BATCH = 128
MAX_MODEL_BYTES = 1 << 30
LITERT_MARK, EXTERNAL_MARK = b"TFL3", b"\n\x08location\x12"


@cache
def load_onnxruntime() -> ModuleType:
    """Import ONNX Runtime with its telemetry off, unless the user has set the variable to 0."""
    wanted = os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1") == "0"
    import onnxruntime

    if not wanted:
        onnxruntime.disable_telemetry_events()  # Windows does not read the variable
    return onnxruntime


def open_session(content: bytes) -> Any:
    onnxruntime = load_onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 4
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def builtin_for(position: str) -> str:
    """Name the built-in model for a sensor worn there."""
    models = {place: name for name, places in BUILTINS.items() for place in places}
    name = models.get(position.strip().lower())
    if name is None:
        raise FalldlError(
            f"No built-in model is for the position {position[:80]!r}. Choose from {', '.join(models)}, "
            "or give a --model of your own."
        )
    return name


def alike_positions(positions: Sequence[str]) -> list[str]:
    """Add the positions that a sensor at these can learn from: the trunk and the pocket go together."""
    return united(positions, *(group for group in BUILTINS.values() if set(group) & set(positions)))


def is_exported(model: object) -> bool:
    if not isinstance(model, str | Path):
        return False
    return model in BUILTINS or not (Path(model).expanduser().is_dir() or Path(model).suffix == ".ckpt")


def read_model(name: str | Path) -> bytes:
    path = BUILTIN.with_stem(str(name)) if name in BUILTINS else Path(name).expanduser()
    if not path.is_file():
        raise FalldlError(f"There is no model {name}. Give a run folder, an .onnx file, builtin or builtin-wrist.")
    if path.stat().st_size > MAX_MODEL_BYTES:
        raise FalldlError(f"{name} is larger than a model may be ({MAX_MODEL_BYTES >> 30} GiB). Check the path.")
    content = path.read_bytes()
    return with_external_weights(path) if EXTERNAL_MARK in content else content


def with_external_weights(path: Path) -> bytes:
    import onnx

    try:
        return onnx.load(path).SerializeToString()
    except Exception as error:  # onnx and protobuf share no other base
        raise FalldlError(
            f"{path} keeps its weights in an external file, which cannot be read ({first_line(error)}). "
            "Put that file beside it."
        ) from error


class Scorer(Protocol):
    """What evaluation and streaming need of a model, whether fitted or exported."""

    spec: WindowSpec
    trigger: Trigger
    threshold: float

    def score(self, windows: np.ndarray, people: np.ndarray | None = None) -> np.ndarray: ...


@dataclass(frozen=True)
class Metadata:
    spec: WindowSpec
    trigger: Trigger
    threshold: float
    macs: int
    provenance: Provenance

    def to_properties(self) -> dict[str, str]:
        values = {
            "format_version": format_version(self.spec, self.trigger),
            "window": self.spec.stored() | {"samples": self.spec.shape[1]},
            "units": "g, rad/s" if self.spec.has_gyro else "g",
            "threshold": self.threshold,
            "trigger": self.trigger.stored(),
            "macs": self.macs,
            "provenance": self.provenance.stored(),
        }
        return {f"falldl.{key}": to_json(value, None) for key, value in values.items()}

    @classmethod
    def of(cls, graph: Any) -> "Metadata":
        return cls.from_properties({entry.key: entry.value for entry in graph.metadata_props}, "the graph")

    @classmethod
    def from_properties(cls, properties: dict[str, str], where: str) -> "Metadata":
        try:
            values = {
                k.removeprefix("falldl."): json.loads(v) for k, v in properties.items() if k.startswith("falldl.")
            }
            check_format(values.get("format_version"), FORMAT_VERSION, where)
            spec = WindowSpec(**{key: value for key, value in values["window"].items() if key != "samples"})
            keys: dict[str, Any] = {key: v if key == "kind" else float(v) for key, v in values["trigger"].items()}
            trigger = Trigger(**keys)
            provenance = Provenance.read(values["provenance"])
            return cls(spec, trigger, float(values["threshold"]), int(values["macs"]), provenance)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise FalldlError(f"The metadata of {where} is damaged ({first_line(error)}). Export it again.") from error


class ExportedModel:
    """A model in ONNX Runtime, on one thread. Scoring and timing use the same session options.

    Attributes:
        spec: The windows it takes.
        threshold: The lowest score that raises an alarm.
        trigger: Which peaks of a stream it is shown.
    """

    def __init__(self, content: bytes, name: str = "the model") -> None:
        if content[4:8] == LITERT_MARK:
            raise FalldlError(f"{name} is a LiteRT file, and this needs ONNX. Give the model.int8.onnx beside it.")
        load_onnxruntime()  # so that a broken install is not taken for a damaged file
        try:
            self.session = open_session(content)
        except Exception as error:  # ONNX Runtime's errors share no other base
            raise FalldlError(
                f"{name} is truncated, damaged or not an ONNX model ({first_line(error)}). Export it again."
            ) from error
        self.content, self.name = content, name
        self.metadata = Metadata.from_properties(self.session.get_modelmeta().custom_metadata_map, name)
        self.spec, self.trigger, self.threshold = self.metadata.spec, self.metadata.trigger, self.metadata.threshold
        if [(i.name, tuple(i.shape[1:])) for i in self.session.get_inputs()] != [(INPUT, self.spec.shape)]:
            raise FalldlError(f"The input of {name} does not match its metadata ({self.spec}). Export it again.")

    def __reduce__(self) -> tuple[Any, ...]:
        """A session can be neither copied nor pickled."""
        return ExportedModel, (self.content, self.name), {"threshold": self.threshold}

    @classmethod
    def load(cls, name: str | Path) -> "ExportedModel":
        return cls(read_model(name), str(name))

    @property
    def provenance(self) -> Provenance:
        return self.metadata.provenance

    def score(self, windows: np.ndarray, people: np.ndarray | None = None) -> np.ndarray:
        """Score (n, channels, length) windows in g. Higher is more like a fall."""
        windows = self.spec.checked(windows)
        size = 1 if self.session.get_inputs()[0].shape[0] == 1 else SCORING_BATCH
        batches = (windows[start : start + size] for start in range(0, len(windows), size))
        return np.concatenate([np.empty(0, np.float32), *map(self.score_batch, batches)])

    def score_batch(self, windows: np.ndarray) -> np.ndarray:
        """Score float32 windows of the right shape, in one call of the runtime."""
        return self.session.run([OUTPUT], {INPUT: windows})[0]


def window_scores(model: Scorer, windows: Windows, score: np.ndarray | None = None) -> metrics.Scores:
    """Score a model on labelled windows, with 95 % intervals for new people, and what those rest on."""
    is_fall, person = windows.is_fall, windows.info.person
    score = model.score(windows.x, person) if score is None else score
    intervals = metrics.intervals(is_fall, metrics.alarms(score, model.threshold), person)
    intervals["auc"] = metrics.auc_interval(is_fall, score, person)
    found = metrics.scores(is_fall, score, model.threshold)
    return found | metrics.basis(is_fall, person) | {"intervals": intervals}


def predictions(model: Scorer, windows: Windows) -> Table:
    columns = ("trial", "dataset", "subject", "position", "activity")
    return Table(
        {name: info[name] for name in columns}
        | {"is_fall": int(info.is_fall), "score": score, "alarm": int(metrics.alarms(score, model.threshold))}
        for info, score in zip(windows.info, model.score(windows.x, windows.info.person).tolist())
    )


def plot_predictions(rows: Table, threshold: float) -> "Figure":
    from falldl.reports import plots

    return plots.confusion_and_roc(np.array(rows.column("is_fall"), bool), np.array(rows.column("score")), threshold)
