"""Write the samples that the simulated sensor replays: python record.py HZ recording.h [FILE]"""

import sys
from pathlib import Path

import numpy as np

import falldl
from falldl.datasets.simulator import RATE_HZ, simulate
from falldl.files.sensor_file import SensorFile
from falldl.firmware.program import array_definition
from falldl.firmware.sensor import COUNTS_PER_G, to_counts
from falldl.signals.gaps import fill_gaps
from falldl.signals.grid import interpolate, ticks_until, usable
from falldl.signals.resample import resample

MOST_SAMPLES = 600_000  # the board has 4 MB of flash


def simulated():
    """Someone walks, jumps, falls forward, and lies breathing."""
    trials = {r.activity.name: r.samples for r in simulate(subjects=1, repeats=1)}
    seconds = np.arange(20 * RATE_HZ)[:, None] / RATE_HZ
    lying = trials["fall_forward"][-RATE_HZ:].mean(0) + 0.01 * np.sin(2 * np.pi * seconds / 4)
    return np.concatenate([trials["walk"], trials["jump"], trials["fall_forward"], lying]), RATE_HZ


def read(path):
    file = SensorFile(path)
    samples, times = zip(*file)
    samples = np.concatenate(samples)
    if times[0] is not None:
        times, good = np.concatenate(times), usable(samples)
        ticks = np.arange(min(ticks_until(times[-1], file.rate_hz), 100 * MOST_SAMPLES)) / file.rate_hz
        samples = interpolate(times[good], samples[good], ticks, file.rate_hz)
    return fill_gaps(samples, file.rate_hz), file.rate_hz


try:
    counts = to_counts(resample(*(read(sys.argv[3]) if sys.argv[3:] else simulated()), float(sys.argv[1])))
except falldl.FalldlError as error:
    sys.exit(f"error: {error}")
if len(counts) > MOST_SAMPLES:
    sys.exit(f"error: the board holds {MOST_SAMPLES / float(sys.argv[1]) / 60:.0f} minutes. Give a shorter recording.")
Path(sys.argv[2]).write_text(f"#define COUNTS_PER_G {COUNTS_PER_G}f\n{array_definition('recording', counts)}\n")
