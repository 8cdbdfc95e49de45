"""What the aftermath says of people who lie still for minutes: the case that it must not take for a table."""

from collections import Counter, defaultdict

from falldl.common.console import print_table
from falldl.datasets.prepare import load_dataset
from falldl.runtime.aftermath import WATCH_S, Watch
from falldl.signals.resample import resample

RATE_HZ = 25
verdicts = defaultdict(Counter)
for name in ("dsads", "selfback"):
    for recording in load_dataset(name):
        if recording.activity.name in ("lie_back", "lie_side", "lying"):
            samples = resample(recording.samples, recording.rate_hz, RATE_HZ)
            for start in range(0, len(samples) - WATCH_S * RATE_HZ, WATCH_S * RATE_HZ):
                (watch := Watch(RATE_HZ)).push(samples[start:])
                verdicts[f"{name} {recording.position}"][watch.after()] += 1
kinds = ("down", "moving", "off_body", "unknown")
print_table([{"lying": source} | {kind: counts[kind] for kind in kinds} for source, counts in verdicts.items()])
