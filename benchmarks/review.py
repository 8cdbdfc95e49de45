"""Does one round of review cut a wearer's later false alarms, and what does it cost in falls?

Each wearer's recordings are split in time. `detect` runs on the earlier part, and the dataset's labels mark its alarms.
`prepare --events` and `fit --config lab.yaml` follow, with no public data at hand. The model before and the model
after then stream the wearer's later part, and falls that neither has seen. The first model is a start of lab.py, which
has seen none of it.
Wearers are chosen by their earlier false alarms alone, and a setting without any has no row.
For comparison, the old model's threshold is raised until it has as few later false alarms. That uses the later part,
which a user cannot.
"""

import csv
import io
import os
import re
import shutil
import tempfile
from collections import defaultdict
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from lab import GROUPS, OUT, make_start, start_file

import falldl
from falldl.cli import main
from falldl.common.console import print_table, track
from falldl.common.files import write_csv
from falldl.metrics.events import TOLERANCE_S
from falldl.runtime import events
from falldl.runtime.model import builtin_for

# The wearers, where the sensor sits, and the threshold if it is not the model's own.
SETTINGS = (("harlab", "chest", None), ("umafall", "waist", 0.3), ("umafall", "wrist", 0.3))
WEARERS = 4
REPEAT = re.compile(r"_(\d+)_\d{4}-")  # in UMAFall's names


def split_in_time(recording):
    """Halve a session. Of scripted trials, the first of each activity is the earlier part."""
    if repeat := REPEAT.search(recording.name):
        return ([recording], []) if repeat[1] == "1" else ([], [recording])
    return ([replace(recording, samples=half, segments=())] for half in np.array_split(recording.samples, 2))


def command(*words):
    with redirect_stdout(io.StringIO()), redirect_stderr(log := io.StringIO()):
        if main(list(map(str, words))):
            raise SystemExit(log.getvalue())


def review_and_fit(recordings, start, model, position):
    Path("week").mkdir()
    for number, recording in enumerate(recordings):
        rows = np.column_stack([np.arange(len(recording.samples)) / recording.rate_hz, recording.samples])
        np.savetxt(f"week/{number}.csv", rows, "%.5f", ",", header="time,ax,ay,az", comments="")
    command("detect", "week", "--model", start, "--out", "review")
    with Path("review/events.csv").open(newline="", encoding="utf-8") as file:
        marks = [row | {"label": label_of(row, recordings, model)} for row in csv.DictReader(file)]
    write_csv(Path("marks.csv"), marks)
    command("prepare", "marks", "week", "--events", "marks.csv", "--position", position)
    command("fit", "--config", "lab.yaml", "--data.dataset=marks", "--data.split=none", "--init", start, "--out", "run")
    return falldl.load_model("run"), [mark["label"] for mark in marks]


def label_of(alarm, recordings, model):
    """An alarm in a fall's trial but away from its impact stays unmarked."""
    one, time_s = events.replay(model, recordings[int(Path(alarm["file"]).stem)]), float(alarm["time_s"])
    is_fall = any(abs(time_s - impact) <= TOLERANCE_S for impact in one.impacts)
    return "fall" if is_fall else "adl" if one.is_ordinary(time_s) else ""


def replays(model, recordings):
    return [events.replay(model, recording) for recording in recordings]


def false_alarms(model, replayed, threshold):
    return sum(len(events.false_alarms(model, one, threshold)) for one in replayed)


def caught(replayed, threshold):
    return sum(events.cases_in(one, [])[0].score >= threshold for one in replayed)


def parts_by_wearer(name, position):
    earlier, later = defaultdict(list), defaultdict(list)
    for recording in falldl.load_dataset(name).recordings([position]):
        for parts, part in zip((earlier, later), split_in_time(recording)):
            parts[recording.subject] += part
    return earlier, later


def deployed(start, threshold):
    """Store another threshold in the model, so that the fit inherits it."""
    if threshold is None:
        return start
    falldl.export_model(start, folder := start.with_name(f"at {threshold}"), threshold=threshold)
    shutil.copy(start.with_suffix(".sketch.npz"), folder)
    return folder / start.name


def measure(name, position, threshold):
    group = next(group for group in GROUPS if group.builtin == builtin_for(position))
    make_start((group, OUT.absolute()))
    start = deployed(start_file(group, OUT.absolute()), threshold)
    old = falldl.load_model(start)
    threshold = old.threshold
    earlier, later = parts_by_wearer(name, position)
    falls = [r for part in parts_by_wearer("umafall", position)[1].values() for r in part if r.activity.is_fall]
    counts = {who: false_alarms(old, replays(old, part), threshold) for who, part in earlier.items() if later[who]}
    wearers = sorted(filter(counts.get, counts), key=lambda who: -counts[who])[:WEARERS]
    if not wearers:
        return None
    old_falls, old_later, totals, kept = replays(old, falls), [], defaultdict(int), []
    for wearer in track(wearers, f"{name}, {position}", len(wearers)):
        with tempfile.TemporaryDirectory() as folder, chdir(folder), patch.dict(os.environ, FALLDL_DATA=folder):
            new, marks = review_and_fit(earlier[wearer], start, old, position)
        old_later += replays(old, later[wearer])
        totals["adl"] += marks.count("adl")
        totals["fall"] += marks.count("fall")
        totals["after"] += false_alarms(new, replays(new, later[wearer]), threshold)
        kept.append(caught(replays(new, falls), threshold))
    steps = np.linspace(threshold, 1, 500)
    raised = next(step for step in steps if false_alarms(old, old_later, step) <= totals["after"])
    return {
        "wearers": f"{len(wearers)} of {name}, {position}",
        "threshold": f"{threshold:.2f}",
        "marked false, fall": f"{totals['adl']}, {totals['fall']}",
        "later hours": f"{sum(one.seconds for one in old_later) / 3600:.1f}",
        "false alarms": f"{false_alarms(old, old_later, threshold)} to {totals['after']}",
        "falls": len(falls),
        "caught": f"{caught(old_falls, threshold)} to {np.mean(kept):.1f} ({min(kept)} to {max(kept)})",
        "by a raised threshold": caught(old_falls, raised),
    }


if __name__ == "__main__":
    print_table([row for setting in SETTINGS if (row := measure(*setting))])
