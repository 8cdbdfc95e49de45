"""`falldl detect` on a simulated CSV file at 100 Hz, against pandas.read_csv merely loading it: detect.py [HOURS]."""

import sys
import tempfile
from pathlib import Path

from loading import compare, write
from measuring import FALLDL, run

hours = int(sys.argv[1]) if sys.argv[1:] else 24
print(f"--help: {min(run(*FALLDL, '--help')[0] for _ in range(5)):.2f} s")
with tempfile.TemporaryDirectory() as folder:
    write("csv", path := Path(folder, "day.csv"), hours)
    compare(
        f"{hours} h of CSV", [*FALLDL, "detect", path], {"pandas": ("import pandas", f"pandas.read_csv({str(path)!r})")}
    )
