"""The export folder: ONNX files, C sources on request, and export.json."""

from pathlib import Path
from typing import Any, Literal

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.common.files import digest, read_json, working_in, write_bytes, write_json
from falldl.datasets.windows import Windows
from falldl.loading import Model, is_exported, load_run
from falldl.runtime.model import FORMAT_VERSION, ExportedModel

MANIFEST, UNFINISHED = "export.json", ".exporting"
FILE_NAMES = {"fp32": "model.onnx", "int8": "model.int8.onnx"}
SIMULATED_SUBJECTS = 12


def load_exported(model: str | Path) -> ExportedModel:
    """Load a model as ONNX. A run is converted in memory, to int8 if it is a network."""
    if is_exported(model):
        return ExportedModel.load(model)
    from falldl.export.conversion import convert

    run = load_run(model)
    exported = convert(run, run.fold())
    return exported.get("int8", exported["fp32"])


def export_model(
    model: Model,
    out: str | Path,
    *,
    format: Literal["onnx", "c"] = "onnx",
    max_drop: float = 0.005,
    prefix: str = "falldl",
    sensor_hz: float | None = None,
) -> dict[str, Any]:
    """Write a model's ONNX files, and its C sources if asked. Returns what export.json holds.

    Args:
        model: A run folder, or a network of `build_model` or its `.ckpt`; for C also an int8 `.onnx` file
            or a built-in model.
        out: The export folder.
        format: `c` adds C99 sources under `c/`.
        max_drop: The most that int8 may lose in G. Past it the result has `passed: False`.
        prefix: What the C symbols and files start with.
        sensor_hz: Adds to the C an entry for int16 samples at this rate.
    """
    if format not in ("onnx", "c") or not -1 <= max_drop <= 1:
        raise FalldlError("The format is onnx or c, and --max-drop is a fraction such as 0.005.")
    if sensor_hz is not None and format != "c":
        raise FalldlError("--sensor-hz adds a resampler to C sources. Add --format c.")
    result: dict[str, Any] = {"format_version": FORMAT_VERSION, "torch": None, "fp32": None, "int8": None}
    windows = None
    if not is_exported(model):
        from falldl.export.conversion import compare, convert

        run = load_run(model)
        fold = run.fold()
        part = next(name for name in ("test", "validation", "train") if len(getattr(fold, name)))
        exported, windows = convert(run, fold), getattr(fold, part)
        result |= {"checked_on": part, **compare(run, exported, windows, max_drop), "provenance": run.provenance}
    else:
        given = ExportedModel.load(str(model))
        exported = {"int8" if b"QuantizeLinear" in given.content else "fp32": given}
        result |= {"provenance": given.provenance}
    files = {FILE_NAMES[kind]: one.content for kind, one in exported.items()}
    if format == "c":
        if "int8" not in exported:
            raise FalldlError(f"C is compiled from an int8 graph, and {model} has none. Export a network's run folder.")
        sources, result["c"] = to_c(exported["int8"], prefix, sensor_hz, windows)
        result["c"]["checked_on"] = result.get("checked_on", "simulated")
        files |= sources
    return write_folder(Path(out).expanduser(), files, result)


def to_c(
    model: ExportedModel, prefix: str, sensor_hz: float | None, windows: Windows | None
) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Give the C files, and how they compare with ONNX Runtime. A model without data gets simulated windows."""
    from falldl.firmware.host import parity
    from falldl.firmware.sources import generate, simulated_windows

    sources = generate(model, prefix, sensor_hz)
    if sensor_hz and sensor_hz < model.spec.rate_hz / 2:
        warn(f"{sensor_hz:g} Hz is far below the model's {model.spec.rate_hz:g} Hz, so impacts may be missed")
    found = parity(sources, model, simulated_windows(model.spec, SIMULATED_SUBJECTS) if windows is None else windows.x)
    files = {f"c/{name}": text.encode() for name, text in sources.files.items()}
    return files, {"arena_bytes": sources.arena_bytes, "sensor_hz": sensor_hz} | found


def outcome(result: dict[str, Any]) -> bool | None:
    """False if any check of the folder's files failed, and None if its C could not be compared."""
    if result.get("drop", 0) > result.get("max_drop", 0):
        return False
    return result["c"].get("passed") if "c" in result else True


def merged(earlier: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
    """Add to a model's earlier checks. C that failed is cleared only by a comparison that is no easier."""
    both = result | earlier | {key: value for key, value in result.items() if value is not None}
    before, now = earlier.get("c", {}), result.get("c", {})
    easier = now.get("passed") is None or now["checked_on"] == "simulated" != before.get("checked_on")
    if before.get("passed") is False and easier:
        both["c"] = before | {key: now[key] for key in ("arena_bytes", "sensor_hz") if key in now}
    return both


def is_the_users(path: Path) -> bool:
    """Whether a build file was written by hand: their names are common, and an export must not cost anyone theirs."""
    from falldl.firmware.sources import PROJECT_FILES, SIGNATURE

    return any(map(path.match, PROJECT_FILES)) and path.is_file() and SIGNATURE.encode() not in path.read_bytes()


def write_folder(folder: Path, files: dict[str, bytes], result: dict[str, Any]) -> dict[str, Any]:
    """Write an export, leaving no ONNX file of another model beside it. Checks of the same model stay on record."""
    with working_in(folder, (MANIFEST, UNFINISHED), [*files, *FILE_NAMES.values()]):
        earlier = read_json(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
        present = {name: (folder / name).read_bytes() for name in FILE_NAMES.values() if (folder / name).exists()}
        matches = [files[name] == present[name] for name in present.keys() & files.keys()]
        for name in [name for name in files if name.startswith("c/") and is_the_users(folder / name)]:
            warn(f"{folder / name} was not written by falldl, and was left as it is")
            del files[name]
        write_json(folder / UNFINISHED, {})
        for name, content in files.items():
            write_bytes(folder / name, content)
        same_origin = digest(earlier.get("provenance")) == digest(result["provenance"])
        if matches and all(matches) and same_origin:
            result = merged(earlier, result)
        else:
            for name in present.keys() - files.keys():
                (folder / name).unlink()
            if kept := [name for name in earlier.get("bytes", {}) if name.startswith("c/") and name not in files]:
                warn(f"{folder / kept[0]} is of an earlier model, and was left as it is")
        result |= {"passed": outcome(result), "bytes": {name: len(content) for name, content in files.items()}}
        write_json(folder / MANIFEST, result)
        (folder / UNFINISHED).unlink()
    return result
