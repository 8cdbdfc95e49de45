"""`falldl prepare` on a manifest of 1,000 simulated trials of 10 s, against pandas.read_csv merely loading each."""

import tempfile
from pathlib import Path

from loading import compare, write
from measuring import FALLDL

FILES = 1000

for layout in ("seconds", "dates", "bursts"):
    with tempfile.TemporaryDirectory() as folder:
        write(layout, folder, FILES)
        load = f"for number in range({FILES}): pandas.read_csv({folder!r} + f'/{{number}}.csv')"
        command = [*FALLDL, "prepare", "trials", Path(folder, "manifest.csv"), "--force"]
        compare(f"{FILES:,} files, {layout}", command, {"pandas": ("import pandas", load)}, 2, FALLDL_DATA=folder)
