"""Quality, bytes, host latency and Cortex-M4 cost side by side: python benchmarks/models.py RUN... [builtin]

It needs the packages ai-edge-litert and tflite-micro. A built-in model has no torch form to time.
"""

import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import torch
from measuring import seconds

import falldl
from falldl.common.console import print_table
from falldl.export.latency import describe_cpu
from falldl.firmware.cost import Cost
from falldl.firmware.host import parity
from falldl.firmware.sources import generate, simulated_windows
from falldl.litert.interpreter import LiteModel
from falldl.loading import is_exported

ROUNDS, CALLS = 60, 30
ARENA = """
import sys
from tflite_micro.python.tflite_micro.runtime import Interpreter
Interpreter.from_file(sys.argv[1], arena_size=1 << 22).print_allocations()
"""


def micro_arena_bytes(path):
    printed = subprocess.run([sys.executable, "-c", ARENA, path], capture_output=True, text=True, check=True).stderr
    return int(re.search(r"allocation total (\d+)", printed)[1])


def measured(model, folder):
    """Give a model's column, and a call that scores one window in each of its runtimes."""
    exported = falldl.export_model(model, folder, format="tflite")
    forms = {kind: folder / name for kind, name in (("fp32", "model.onnx"), ("int8", "model.int8.onnx"))}
    forms = {kind: falldl.load_model(path) for kind, path in forms.items() if path.exists()}
    int8, forms["LiteRT"] = forms["int8"], LiteModel((folder / "model.tflite").read_bytes())
    windows, column = simulated_windows(int8.spec, subjects=12), {}
    calls = {kind: partial(form.score_batch, windows[:1]) for kind, form in forms.items()}
    if not is_exported(model):
        detector = falldl.load_model(model)
        calls["torch"] = partial(detector, torch.from_numpy(windows[:1]))
        column = {f"G, {kind}": exported[kind]["gmean"] for kind in ("torch", "int8")} | {"parameters": detector.size()}
    column |= {"MACs": int8.metadata.macs} | {f"{kind} bytes": len(form.content) for kind, form in forms.items()}
    cost = Cost.measure(int8, "cortex-m4").report()
    column |= {f"C {key}": cost[key] for key in ("instructions", "flash_bytes", "ram_bytes")}
    column["Micro arena bytes"] = micro_arena_bytes(folder / "model.tflite")
    column["C agreement, simulated"] = parity(generate(int8), int8, windows)["agreement"]
    return column | {"LiteRT agreement": exported["tflite"]["agreement"]}, calls


def in_turns(calls):
    """Give each call's microseconds: its median in its best round. Turns let a busy spell hit all alike."""
    best = dict.fromkeys(calls, np.inf)
    for _ in range(ROUNDS):
        for key, call in calls.items():
            best[key] = min(best[key], 1e6 * np.median([seconds(call) for _ in range(CALLS)]))
    return best


torch.set_num_threads(1)
columns, calls = {}, {}
for model in sys.argv[1:]:
    with tempfile.TemporaryDirectory() as folder:
        columns[model], own = measured(model, Path(folder))
    calls |= {(model, kind): call for kind, call in own.items()}
with torch.no_grad():
    times = in_turns(calls)
for model, column in columns.items():
    own = {kind: time for (owner, kind), time in times.items() if owner == model}
    column |= {f"{kind} µs": round(time, 1) for kind, time in own.items()}
    column["int8 / fp32"] = own["int8"] / own["fp32"] if "fp32" in own else None
    column["int8 / the first model's"] = own["int8"] / times[sys.argv[1], "int8"]
    column["torch / the fastest"] = own["torch"] / min(own.values()) if "torch" in own else None
keys = dict.fromkeys(key for column in columns.values() for key in column)
print_table([{"": key} | {Path(name).name: column.get(key) for name, column in columns.items()} for key in keys])
print(describe_cpu())
