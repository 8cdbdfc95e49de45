"""The generated C, built for this machine so that it can be compared with ONNX Runtime."""

import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.firmware.sources import Sources, render
from falldl.runtime.model import ExportedModel

STRICT = ("-std=c99", "-O2", "-Wall", "-Wextra", "-Werror")
MIN_AGREEMENT = 0.999


def call(command: Sequence[str], folder: Path, given: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    try:
        done = subprocess.run(command, cwd=folder, input=given, capture_output=True, timeout=300, check=False)
    except subprocess.TimeoutExpired as error:
        raise FalldlError(f"{command[0]} did not finish in five minutes. Try a smaller model.") from error
    if done.returncode:
        raise FalldlError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()[-600:]}")
    return done


def run_on_host(sources: Sources, mode: str, values: np.ndarray, flags: Sequence[str] = ()) -> np.ndarray:
    """Give windows (mode `score`) or samples (mode `stream`) to the C. Returns scores, or (sample, score) pairs."""
    with tempfile.TemporaryDirectory() as name:
        sources.write(folder := Path(name))
        (folder / "host-main.c").write_text(render("host.c.j2", p=sources.prefix, P=sources.prefix.upper()))
        call(
            [
                "cc",
                *STRICT,
                *flags,
                "host-main.c",
                f"{sources.prefix}.c",
                f"{sources.prefix}_selftest.c",
                "-lm",
                "-o",
                "model",
            ],
            folder,
        )
        printed = call([str(folder / "model"), mode], folder, np.ascontiguousarray(values, np.float32).tobytes()).stdout
    return np.array(printed.split(), float).reshape((-1,) if mode == "score" else (-1, 2))


def parity(sources: Sources, model: ExportedModel, windows: np.ndarray) -> dict[str, Any]:
    if not shutil.which("cc"):
        warn("there is no C compiler (cc) here, so the C was not compared with ONNX Runtime")
        return {}
    found, expected = run_on_host(sources, "score", windows), model.score(windows)
    disagree = int(((found.astype(np.float32) >= model.threshold) != (expected >= model.threshold)).sum())
    return {
        "windows": len(windows),
        "agreement": 1 - disagree / len(windows),
        "max_score_difference": float(np.abs(found - expected).max()),
        "passed": disagree <= max(1, (1 - MIN_AGREEMENT) * len(windows)),  # one window may sit on the threshold
    }
