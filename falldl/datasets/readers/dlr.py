"""DLR: long recordings from a belt sensor, with labelled segments, in three MATLAB files."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import NOBODY, Counts, Reader
from falldl.datasets.readers.parsing import activities, continuous, look_up, matlab, on_grid
from falldl.datasets.recording import STANDARD_GRAVITY, Recording, Segment
from falldl.datasets.source import RawFile, Source

ACTIVITIES = activities(
    basic="STNDING SITTING XLYINGX TRANSIT TRANSUP TRANSDW",
    standard="WALKUPS WALKDWS",
    sporting="RUNNING JUMPVRT JUMPFWD JUMPBCK JUMPING TRNSACC TRNSDCC",
    walking="WALKING",
    other_falls="FALLING",
)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    for name, cell in matlab(file).items():
        if not name.startswith("ARS_") or cell.shape != (1, 4) or cell[0, 0].shape[1:] != (10,):
            raise FalldlError(f"its variable {name} is not a 1 x 4 cell that starts with an N x 10 table")
        table, _, labels, bounds = cell[0]
        rows = bounds.astype(int).reshape(-1, 2) - 1  # 1-based, both ends included
        if len(rows) != labels.size or rows.min() < 0 or rows.max() >= len(table):
            raise FalldlError(f"the labels of {name} do not fit its rows")
        samples, rate = on_grid(file.repairs, table[:, 0], np.hstack([table[:, 1:4] / STANDARD_GRAVITY, table[:, 4:7]]))
        ticks = np.rint((table[rows, 0] - table[0, 0]) * rate).astype(int).clip(0, len(samples) - 1)
        segments = [
            Segment(first, last + 1, look_up(ACTIVITIES, label.item()))
            for (first, last), label in zip(ticks.tolist(), labels.ravel())
        ]
        position = "pocket" if name.lower().endswith("pocket") else "waist"
        yield Recording.of_rows(
            samples, rate, subject=name.split("_")[1], position=position, name=name, **continuous(segments)
        )


READER = Reader(
    pattern=r"ARS_DLR_(?:DataSet(?:_V2)?|Benchmark_Data_Set)\.mat",
    read=read,
    older=NOBODY,
    layout="ARS DLR Data Set/ARS_DLR_DataSet.mat",
    published={"waist": Counts(93, 56, 19)},
    credit="Frank, Vera Nadales and co-authors 2010",
    terms="no licence stated",
    how_to_get="Get Activity_DataSet.zip from the German Aerospace Center (paper: elib.dlr.de/64996)",
)
