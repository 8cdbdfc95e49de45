"""Whether the C, fed int16 counts, raises the alarms and gives the verdicts of `falldl detect`.

    python benchmarks/sensor_alarms.py MODEL DATASET[@HZ]...

The C gets each recording rounded and clipped as by a ±16 g sensor. Python gets it as it is, and then as those counts.
A dataset runs at its own rate, or at its commonest rates if they vary; with @HZ it is first resampled to that one.
"""

import sys
from collections import Counter, defaultdict

import numpy as np

import falldl
from falldl.common.console import track
from falldl.export.folder import load_exported
from falldl.firmware.host import HostProgram
from falldl.firmware.sensor import BATCH, COUNTS_PER_G, to_counts
from falldl.firmware.sources import generate
from falldl.signals.resample import resample

MOST_RATES = 4  # each needs a build
FLOAT, FIXED_POINT = "-DFALLDL_FIXED_POINT=0", "-DFALLDL_FIXED_POINT=1"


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


def count(original, rounded, found):
    """An alarm is the same only at the same sample. One that only either side raises counts against them."""
    both = original.keys() & found.keys()
    return {
        "either": len(original | found),
        "both": len(both),
        "verdicts": sum(original[sample] == found[sample] for sample in both),
        "either, rounded": len(rounded | found),
        "both, rounded": len(rounded.keys() & found.keys()),
    }


def share(part, whole):
    return f"{100 * part / whole:.2f} %" if whole else "-"


model, counts = load_exported(sys.argv[1]), defaultdict(Counter)
for word in track(sys.argv[2:], "Datasets", len(sys.argv[2:])):
    for rate_hz, recordings in by_rate(word):
        sources = generate(model, sensor_hz=rate_hz)
        expected = [(detect(x, rate_hz), detect(to_counts(x) / COUNTS_PER_G, rate_hz)) for x in recordings]
        for flag, rows in ((FLOAT, (word, "all")), (FIXED_POINT, ("all, in fixed point",))):
            with HostProgram(sources, [flag]) as program:
                for wanted, replay in zip(expected, program.feed(map(batches, recordings)), strict=True):
                    for row in rows:
                        counts[row].update(count(*wanted, dict(replay.verdicts)))
print("| recordings | alarms of either | of both | of those, the same verdict | of both, from the same counts |")
print("|---|---|---|---|---|")
for row in (*sys.argv[2:], "all", "all, in fixed point"):
    n = counts[row]
    shares = share(n["both"], n["either"]), share(n["verdicts"], n["both"])
    print(f"| {row} | {n['either']:,} | {' | '.join(shares)} | {share(n['both, rounded'], n['either, rounded'])} |")
