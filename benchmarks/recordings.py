"""Writes simulated recordings: recordings.py csv|cwa PATH HOURS, or recordings.py LAYOUT FOLDER FILES.

It runs as a process of its own, because a child's peak memory starts at its parent's.
"""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from falldl.datasets.simulator import simulate

sys.path.insert(0, str(Path(__file__).parents[1]))  # some packages install a `tests` of their own
from tests.files.loggers import cwa_blocks, cwa_header

TRUE_HZ = 99.2  # an Axivity's oscillator is never at its nominal 100 Hz
TRIALS = list(simulate(4, 4))


def an_hour():
    """At 100 Hz, a quarter of it in motion, with one fall."""
    moving = [r.samples for r in TRIALS if not r.activity.is_fall][:89]
    return np.concatenate(
        [*moving, TRIALS[-1].samples, np.random.default_rng(0).normal([0, 0, 1], 0.01, (270_000, 3))]
    ).round(4)


def write_csv(path, hours):
    hour, names = an_hour(), ["time", "x", "y", "z"]
    with csv.CSVWriter(path, pa.schema(dict.fromkeys(names, pa.float64()))) as writer:
        for start in range(0, hours * len(hour), len(hour)):
            writer.write(pa.table([(start + np.arange(len(hour))) / 100, *hour.T], names))


def write_cwa(path, hours):
    hour = an_hour()
    with path.open("wb") as file:
        file.write(cwa_header())
        file.writelines(cwa_blocks(hour, number * len(hour) / TRUE_HZ, TRUE_HZ) for number in range(hours))


def write_trials(folder, count, layout):
    """Trials of 10 s at 100 Hz: stamped in `seconds`, with `dates`, or with dates in `bursts` as over a radio."""
    rng, rows = np.random.default_rng(0), ["file,subject,label"]
    for number in range(count):
        trial = TRIALS[number % len(TRIALS)]
        samples = (trial.samples + rng.normal(0, 0.003, trial.samples.shape)).round(4)
        milliseconds = 10 * np.arange(len(samples))
        if layout == "bursts":
            milliseconds = (
                milliseconds // 50 * 50
                + milliseconds // 10 % 5
                + rng.integers(0, 20, len(samples)).repeat(5)[: len(samples)]
            )
        times = milliseconds / 1000 if layout == "seconds" else np.datetime64("2024-05-16T09:30", "ms") + milliseconds
        csv.write_csv(pa.table([times, *samples.T], ["time", "x", "y", "z"]), folder / f"{number}.csv")
        rows.append(f"{number}.csv,s{number % 20},{'fall' if trial.activity.is_fall else 'adl'}")
    (folder / "manifest.csv").write_text("\n".join(rows))


kind, place, amount = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
if writer := {"csv": write_csv, "cwa": write_cwa}.get(kind):
    writer(place, amount)
else:
    write_trials(place, amount, kind)
