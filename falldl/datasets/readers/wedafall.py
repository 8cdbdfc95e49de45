"""WEDA-FALL: a Fitbit on the wrist. Most falls in the 50 Hz folder really run at 40 Hz."""

import re
from collections.abc import Iterator

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Download, Reader
from falldl.datasets.readers.parsing import activities, gyro_file, look_up, named_columns, wearer_in_table, with_gyro
from falldl.datasets.recording import STANDARD_GRAVITY, Recording
from falldl.datasets.source import RawFile, Source

ARCHIVE = "https://github.com/joaojtmarques/WEDA-FALL/archive/392c0bf60629f8f5df7da96e49a9e074502d2199.zip"
COLUMNS = ("accel_time_list", "accel_x_list", "accel_y_list", "accel_z_list")
ACTIVITIES = activities(
    basic="D04 D09 D10 D11",
    standard="D03 D05 D06",
    sporting="D02 D08",
    walking="D01",
    near_falls="D07",
    forward="F01 F04 F06",
    backward="F03 F05 F07",
    lateral="F02 F08",
)


def onset(file: RawFile, trial: str, source: Source) -> float | None:
    spans = source.find(r"fall_timestamps\.csv", near=file)
    row = re.search(rf"^{trial},([\d.]+),", spans.text(), re.M | re.I) if spans else None
    return float(row[1]) if row else None


def read(file: RawFile, match: re.Match[str], source: Source) -> Iterator[Recording]:
    rows = named_columns(file.text(), COLUMNS)
    seconds = rows[-1, 0] - rows[0, 0]
    if seconds <= 0:
        raise FalldlError("its time does not advance")
    # The stamps are arrival times, in bursts: only the first and last say anything about the rate.
    rate = round(float((len(rows) - 1) / seconds), 2)
    activity = look_up(ACTIVITIES, match["code"])
    onset_s = onset(file, match["trial"], source) if activity.is_fall else None
    axes, names = rows[:, 1:] / STANDARD_GRAVITY, [name.replace("accel", "gyro") for name in COLUMNS]
    turns = gyro_file(file, source.beside(file, "_accel", "_gyro"), lambda text: named_columns(text, names))
    if turns is not None:
        axes = with_gyro(np.linspace(0, seconds, len(rows)), axes, np.linspace(0, seconds, len(turns)), turns[:, 1:])
    wearer = wearer_in_table(source.find(r"readme\.md", near=file), str(int(match["user"][1:])))
    yield Recording.of_rows(axes, rate, activity, match["user"].upper(), "wrist", onset_s=onset_s, **wearer)


READER = Reader(
    # The 40, 25, 10 and 5 Hz folders are derived copies.
    pattern=r"(?<![124]0Hz/)(?<!5Hz/)(?:50Hz/)?(?P<trial>(?P<code>[DF]\d\d)/(?P<user>U\d+)_R\d+)_accel\.csv",
    read=read,
    older=r"U[23]\d",
    layout="dataset/50Hz/F01/U01_R01_accel.csv",
    published={"wrist": Counts(969, 350, 25)},
    credit="Marques and co-authors (WEDA-FALL)",
    terms="no licence stated",
    how_to_get="Download the repository github.com/joaojtmarques/WEDA-FALL",
    tested_on="complete",
    download=Download((ARCHIVE,), "4f5707c501d01302f9accbaa4c673d2016346b22fe951d51e7c73de0d0d14e14"),
)
