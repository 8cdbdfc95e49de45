"""`falldl detect` on a simulated week of Axivity .cwa at 100 Hz, against libraries that merely load it.

Needs: pip install actfast cwa-reader-rs
"""

import tempfile
from pathlib import Path

from loading import compare, write
from measuring import FALLDL

AXES_ONLY = ", ".join(f"include_{name}=False" for name in ("magnetometer", "temperature", "light", "battery"))

with tempfile.TemporaryDirectory() as folder:
    write("cwa", path := Path(folder, "week.cwa"), 168)
    peers = {
        "cwa-reader-rs": ("import cwa_reader_rs, pandas", f"cwa_reader_rs.read_cwa_file({str(path)!r}, {AXES_ONLY})"),
        "actfast": ("import actfast, numpy", f"actfast.read({str(path)!r})"),
    }
    compare("a week of .cwa", [*FALLDL, "detect", path], peers)
