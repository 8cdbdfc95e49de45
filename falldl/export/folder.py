"""The export folder: ONNX files, C sources, a LiteRT file or a web page on request, and export.json."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
import onnx

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.export.record import FILE_NAMES, LITERT_FILE, write_folder
from falldl.export.reexport import reexported
from falldl.export.web.builder import to_web
from falldl.firmware.host import agreement, parity
from falldl.firmware.sources import generate, simulated_windows
from falldl.graphs.probing import float_layers, int8_share
from falldl.graphs.reading import is_int8
from falldl.litert.interpreter import INSTALL, LiteModel, has_litert
from falldl.litert.writer import to_litert
from falldl.loading import Model, load_run
from falldl.runtime.model import BUILTIN, BUILTINS, ExportedModel, is_exported
from falldl.signals.trigger import format_version

FORMATS = ("onnx", "c", "tflite", "web")
LITERT_AGREEMENT = 0.995
SIMULATED_SUBJECTS = 12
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
) -> dict[str, Any]:
    """Write a model's ONNX files, and another format if asked. Returns what export.json holds.

    Args:
        model: A run folder, a network of `build_model` or its `.ckpt`, an `.onnx` file, or a built-in model.
        out: The export folder.
        format: `c` adds C99 sources under `c/`, `tflite` adds `model.tflite`, and `web` a module and a page in `web/`.
        max_drop: The most that int8 may lose in G. Past it the result has `passed: False`.
        prefix: What the C symbols and files start with.
        sensor_hz: Adds to the C an entry for int16 samples at this rate.
        threshold: Stored in every file, and used by every check, in place of the model's own.
        fixed_batch: Makes the ONNX files take exactly one window.
    """
    if format not in FORMATS or not -1 <= max_drop <= 1:
        raise FalldlError("The format is onnx, c, tflite or web, and --max-drop is a fraction such as 0.005.")
    if sensor_hz is not None and format != "c":
        raise FalldlError("--sensor-hz adds a resampler to C sources. Add --format c.")
    result: dict[str, Any] = {"format_version": None, "torch": None, "fp32": None, "int8": None}
    folder, windows = Path(out).expanduser(), None
    if is_exported(model):
        exported = {
            kind: reexported(one, threshold, fixed_batch) for kind, one in stored_forms(str(model), folder).items()
        }
    else:
        from falldl.export.conversion import compare, convert

        run = load_run(model)
        fold = run.fold()
        part = next(name for name in ("test", "validation", "train") if len(getattr(fold, name)))
        exported = {kind: reexported(one, threshold, fixed_batch) for kind, one in convert(run, fold).items()}
        result |= {"checked_on": part, **compare(run, exported, getattr(fold, part), max_drop)}
        windows = getattr(fold, part).x
    stated = next(iter(exported.values()))
    smallest = exported.get("int8", stated)
    graph = onnx.load_from_string(smallest.content)
    result |= {"macs": stated.metadata.macs, "int8_share": int8_share(graph), "float_layers": float_layers(graph)}
    result["format_version"] = format_version(stated.spec, stated.trigger)
    result |= {"threshold": stated.threshold, "provenance": stated.provenance.stored()}
    files = {FILE_NAMES[kind]: one.content for kind, one in exported.items()}
    if format != "onnx":
        windows = simulated_windows(smallest.spec, SIMULATED_SUBJECTS) if windows is None else windows
        if format == "c":
            more, check = to_c(smallest, prefix, sensor_hz, windows)
        else:
            more, check = (to_web if format == "web" else to_tflite)(smallest, windows)
        result[format] = check | {"checked_on": result.get("checked_on", "simulated")}
        files |= more
    return write_folder(folder, files, result)


def stored_forms(name: str, folder: Path) -> dict[str, ExportedModel]:
    """Load an exported model, with its other form if it is built in or its folder is being written anew."""
    given, others = ExportedModel.load(name), []
    if name in BUILTINS:
        others = [BUILTIN.with_name(f"{name}.float.onnx")]
    elif Path(name).expanduser().resolve() in [(folder / file).resolve() for file in FILE_NAMES.values()]:
        others = [folder / file for file in FILE_NAMES.values()]
    forms = [ExportedModel.load(path) for path in others if path.is_file()]
    forms = [*(form for form in forms if form.metadata == given.metadata), given]
    return {"int8" if is_int8(onnx.load_from_string(form.content)) else "fp32": form for form in forms}


def to_c(model: ExportedModel, prefix: str, sensor_hz: float | None, windows: np.ndarray) -> Checked:
    """Give the C files, and how they compare with ONNX Runtime."""
    sources = generate(model, prefix, sensor_hz)
    if sensor_hz and sensor_hz < model.spec.rate_hz / 2:
        warn(f"{sensor_hz:g} Hz is far below the model's {model.spec.rate_hz:g} Hz, so impacts may be missed")
    files = {f"c/{name}": text.encode() for name, text in sources.files.items()}
    return files, {"arena_bytes": sources.arena_bytes, "sensor_hz": sensor_hz} | parity(sources, model, windows)


def to_tflite(model: ExportedModel, windows: np.ndarray) -> Checked:
    files = {LITERT_FILE: to_litert(model)}
    if not has_litert():
        warn(f"LiteRT is not installed ({INSTALL}), so {LITERT_FILE} was not compared with ONNX Runtime")
        return files, {"passed": None}
    scores = LiteModel(files[LITERT_FILE]).score(windows)
    return files, {"windows": len(windows)} | agreement(scores, model, windows, LITERT_AGREEMENT)
