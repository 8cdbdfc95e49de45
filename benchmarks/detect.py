"""`falldl detect` on simulated 100 Hz CSV files, against pandas.read_csv merely loading one (3 GB of disk)."""

import sys
import tempfile
from pathlib import Path

from measuring import FALLDL, run

# In a process of its own, because a child's peak memory starts at its parent's.
WRITE = """
import sys, numpy as np, pyarrow as pa
from pyarrow import csv
from falldl.datasets.simulator import simulate
trials = list(simulate(4, 4))
moving = [r.samples for r in trials if not r.activity.is_fall][:89] + [trials[-1].samples]
still = np.random.default_rng(0).normal([0, 0, 1], 0.01, (270_000, 3))
hour = np.concatenate([*moving, still]).round(4)  # a quarter of it in motion, with one fall
with csv.CSVWriter(sys.argv[1], pa.schema(dict.fromkeys(["time", "x", "y", "z"], pa.float64()))) as writer:
    for start in range(0, rows := round(float(sys.argv[2]) * len(hour)), len(hour)):
        count = min(len(hour), rows - start)
        writer.write(pa.table([(start + np.arange(count)) / 100, *hour[:count].T], ["time", "x", "y", "z"]))
"""
PANDAS = """
import sys, time, pandas
start = time.perf_counter()
pandas.read_csv(sys.argv[1])
open(sys.argv[2], "w").write(str(time.perf_counter() - start))
"""

print(f"--help: {min(run(*FALLDL, '--help')[0] for _ in range(5)):.2f} s")
with tempfile.TemporaryDirectory() as folder:
    path, result = Path(folder, "day.csv"), Path(folder, "seconds")
    for hours in (0.01, 24, 240):
        run(sys.executable, "-c", WRITE, path, hours)
        ours, memory = min(run(*FALLDL, "detect", path) for _ in range(1 if hours > 24 else 3))
        print(f"{hours} h: {ours:.2f} s, {memory:.0f} MB")
        if hours == 24:
            peer = min(run(sys.executable, "-c", PANDAS, path, result) and float(result.read_text()) for _ in range(3))
            print(
                f"pandas.read_csv alone, without its import: {peer:.2f} s; falldl takes {ours / peer:.2f} times as long"
            )
