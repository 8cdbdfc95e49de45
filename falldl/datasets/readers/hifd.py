"""HIFD: the left wrist at 50 Hz. Its axes lack gravity, which the stored orientation puts back."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import activities, look_up, matlab
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

GYRO = ("droll", "dpitch", "dyaw")
ACTIVITIES = activities(
    basic="bed chair cloth eat hair shoe teeth wash write zip",
    standard="clap stair",
    walking="walk",
    forward="fall1 fall4",
    backward="fall2 fall5",
    lateral="fall3 fall6",
)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    variables = matlab(file)
    moving = np.column_stack([variables[name].ravel() for name in ("ax", "ay", "az")])
    z, y, x, w = (variables[name].ravel().astype(float) for name in "wxyz")  # the files name them in reverse
    gravity = np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z])
    turns = [DEGREE * variables[name].ravel() for name in GYRO if set(GYRO) <= variables.keys()]
    axes = np.column_stack([moving + gravity, *turns])
    yield Recording.of_rows(axes, 50, look_up(ACTIVITIES, match["code"]), match["who"].lower(), "wrist")


READER = Reader(
    pattern=r"(?P<who>subject_\d+)/(?:non-)?fall/(?P<code>\w+)\.mat",
    read=read,
    layout="subject_01/fall/fall1.mat",
    published={"wrist": Counts(349, 104, 21)},
    credit="Nho and co-authors 2020",
    terms="no licence stated",
    how_to_get="Download the repository github.com/nhoyh/HR_IMU_falldetection_dataset",
    tested_on="complete",
)
