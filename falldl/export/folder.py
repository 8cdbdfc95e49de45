"""The export folder: ONNX files, C sources on request, and the check that they still work."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.files import read_json, working_in, write_bytes, write_json
from falldl.runtime.model import FORMAT_VERSION, ExportedModel

MANIFEST, UNFINISHED = "export.json", ".exporting"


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
    folder, files, windows = Path(out).expanduser(), dict[str, bytes](), None
    if model != "builtin" and Path(model).expanduser().is_dir():
        exported, result, windows = convert_run(Path(model), max_drop)
    else:
        given = ExportedModel.load(model)
        exported = {"int8" if b"QuantizeLinear" in given.content else "fp32": given}
        result = {"torch": None, "fp32": None, "int8": None, "passed": True, "provenance": given.provenance}
    for kind, one in exported.items():
        files["model.onnx" if kind == "fp32" else "model.int8.onnx"] = one.content
    if format == "c":
        from falldl.export.c.host import parity
        from falldl.export.c.sources import generate

        if "int8" not in exported:
            raise FalldlError(f"C is compiled from an int8 graph, and {model} has none. Export a network's run folder.")
        sources = generate(exported["int8"], prefix)
        files |= {f"c/{name}": text.encode() for name, text in sources.files.items()}
        result["c"] = {"arena_bytes": sources.arena_bytes}
        if windows is not None:
            result["c"] |= parity(sources, exported["int8"], windows)
            result["passed"] &= result["c"].get("passed", True)
    result = {"format_version": FORMAT_VERSION} | result | {"bytes": {name: len(data) for name, data in files.items()}}
    with working_in(folder, (MANIFEST, UNFINISHED), files):
        write_json(folder / UNFINISHED, {})
        replace_files(folder, files)
        write_json(folder / MANIFEST, result)
        (folder / UNFINISHED).unlink()
    return result


def replace_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write the new files, and remove those of an earlier export, which may be of another model."""
    earlier = read_json(folder / MANIFEST).get("bytes", {}) if (folder / MANIFEST).exists() else {}
    same_model = all((folder / n).exists() and (folder / n).read_bytes() == files[n] for n in files if ".onnx" in n)
    for name, content in files.items():
        write_bytes(folder / name, content)
    for path in () if same_model else [*folder.glob("model*.onnx"), *folder.glob("c/*")]:
        if (name := path.relative_to(folder).as_posix()) in earlier and name not in files:
            path.unlink()


def convert_run(path: Path, max_drop: float) -> tuple[dict[str, ExportedModel], dict[str, Any], np.ndarray]:
    from falldl.export.graph import calibration_windows, quantise, to_onnx
    from falldl.models.network import Network
    from falldl.training.run import open_run

    run = open_run(path)
    graph, fold = to_onnx(run.detector, run.provenance), run.fold()
    graphs = {"fp32": graph}
    if isinstance(run.detector, Network):
        graphs["int8"] = quantise(graph, calibration_windows(fold.train))
    exported = {kind: ExportedModel(graph.SerializeToString()) for kind, graph in graphs.items()}
    checked_on = next(part for part in ("test", "validation", "train") if len(getattr(fold, part)))
    windows = getattr(fold, checked_on)
    scores = {"torch": run.detector.score(windows.x)} | {kind: one.score(windows.x) for kind, one in exported.items()}
    found = {kind: metrics.scores(windows.is_fall, score, run.detector.threshold) for kind, score in scores.items()}
    key = "accuracy" if found["torch"]["gmean"] is None else "gmean"
    drop = max(found["torch"][key] - found[kind][key] for kind in exported)
    result = (
        {"int8": None}
        | found
        | {
            "checked_on": checked_on,
            "max_score_difference": {kind: float(np.abs(scores[kind] - scores["torch"]).max()) for kind in exported},
            "drop": drop,
            "max_drop": max_drop,
            "passed": drop <= max_drop,
            "provenance": run.provenance,
        }
    )
    return exported, result, windows.x
