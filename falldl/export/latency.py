"""How long an exported model takes on this machine. It imports no torch, so it runs on a device too."""

import platform
import re
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.litert.interpreter import LiteModel, has_litert
from falldl.runtime.model import ExportedModel

WARM_UP_RUNS = 100
INT8_FLAGS = ("avx2", "avx512_vnni", "avx_vnni", "amx_int8", "asimddp", "i8mm", "neon")


def measure_latency(model: ExportedModel | LiteModel, runs: int = 2000) -> dict[str, Any]:
    """Time one window at a time, on one thread."""
    window = np.random.default_rng(0).normal(0.5, 0.5, (1, *model.metadata.spec.shape)).astype(np.float32)
    microseconds = np.empty(WARM_UP_RUNS + runs)
    for run in range(len(microseconds)):
        start = time.perf_counter_ns()
        model.score_batch(window)
        microseconds[run] = (time.perf_counter_ns() - start) / 1000
    times = {f"p{rank}_us": round(float(np.percentile(microseconds[WARM_UP_RUNS:], rank)), 1) for rank in (50, 95, 99)}
    return times | {"bytes": len(model.content), "macs": model.metadata.macs, "runs": runs} | describe_cpu()


def litert_latency(model: ExportedModel, runs: int) -> dict[str, Any]:
    """Time an int8 model's LiteRT form too. Gives nothing without LiteRT, or for a model that has no such form."""
    if not (has_litert() and find_spec("onnx")):  # a device may have only the runtimes
        return {}
    from falldl.litert.writer import to_litert

    try:
        content = to_litert(model)
    except FalldlError:
        return {}
    found = measure_latency(LiteModel(content), runs)
    return {f"litert_{key}": found[key] for key in ("p50_us", "p95_us", "p99_us", "bytes")}


def describe_cpu() -> dict[str, Any]:
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    name = re.search(r"^(?:model name|Model|Hardware)\s*:\s*(.+)$", text, re.M)
    return {
        "cpu": name[1] if name else platform.processor() or platform.machine(),
        "cpu_flags": [flag for flag in INT8_FLAGS if flag in text.split()],
    }
