"""Damage good tables at random; nothing but FalldlError may come out of reading and streaming them.

python -m tests.files.fuzz_table SECONDS [SEED]
"""

import contextlib
import io
import itertools
import random
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

import falldl
from falldl.datasets.manifest import Entry, read_entry
from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile
from falldl.runtime.stream import Scanner
from falldl.signals.trigger import Trigger
from tests.datasets.layouts import workbook
from tests.files.test_table import SAME, STAMPS, X, Y, Z

PIECES = [
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b'"',
    b".",
    b"-",
    b":",
    b" ",
    b"\0",
    b"\xff",
    b"e99",
    b"1e999",
    b"nan",
    b"x",
    b"#",
    b"9" * 25,
    "٣".encode(),
]
HINTS = [{}] * 6 + [
    {"rate": 50},
    {"units": "g"},
    {"columns": "2,3,4"},
    {"time_column": "1"},
    {"time_unit": "ms"},
    {"decimal": ","},
    {"encoding": "utf-16"},
    {"skip_rows": 3},
]


def seeds(folder):
    book = workbook(folder / "seed.xlsx", [["Time", "X", "Y", "Z"], *zip(STAMPS, X, Y, Z)]).read_bytes()
    parquet.write_table(pa.table({"time": STAMPS, "x": X, "y": Y, "z": Z}), columns := io.BytesIO())
    return [book, columns.getvalue(), *(text if isinstance(text, bytes) else text.encode() for text in SAME.values())]


def mutate(content, rng):
    for _ in range(rng.randint(1, 4)):
        at, piece = rng.randrange(min(len(content), rng.choice([80, 400, 10**6])) + 1), rng.choice(PIECES)
        content = rng.choice(
            [
                content[:at] + piece + content[at:],
                content[:at] + piece + content[at + len(piece) :],
                content[:at] + content[at + rng.randint(1, 200) :],
                content[:at],
                content.replace(content[at : at + rng.randint(1, 3)] or b"0", piece),
                content[at:] + content[:at],
            ]
        )
    return content


def fuzz(rounds, seed=0):
    """Returns how many files were read, and how many refused."""
    rng, outcomes = random.Random(seed), [0, 0]
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("error")
        path, originals = Path(name, "case"), seeds(Path(name))
        for _ in rounds:
            path.write_bytes(content := mutate(rng.choice(originals), rng))
            hints, refused = Hints(**rng.choice(HINTS)), True
            try:
                with contextlib.suppress(falldl.FalldlError):
                    table = SensorFile(path, hints)
                    scanner = Scanner(falldl.WindowSpec(2.5, 25), Trigger(), table.rate_hz)
                    for chunk in table:
                        scanner.push(*chunk)
                    scanner.flush()
                    read_entry(Entry("case", path, hints, falldl.Activity("adl"), None, "waist", None))
                    refused = False
            except BaseException as error:
                error.add_note(f"{hints}\n{content[:300]!r}")
                raise
            outcomes[refused] += 1
    return outcomes


if __name__ == "__main__":
    end = time.monotonic() + float(sys.argv[1])
    counts = fuzz(itertools.takewhile(lambda _: time.monotonic() < end, itertools.count()), int([*sys.argv, 0][2]))
    print("{} files read, {} refused, no other error".format(*counts))
