"""The export folder: ONNX files, C sources on request, and export.json."""

from pathlib import Path
from typing import Any, Literal

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.common.files import read_json, working_in, write_bytes, write_json
from falldl.export.loading import is_run
from falldl.runtime.model import FORMAT_VERSION, ExportedModel

MANIFEST, UNFINISHED = "export.json", ".exporting"
FILE_NAMES = {"fp32": "model.onnx", "int8": "model.int8.onnx"}


def export_model(
    model: str | Path,
    out: str | Path,
    *,
    format: Literal["onnx", "c"] = "onnx",
    max_drop: float = 0.005,
    prefix: str = "falldl",
) -> dict[str, Any]:
    """Write a model's ONNX files, and its C sources if asked. Returns what export.json holds.

    Args:
        model: A run folder; for C also an int8 `.onnx` file, or `builtin`.
        out: The export folder.
        format: `c` adds C99 sources under `c/`.
        max_drop: The most that int8 may lose in G. Past it the result has `passed: False`.
        prefix: What the C symbols and files start with.
    """
    if format not in ("onnx", "c") or not -1 <= max_drop <= 1:
        raise FalldlError("The format is onnx or c, and --max-drop is a fraction such as 0.005.")
    result: dict[str, Any] = {"format_version": FORMAT_VERSION, "torch": None, "fp32": None, "int8": None}
    windows = None
    if is_run(model):
        from falldl.export.conversion import compare, convert
        from falldl.training.run import open_run

        run = open_run(model)
        fold = run.fold()
        part = next(name for name in ("test", "validation", "train") if len(getattr(fold, name)))
        exported, windows = convert(run, fold), getattr(fold, part)
        result |= {"checked_on": part, **compare(run, exported, windows, max_drop), "provenance": run.provenance}
    else:
        given = ExportedModel.load(model)
        exported = {"int8" if b"QuantizeLinear" in given.content else "fp32": given}
        result |= {"passed": True, "provenance": given.provenance}
    files = {FILE_NAMES[kind]: one.content for kind, one in exported.items()}
    if format == "c":
        from falldl.firmware.host import parity
        from falldl.firmware.sources import generate

        if "int8" not in exported:
            raise FalldlError(f"C is compiled from an int8 graph, and {model} has none. Export a network's run folder.")
        sources = generate(exported["int8"], prefix)
        files |= {f"c/{name}": text.encode() for name, text in sources.files.items()}
        result["c"] = {"arena_bytes": sources.arena_bytes}
        if windows is not None:
            result["c"] |= parity(sources, exported["int8"], windows.x)
            result["passed"] &= result["c"].get("passed", True)
    result["bytes"] = {name: len(content) for name, content in files.items()}
    write_folder(Path(out).expanduser(), files, result)
    return result


def write_folder(folder: Path, files: dict[str, bytes], result: dict[str, Any]) -> None:
    """Write an export, leaving no ONNX file of an earlier, other model beside it."""
    with working_in(folder, (MANIFEST, UNFINISHED), [*files, *FILE_NAMES.values()]):
        earlier = read_json(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
        present = {name: (folder / name).read_bytes() for name in FILE_NAMES.values() if (folder / name).exists()}
        same_model = any(files.get(name) == content for name, content in present.items())
        write_json(folder / UNFINISHED, {})
        for name, content in files.items():
            write_bytes(folder / name, content)
        if same_model:
            result = earlier | {key: value for key, value in result.items() if value is not None}
        else:
            for name in present.keys() - files.keys():
                (folder / name).unlink()
            if kept := [name for name in earlier.get("bytes", {}) if name.startswith("c/") and name not in files]:
                warn(f"{folder / kept[0]} is of an earlier model, and was left as it is")
        write_json(folder / MANIFEST, result)
        (folder / UNFINISHED).unlink()
