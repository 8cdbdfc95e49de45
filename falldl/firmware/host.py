"""The generated C, built for this machine so that it can be compared with ONNX Runtime."""

import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from falldl import metrics
from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.firmware.sources import Sources, render
from falldl.runtime.model import ExportedModel

STRICT = ("-std=c99", "-O2", "-Wall", "-Wextra", "-Werror")
PROGRAM = "host-main.exe"  # Windows needs the suffix, and no other system minds it
MIN_AGREEMENT = 0.999
AFTERS = ("down", "moving", "off_body", "unknown")  # both in the order of the header's enums
SIGNALS = ("ok", "starting", "lost", "wrong_units")


def compiler() -> str | None:
    return next((name for name in ("cc", "gcc", "clang") if (path := shutil.which(name)) and runs(path)), None)


@cache
def runs(program: str) -> bool:
    """macOS has these names without its developer tools too, and they only say so."""
    try:
        return not subprocess.run([program, "--version"], capture_output=True, timeout=60, check=False).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False


def call(command: Sequence[str], folder: Path, given: bytes = b"") -> subprocess.CompletedProcess[bytes]:
    try:
        done = subprocess.run(command, cwd=folder, input=given, capture_output=True, timeout=300, check=False)
    except subprocess.TimeoutExpired as error:
        raise FalldlError(f"{command[0]} did not finish in five minutes. Try a smaller model.") from error
    if done.returncode:
        raise FalldlError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()[-600:]}")
    return done


class Replay(NamedTuple):
    """What the C made of one recording."""

    alarms: list[tuple[int, float]]  # the peak's sample at the model's rate, and its score
    verdicts: list[tuple[int, str]]
    signal: str  # this and `resting_g` are the status before the flush
    resting_g: float


class HostProgram:
    """A model's C, built once for any number of runs."""

    def __init__(self, sources: Sources, flags: Sequence[str] = ()) -> None:
        self.temporary = tempfile.TemporaryDirectory()
        self.folder, prefix = Path(self.temporary.name), sources.prefix
        sources.write(self.folder)
        main = render("host.c.j2", p=prefix, P=prefix.upper(), sensor=sources.sensor, gyro=sources.has_gyro)
        (self.folder / "host-main.c").write_text(main, "utf-8")
        files = ("host-main.c", f"{prefix}.c", f"{prefix}_selftest.c")
        call([compiler() or "cc", *STRICT, *flags, *files, "-lm", "-o", PROGRAM], self.folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.temporary.cleanup()

    def run(self, mode: str, given: bytes) -> str:
        printed = call([str(self.folder / PROGRAM), mode], self.folder, given).stdout
        return printed.decode().replace("\r\n", "\n")

    def score(self, windows: np.ndarray) -> np.ndarray:
        return np.array(self.run("score", as_floats(windows)).split(), np.float32)

    def push(self, samples: np.ndarray) -> Replay:
        """Replay samples in g, at the model's rate."""
        return parse(self.run("stream", as_floats(samples)))

    def feed(self, recordings: Iterable[Iterable[tuple[np.ndarray, float]]]) -> list[Replay]:
        """Replay recordings at the sensor's rate, each as batches of int16 samples with their counts per g."""
        given = bytearray()
        for batches in recordings:
            for counts, counts_per_g in batches:
                given += as_floats([counts_per_g, len(counts)]) + counts.astype(np.int16).tobytes()
            given += as_floats([0, 0])
        return list(map(parse, self.run("sensor", bytes(given)).split("end\n")[:-1]))


def as_floats(values: Any) -> bytes:
    return np.asarray(values, np.float32).tobytes()


def parse(printed: str) -> Replay:
    found = defaultdict(list)
    for kind, whole, value in map(str.split, printed.splitlines()):
        found[kind].append((int(whole), float(value)))
    verdicts = [(sample, AFTERS[int(after)]) for sample, after in found["verdict"]]
    ((signal, resting_g),) = found["status"]
    return Replay(found["alarm"], verdicts, SIGNALS[signal], resting_g)


def parity(sources: Sources, model: ExportedModel, windows: np.ndarray) -> dict[str, Any]:
    """Compare decisions with ONNX Runtime's, also those of the front end for cores without an FPU."""
    if not compiler():
        warn("there is no C compiler (cc, gcc or clang) here, so the C was not compared with ONNX Runtime")
        return {"passed": None}
    result: dict[str, Any] = {"windows": len(windows)} | compare(sources, model, windows, fixed_point=False)
    if sources.has_fixed_point:
        result["fixed_point"] = compare(sources, model, windows, fixed_point=True)
        result["passed"] &= result["fixed_point"]["passed"]
    return result


def compare(sources: Sources, model: ExportedModel, windows: np.ndarray, fixed_point: bool) -> dict[str, Any]:
    with HostProgram(sources, [f"-DFALLDL_FIXED_POINT={int(fixed_point)}"]) as program:
        return agreement(program.score(windows), model, windows, MIN_AGREEMENT)


def agreement(found: np.ndarray, model: ExportedModel, windows: np.ndarray, least: float) -> dict[str, Any]:
    """Compare another runtime's scores with ONNX Runtime's."""
    expected = model.score(windows)
    disagree = int((metrics.alarms(found, model.threshold) != metrics.alarms(expected, model.threshold)).sum())
    return {
        "agreement": 1 - disagree / len(windows),
        "max_score_difference": float(np.abs(found - expected).max()),
        "passed": disagree <= max(1, (1 - least) * len(windows)),  # one window may sit on the threshold
    }
