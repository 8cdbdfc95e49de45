"""Writing an export folder, and keeping export.json true to the files that are in it."""

from pathlib import Path
from typing import Any

from falldl.common.console import warn
from falldl.common.files import read_json, working_in, write_bytes, write_json, write_text
from falldl.export.datasheet import datasheet
from falldl.export.reexport import is_same_model
from falldl.export.vectors import FOLDER as VECTORS
from falldl.firmware.sources import KERNELS, PROJECT_FILES, SIGNATURE
from falldl.runtime.model import Metadata
from falldl.runtime.provenance import Provenance

MANIFEST, UNFINISHED = "export.json", ".exporting"
FILE_NAMES = {"fp32": "model.onnx", "int8": "model.int8.onnx"}
LITERT_FILE, DATASHEET = "model.tflite", "datasheet.html"
COMPILED = ("c/*.h", "web/*.wasm")  # each holds a threshold
CHECKED = ("c", "tflite", "web")  # against ONNX Runtime


def outcome(result: dict[str, Any]) -> bool | None:
    """False if any check of the folder's files failed, and None if one of them could not be made."""
    checks = [result[name].get("passed") for name in CHECKED if name in result]
    if result.get("drop", 0) > result.get("max_drop", 0) or False in checks:
        return False
    return None if None in checks else True


def merged(earlier: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
    """Add to a model's earlier checks. One that failed is cleared only by a comparison that is no easier."""
    both = result | earlier | {key: value for key, value in result.items() if value is not None}
    sheets = [earlier.get("datasheet", {}), result["datasheet"]]
    is_worse = sheets[1]["part"] == "simulated" != sheets[0].get("part", "simulated")
    both["datasheet"] = sheets[0] if is_worse else sheets[0] | sheets[1]
    for name in CHECKED:
        before, now = earlier.get(name, {}), result.get(name, {})
        easier = now.get("passed") is None or now["checked_on"] == "simulated" != before.get("checked_on")
        if before.get("passed") is False and easier:
            both[name] = before | {
                key: now[key] for key in ("arena_bytes", "sensor_hz", "cortex_m4", "integer") if key in now
            }
    return both


def is_the_users(path: Path) -> bool:
    """Whether a build file was written by hand: their names are common, and an export must not cost anyone theirs."""
    return any(map(path.match, PROJECT_FILES)) and path.is_file() and SIGNATURE.encode() not in path.read_bytes()


def write_folder(folder: Path, files: dict[str, bytes], result: dict[str, Any], model: Metadata) -> dict[str, Any]:
    """Write an export, leaving no model file of another model beside it. Checks of the same model stay on record."""
    with working_in(folder, (MANIFEST, UNFINISHED), [*files, *FILE_NAMES.values(), DATASHEET]):
        earlier = read_json(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
        present = {name: (folder / name).read_bytes() for name in FILE_NAMES.values() if (folder / name).exists()}
        matches = [is_same_model(files[name], present[name]) for name in present.keys() & files.keys()]
        for name in [name for name in files if name.startswith("c/") and is_the_users(folder / name)]:
            warn(f"{folder / name} was not written by falldl, and was left as it is")
            del files[name]
        write_json(folder / UNFINISHED, {})
        for name, content in files.items():
            write_bytes(folder / name, content)
        same_origin = Provenance.read(earlier.get("provenance") or {}) == result["provenance"]
        if matches and all(matches) and same_origin:
            result = merged(earlier, result)
        else:
            for name in {*present, *[LITERT_FILE] * ("tflite" in earlier)} - files.keys():
                (folder / name).unlink(missing_ok=True)
            earlier["stale"] = [path.relative_to(folder).as_posix() for kind in COMPILED for path in folder.glob(kind)]
        result["stale"] = [name for name in earlier.get("stale", []) if name not in files and name != f"c/{KERNELS}"]
        result["stale"] = [name for name in result["stale"] if (folder / name).exists()]
        for name in result["stale"]:
            warn(f"{folder / name} is of an earlier model or threshold, and was left as it is. Export it again.")
        for name in set(earlier.get("vectors", ())) - files.keys():  # a user's own recordings must not linger
            if Path(name).parent == Path(VECTORS):
                (folder / name).unlink(missing_ok=True)
        present_now = [name for name in (*FILE_NAMES.values(), LITERT_FILE) if (folder / name).exists()]
        result["datasheet"]["bytes"] = {name: (folder / name).stat().st_size for name in present_now}
        write_text(folder / DATASHEET, datasheet(model, result))
        result["vectors"] = [name for name in files if name.startswith(f"{VECTORS}/")]
        sizes = {name: len(content) for name, content in files.items() if name not in result["vectors"]}
        result |= {"passed": outcome(result), "bytes": sizes}
        write_json(folder / MANIFEST, result)
        (folder / UNFINISHED).unlink()
    return result
