"""How long an exported model takes on this machine. It imports no torch, so it runs on a device too."""

import platform
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from falldl.runtime.model import INPUT, OUTPUT, ExportedModel

WARM_UP_RUNS = 100
INT8_FLAGS = ("avx2", "avx512_vnni", "avx_vnni", "amx_int8", "asimddp", "i8mm", "neon")


def measure_latency(model: ExportedModel, runs: int = 2000) -> dict[str, Any]:
    """Time one window at a time, on one thread."""
    feed = {INPUT: np.random.default_rng(0).normal(0.5, 0.5, (1, *model.spec.shape)).astype(np.float32)}
    microseconds = np.empty(WARM_UP_RUNS + runs)
    for run in range(len(microseconds)):
        start = time.perf_counter_ns()
        model.session.run([OUTPUT], feed)
        microseconds[run] = (time.perf_counter_ns() - start) / 1000
    times = {f"p{rank}_us": round(float(np.percentile(microseconds[WARM_UP_RUNS:], rank)), 1) for rank in (50, 95, 99)}
    return times | {"bytes": len(model.content), "macs": model.metadata.macs, "runs": runs} | describe_cpu()


def describe_cpu() -> dict[str, Any]:
    listing = Path("/proc/cpuinfo")
    text = listing.read_text() if listing.exists() else ""
    name = re.search(r"^(?:model name|Model|Hardware)\s*:\s*(.+)$", text, re.M)
    return {
        "cpu": name[1] if name else platform.processor() or platform.machine(),
        "cpu_flags": [flag for flag in INT8_FLAGS if flag in text.split()],
    }
