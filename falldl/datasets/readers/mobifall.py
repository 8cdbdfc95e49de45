"""MobiFall 2.0: a phone loose in a trouser pocket, sampled irregularly."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import NOBODY, Counts, Reader
from falldl.datasets.readers.parsing import (
    activities,
    gyro_file,
    look_up,
    numbers,
    on_grid,
    wearer_in_header,
    with_gyro,
)
from falldl.datasets.recording import STANDARD_GRAVITY, Recording
from falldl.datasets.source import RawFile, Source

ACTIVITIES = activities(
    basic="STD SCH SIT CHU LYI",
    standard="STU STN CSI CSO SLH SBW SLW SRH",
    sporting="JOG JUM SBE",
    walking="WAL",
    forward="FOL FKL",
    backward="BSC",
    lateral="SDL",
)


def stamped_rows(text: str) -> np.ndarray:
    _, marker, body = text.partition("@DATA")
    if not marker:
        raise FalldlError("it has no '@DATA' line")
    return numbers(body, columns=4)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    text = file.text()
    rows, wearer = stamped_rows(text), wearer_in_header(text)
    times, axes = (rows[:, 0] - rows[0, 0]) / 1e9, rows[:, 1:] / STANDARD_GRAVITY
    if (turns := gyro_file(file, source.beside(file, "_acc_", "_gyro_"), stamped_rows)) is not None:
        axes = with_gyro(times, axes, (turns[:, 0] - rows[0, 0]) / 1e9, turns[:, 1:])
    samples, rate = on_grid(file.repairs, times, axes)
    yield Recording.of_rows(samples, rate, look_up(ACTIVITIES, match["code"]), match["subject"], "pocket", **wearer)


READER = Reader(
    pattern=r"(?P<code>[A-Z]{3})_acc_(?P<subject>\d+)_\d+\.txt",
    read=read,
    older=NOBODY,
    layout="sub1/FALLS/FOL/FOL_acc_1_1.txt",
    published={"pocket": Counts(630, 288, 24)},
    credit="the BMI lab, Hellenic Mediterranean University",
    terms="signed agreement; non-commercial; not to be passed on",
    how_to_get="Request it at bmi.hmu.gr/the-mobifall-and-mobiact-datasets-2",
    tested_on="complete",
    cohort="mobi",
    version=2,
)
