"""MotionSense: a phone in a trouser pocket at 50 Hz, with gravity and the rest in separate columns. No falls."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.datasets.reader import Counts, Download, Reader
from falldl.datasets.readers.parsing import activities, look_up, named_columns, named_gyro
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source

ARCHIVE = "https://github.com/idocal/motionsense/archive/cc0ed713b6967d82b4be93e984ab04a517b109ce.zip"
COLUMNS = [f"{kind}.{axis}" for kind in ("gravity", "userAcceleration") for axis in "xyz"]
ACTIVITIES = activities(basic="sit std", standard="dws ups", walking="wlk", sporting="jog")


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    text = file.text()
    rows, gyro = named_columns(text, COLUMNS), named_gyro(text, [f"rotationRate.{axis}" for axis in "xyz"], 1)
    axes = np.hstack([rows[:, :3] + rows[:, 3:], *gyro])
    yield Recording.of_rows(axes, 50, look_up(ACTIVITIES, match["code"]), match["who"].lower(), "pocket")


READER = Reader(
    # The folders B_Accelerometer_data and C_Gyroscope_data repeat the same trials.
    pattern=r"(?<!meter_data/)(?<!scope_data/)(?<![^/])(?P<code>dws|ups|wlk|jog|sit|std)_\d+/(?P<who>sub_\d+)\.csv",
    read=read,
    layout="A_DeviceMotion_data/dws_1/sub_1.csv",
    published={"pocket": Counts(360, 0, 24)},
    credit="Malekzadeh and co-authors (MotionSense)",
    terms="MIT",
    how_to_get="Download the repository github.com/mmalekzadeh/motion-sense",
    tested_on="complete",
    download=Download((ARCHIVE,), "cd3e93a610347492520f5f7f8ad7d1334d87580220f04ceeb76c56593104301f"),
)
