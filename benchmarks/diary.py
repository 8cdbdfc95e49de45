"""Do a diary and a table of events scale? Simulated signals: python benchmarks/diary.py [diary] [events]

A diary's memory should be that of one day's file, and its time go with the hours. A table's should go with its rows.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import FALLDL, run

WRITE_DAYS = """
import sys
from pathlib import Path
import numpy as np, pyarrow as pa
from pyarrow import csv
from falldl.datasets.simulator import simulate

folder, people, days = Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])
rng, rows, truth = np.random.default_rng(0), ["subject,time"], []
trials = list(simulate(people, 5))
for subject in sorted({trial.subject for trial in trials}):
    falls, adls = ([t for t in trials if t.subject == subject and t.activity.is_fall == kind] for kind in (True, False))
    for day in np.datetime64("2024-05-01") + np.arange(days):
        chosen = [adls[place] for place in rng.integers(len(adls), size=8640)]
        calm = rng.random(8640) < 0.9
        parts = [t.samples[:1].repeat(250, 0) if still else t.samples[::4] for t, still in zip(chosen, calm)]
        samples = np.concatenate(parts)
        if len(rows) == 1 or rng.random() < 0.5:
            slot, fall = rng.integers(100, 8500), falls[rng.integers(len(falls))]
            samples[250 * slot : 250 * slot + 250] = fall.samples[::4]
            truth.append(day + np.timedelta64(round(10 * slot + fall.impact_s), "s"))
            rows.append(f"{subject},{(truth[-1] + rng.integers(-240, 240)).astype('datetime64[m]')}")
        samples = (samples + rng.normal(0, 0.02, samples.shape)).round(3)
        times = day + np.arange(len(samples)) * np.timedelta64(40, "ms")
        (path := folder / subject / f"{day}.csv").parent.mkdir(parents=True, exist_ok=True)
        csv.write_csv(pa.table([times, *samples.T], ["time", *"xyz"]), path)
folder.with_suffix(".csv").write_text("\\n".join(rows))
folder.with_suffix(".txt").write_text(" ".join(map(str, truth)))
"""


def diary(scratch):
    from numpy import array, timedelta64

    print("| people × days | prepare: s a day, MB | test: s a day, MB | at the true impact |\n|---|---|---|---|")
    for people, days in ((1, 1), (1, 7), (3, 14)):
        folder = scratch / f"weeks{people}x{days}"
        run(sys.executable, "-c", WRITE_DAYS, folder, people, days)
        prepare = [*FALLDL, "prepare", "weeks", folder, "--pattern", "{subject}/{}.csv", "--position", "waist"]
        prepare += ["--events", folder.with_suffix(".csv"), "--within", 300]
        test = [*FALLDL, "test", "builtin", "--dataset", "weeks", "--mode", "stream"]
        costs = [run(*command, FALLDL_DATA=str(scratch)) for command in (prepare, test)]
        printed = subprocess.check_output(
            [*map(str, prepare), "--json"], env=os.environ | {"FALLDL_DATA": str(scratch)}
        )
        chosen = array([row["chosen"] for row in json.loads(printed)["diary"]], "datetime64[s]")
        truth = array(folder.with_suffix(".txt").read_text().split(), "datetime64[s]")
        cells = " | ".join(f"{seconds / people / days:.1f}, {megabytes:.0f}" for seconds, megabytes in costs)
        print(f"| {people} × {days} | {cells} | {(abs(chosen - truth) <= timedelta64(2, 's')).sum()} of {len(truth)} |")


def events(scratch):
    """One session with many rows, and many files with a row each."""
    minute = "".join(f"0.0{row % 7},0.0{row % 5},{4 if row % 250 == 125 else 1}\n" for row in range(1500))
    for shape, files_of in (("one file", lambda rows: 1), ("a file for each six rows", lambda rows: rows // 6)):
        times = []
        for rows in (6, 1200, 12_000):
            folder, files = scratch / f"{shape} {rows}", files_of(rows)
            folder.mkdir()
            for number in range(files):
                own = minute.replace("0.01,", f"0.01{number:04}1,")
                (folder / f"{number}.csv").write_text(own * (rows // 6 // files))
            lines = (f"{row % files}.csv,{5 + 10 * (row // files)},adl" for row in range(rows))
            folder.with_suffix(".csv").write_text("\n".join(["file,time,label", *lines]))
            flags = ["--events", folder.with_suffix(".csv"), "--rate", 25, "--position", "waist"]
            times.append(run(*FALLDL, "prepare", "events", folder, *flags, FALLDL_DATA=str(scratch))[0])
        start, small, large = times
        print(f"{shape}: ten times the rows take {(large - start) / (small - start):.1f} times as long ({large:.1f} s)")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["diary", "events"]:
        with tempfile.TemporaryDirectory() as name:
            {"diary": diary, "events": events}[part](Path(name))
