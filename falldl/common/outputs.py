"""What falldl's own commands leave in a folder, so that none of it is ever taken for a recording."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

MARKERS = re.compile(r"(run|unfinished|export|sweeps?|study|scorecard|detect)\.json")  # each command writes one
SIGNED = re.compile(rb'\s*\{\s*"(format_version|identity)"')
OUTPUTS = re.compile(
    r"(split|metrics)\.json|weights\.npz|last\.ckpt|journal\.log.*|.*\.(html|yaml|png|onnx|tflite)"
    r"|(predictions|history|trials|winners|events|files|wearers|summary|best|results|subjects|comparisons"
    r"|datasets|kinds|curve|importances)\.csv"
)
FOLDERS = {"c", "web", "vectors", "cells", "logs", "finished", "paper"}


def outputs_among(folder: Path, names: Sequence[str]) -> set[str]:
    """Name the files and folders that are falldl's, if a marker shows that it has written here."""
    markers = {name for name in filter(MARKERS.fullmatch, names) if is_signed(folder / name)}
    return markers and markers | FOLDERS | set(filter(OUTPUTS.fullmatch, names))


def is_signed(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return bool(SIGNED.match(file.read(100)))
    return False
