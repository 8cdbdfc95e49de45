"""Exam stress: an Empatica E4 on the wrist of seated students, clipped at ±2 g. No falls."""

from collections.abc import Iterator
from re import Match

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import numbers
from falldl.datasets.recording import Activity, Recording
from falldl.datasets.source import RawFile, Source

COUNTS_PER_G = 64
EARLIEST_START = 1e9  # in epoch seconds


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    rows = numbers(file.text(), columns=3)
    start, rate = rows[:2, 0]
    if start < EARLIEST_START:
        raise FalldlError("its first two lines are not the start time and the rate")
    yield Recording(rows[2:] / COUNTS_PER_G, rate, Activity("exam", effort="basic"), match["who"].upper(), "wrist")


READER = Reader(
    pattern=r"(?P<who>S\d+)/(?:Midterm[ _]?\d|Final)/ACC\.csv",
    read=read,
    layout="data/S1/Midterm 1/ACC.csv",
    published={"wrist": Counts(30, 0, 10)},
    credit="Amin, Wickramasuriya and Faghih 2022",
    terms="ODC-By (reported)",
    how_to_get="Download the wearable exam stress dataset from PhysioNet",
    tested_on="partial",
)
