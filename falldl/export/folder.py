"""The export folder: ONNX files, C sources, a LiteRT file or a web page on request, and export.json."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
import onnx

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.export.record import FILE_NAMES, LITERT_FILE, write_folder
from falldl.export.source import from_file, from_run
from falldl.export.trials import measure
from falldl.export.vectors import vector_files
from falldl.export.web.builder import to_web
from falldl.firmware.compiler import compile_graph
from falldl.firmware.cost import Cost
from falldl.firmware.host import agreement, parity
from falldl.firmware.sources import generate
from falldl.graphs.graph import Unsupported
from falldl.graphs.probing import float_layers, int8_share
from falldl.litert.file import read_properties
from falldl.litert.integer import as_scores_of, to_integer_litert
from falldl.litert.interpreter import INSTALL, LiteModel, has_litert
from falldl.litert.writer import to_litert
from falldl.loading import Model, load_run
from falldl.runtime.model import ExportedModel, Metadata, is_exported
from falldl.signals.trigger import format_version

FORMATS = ("onnx", "c", "tflite", "web")
LITERT_AGREEMENT = 0.995
Checked = tuple[dict[str, bytes], dict[str, Any]]  # files, and what their check found


def load_exported(model: Model) -> ExportedModel:
    """Load a model as ONNX. A run is converted in memory, to int8 if it is a network."""
    if is_exported(model):
        return ExportedModel.load(str(model))
    from falldl.export.conversion import convert

    run = load_run(model)
    exported = convert(run, run.fold())
    return exported.get("int8", exported["fp32"])


def export_model(
    model: Model,
    out: str | Path,
    *,
    format: Literal["onnx", "c", "tflite", "web"] = "onnx",
    max_drop: float = 0.005,
    prefix: str = "falldl",
    sensor_hz: float | None = None,
    threshold: float | None = None,
    fixed_batch: bool = False,
    integer: bool = False,
    vectors: Sequence[str | Path] = (),
) -> dict[str, Any]:
    """Write a model's ONNX files, its datasheet and test vectors, and another format if asked.

    Args:
        model: A run folder, a network of `build_model` or its `.ckpt`, an `.onnx` file, or a built-in model.
        out: The export folder.
        format: `c` adds C99 sources under `c/`, `tflite` adds `model.tflite`, and `web` a module and a page in `web/`.
        max_drop: The most that int8 may lose in G. Past it the result has `passed: False`.
        prefix: What the C symbols and files start with.
        sensor_hz: Adds to the C an entry for int16 samples at this rate.
        threshold: Stored in every file, and used by every check, in place of the model's own.
        fixed_batch: Makes the ONNX files take exactly one window.
        integer: Makes `model.tflite` int8 from its input to its output, for an NPU.
        vectors: Your own recordings, to make the test vectors of in place of simulated ones.

    Returns:
        What export.json holds. Check its `passed`.

    Raises:
        FalldlError: If the format cannot hold one of the model's layers. Nothing is written then.

    Examples:
        >>> falldl.export_model("builtin", "firmware", format="c", sensor_hz=104)["passed"]
        True
    """
    check_arguments(format, max_drop, sensor_hz, integer)
    folder = Path(out).expanduser()
    if is_exported(model):
        source = from_file(str(model), folder, threshold, fixed_batch)
    else:
        source = from_run(model, threshold, fixed_batch, max_drop)
    smallest, result = source.forms[source.smallest], source.result
    graph = onnx.load_from_string(smallest.content)
    result |= {"macs": smallest.metadata.macs, "int8_share": int8_share(graph), "float_layers": float_layers(graph)}
    result["format_version"] = format_version(smallest.spec, smallest.trigger)
    result |= {"threshold": smallest.threshold, "provenance": smallest.provenance.stored()}
    files = {FILE_NAMES[kind]: one.content for kind, one in source.forms.items()}
    if format != "onnx":
        if format == "c":
            more, check = to_c(smallest, prefix, sensor_hz, source.windows)
        elif format == "web":
            more, check = to_web(smallest, source.windows)
        else:
            more, check = to_tflite(smallest, source.windows, source.calibration if integer else None)
        result[format] = check | {"checked_on": result.get("checked_on", "simulated")}
        files |= more
    own = [vectors] if isinstance(vectors, str | Path) else vectors
    files |= vector_files(smallest, FILE_NAMES[source.smallest], sensor_hz, own)
    result["datasheet"] |= measure(smallest, source.tested, source.choosing, sensor_hz)
    result["datasheet"]["arena_bytes"] = arena_bytes(graph)
    return write_folder(folder, files, result, smallest.metadata)


def check_arguments(format: str, max_drop: float, sensor_hz: float | None, integer: bool) -> None:
    if format not in FORMATS or not -1 <= max_drop <= 1:
        raise FalldlError("The format is onnx, c, tflite or web, and --max-drop is a fraction such as 0.005.")
    if sensor_hz is not None and format != "c":
        raise FalldlError("--sensor-hz adds a resampler to C sources. Add --format c.")
    if integer and format != "tflite":
        raise FalldlError("--integer is a form of the LiteRT file. Add --format tflite.")


def to_c(model: ExportedModel, prefix: str, sensor_hz: float | None, windows: np.ndarray) -> Checked:
    """Give the C files, and how they compare with ONNX Runtime."""
    sources = generate(model, prefix, sensor_hz)
    if sensor_hz and sensor_hz < model.spec.rate_hz / 2:
        warn(f"{sensor_hz:g} Hz is far below the model's {model.spec.rate_hz:g} Hz, so impacts may be missed")
    files = {f"c/{name}": text.encode() for name, text in sources.files.items()}
    check = {"arena_bytes": sources.arena_bytes, "sensor_hz": sensor_hz, "cortex_m4": on_a_cortex_m4(model, sensor_hz)}
    return files, check | parity(sources, model, windows)


def on_a_cortex_m4(model: ExportedModel, sensor_hz: float | None) -> dict[str, int] | None:
    """None without Arm's tools, or for a model too large for the board."""
    with suppress(FalldlError):
        cost = Cost.measure(model, "cortex-m4", sensor_hz).report()
        return {key: cost[key] for key in ("flash_bytes", "ram_bytes", "instructions")}
    return None


def arena_bytes(graph: onnx.ModelProto) -> int | None:
    with suppress(Unsupported, FalldlError):
        return compile_graph(graph).plan_arena()
    return None


def to_tflite(model: ExportedModel, windows: np.ndarray, calibration: np.ndarray | None) -> Checked:
    """With windows to calibrate on, the file is in integers alone."""
    content = to_litert(model) if calibration is None else to_integer_litert(model, calibration)
    stated = Metadata.from_properties(read_properties(content), LITERT_FILE).threshold
    files, check = {LITERT_FILE: content}, {"integer": None if calibration is None else {"threshold": stated}}
    if stated != model.threshold:
        warn(f"int8 cannot hold {model.threshold:g}, so the scores of {LITERT_FILE} are moved to alarm from {stated:g}")
    if not has_litert():
        warn(f"LiteRT is not installed ({INSTALL}), so {LITERT_FILE} was not compared with ONNX Runtime")
        return files, check | {"passed": None}
    scores = LiteModel(content).score(windows)
    scores = scores if calibration is None else as_scores_of(model, scores, stated)
    return files, check | {"windows": len(windows)} | agreement(scores, model, windows, LITERT_AGREEMENT)
