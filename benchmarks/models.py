"""Quality, bytes, host latency and Cortex-M4 cost side by side: python benchmarks/models.py RUN..."""

import sys
from pathlib import Path

import numpy as np
import torch
from measuring import seconds

import falldl
from falldl.common.console import print_table
from falldl.export.latency import describe_cpu, measure_latency
from falldl.firmware.cost import Cost

torch.set_num_threads(1)
columns = {}
for run in map(Path, sys.argv[1:]):
    exported, detector = falldl.export_model(run, run / "export"), falldl.load_model(run)
    fp32, int8 = (falldl.load_model(run / "export" / name) for name in ("model.onnx", "model.int8.onnx"))
    window = torch.rand(1, *detector.spec.shape)
    with torch.no_grad():
        eager = 1e6 * np.median([seconds(lambda d=detector, w=window: d(w)) for _ in range(2000)])
    slow, fast = measure_latency(fp32), measure_latency(int8)
    column = {f"G, {kind}": exported[kind]["gmean"] for kind in ("torch", "int8")}
    column |= {
        "parameters": detector.size(),
        "MACs": fast["macs"],
        "fp32 bytes": slow["bytes"],
        "int8 bytes": fast["bytes"],
    }
    column |= {
        "torch µs": eager,
        "fp32 µs": slow["p50_us"],
        "int8 µs": fast["p50_us"],
        "torch / int8": eager / fast["p50_us"],
    }
    try:
        cost = Cost.measure(int8, "cortex-m4").report()
        column |= {
            key: cost[key]
            for key in ("instructions", "instructions_per_mac", "idle_instructions", "flash_bytes", "ram_bytes")
        }
        parity = falldl.export_model(run, run / "export", format="c")["c"]
        column |= {"C agreement": parity["agreement"], "C score difference": f"{parity['max_score_difference']:.1e}"}
    except falldl.FalldlError as error:
        print(f"{run}: {error}")
    columns[run.name] = column
keys = dict.fromkeys(key for column in columns.values() for key in column)
print_table([{"": key} | {name: column.get(key) for name, column in columns.items()} for key in keys])
print(describe_cpu())
