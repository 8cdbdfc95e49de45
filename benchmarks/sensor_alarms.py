"""Whether the C, fed int16 counts, raises the alarms and gives the verdicts of `falldl detect`.

    python benchmarks/sensor_alarms.py MODEL DATASET[@HZ]...

Python gets each recording in g, and the C gets it rounded and clipped as by a ±16 g sensor. A dataset runs at its own
rate, or at its commonest rates if they vary; with @HZ it is first resampled to that one.
"""

import sys
from collections import Counter, defaultdict

import numpy as np

import falldl
from falldl.common.console import print_table, track
from falldl.export.loading import load_exported
from falldl.firmware.host import HostProgram
from falldl.firmware.sensor import BATCH, COUNTS_PER_G, to_counts
from falldl.firmware.sources import generate
from falldl.signals.resample import resample

MOST_RATES = 4  # each needs a build
FRONT_ENDS = {"float": "-DFALLDL_FIXED_POINT=0", "fixed point": "-DFALLDL_FIXED_POINT=1"}


def by_rate(word):
    name, _, wanted = word.partition("@")
    groups = defaultdict(list)
    for r in falldl.load_dataset(name):
        rate_hz = float(wanted or r.rate_hz)
        groups[rate_hz].append(resample(r.samples, r.rate_hz, rate_hz))
    return sorted(groups.items(), key=lambda group: -len(group[1]))[:MOST_RATES]


def detect(samples, rate_hz):
    stream = falldl.Stream(model, rate_hz)
    stream.push(samples)
    stream.flush()
    return {round(verdict.time_s * model.spec.rate_hz): verdict.after for verdict in stream.verdicts()}


def batches(samples):
    return ((batch, COUNTS_PER_G) for batch in np.split(to_counts(samples), range(BATCH, len(samples), BATCH)))


def count(expected, found):
    """An alarm is the same only at the same sample. One that only either side raises counts against them."""
    both = expected.keys() & found.keys()
    return {
        "recordings": 1,
        "same alarms": expected.keys() == found.keys(),
        "alarms of either": len(expected | found),
        "of both": len(both),
        "same verdict": sum(expected[sample] == found[sample] for sample in both),
    }


model, counts = load_exported(sys.argv[1]), defaultdict(Counter)
for word in track(sys.argv[2:], "Datasets", len(sys.argv[2:])):
    for rate_hz, recordings in by_rate(word):
        sources = generate(model, sensor_hz=rate_hz)
        expected = [detect(samples, rate_hz) for samples in recordings]
        for front_end, flag in FRONT_ENDS.items():
            with HostProgram(sources, [flag]) as program:
                for wanted, replay in zip(expected, program.feed(map(batches, recordings)), strict=True):
                    for row in (word, "all"):
                        counts[front_end, row].update(count(wanted, dict(replay.verdicts)))
rows = [{"front end": end, "data": word, **counts[end, word]} for end in FRONT_ENDS for word in [*sys.argv[2:], "all"]]
print_table([row | {"share": row["of both"] / (row["alarms of either"] or np.nan)} for row in rows])
