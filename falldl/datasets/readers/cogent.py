"""Cogent Labs: one continuous recording per subject, from chest and thigh at 100 Hz."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.datasets.reader import NOBODY, Counts, Reader
from falldl.datasets.readers.parsing import activities, continuous, named_columns, named_gyro, runs
from falldl.datasets.recording import Activity, Recording, Segment
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

COLUMNS = [f"{unit}_accel_{axis}" for unit in ("ch", "th") for axis in "xyz"] + ["annotation_2"]
CODES = {
    1: "standing",
    2: "forward_fall",
    3: "lying",
    4: "on_bed",
    5: "on_chair",
    6: "backward_fall",
    7: "near_fall",
    8: "walking",
    9: "crouching",
    10: "right_fall",
    11: "left_fall",
    12: "induced_forward_fall",
    13: "induced_backward_fall",
    15: "stairs",
}
ACTIVITIES = activities(
    basic="standing lying on_bed on_chair",
    standard="crouching stairs",
    walking="walking",
    near_falls="near_fall",
    forward="forward_fall induced_forward_fall",
    backward="backward_fall induced_backward_fall",
    lateral="right_fall left_fall",
)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    text = file.text()
    rows = named_columns(text, COLUMNS)
    segments = [
        Segment(start, stop, ACTIVITIES[CODES[code]] if code in CODES else Activity(f"code_{code}"))
        for start, stop, code in runs(rows[:, 6].astype(int))
        if code  # 0 is unlabelled
    ]
    for position, axes in (("chest", rows[:, :3]), ("thigh", rows[:, 3:6])):
        gyro = named_gyro(text, [f"{position[:2]}_gyro_{axis}" for axis in "xyz"], DEGREE)
        yield Recording.of_rows(
            np.hstack([axes, *gyro]), 100, subject=str(int(match["subject"])), position=position, **continuous(segments)
        )


READER = Reader(
    pattern=r"(?:(?:falls|walking.on.stairs)/)?subject_?(?P<subject>\d+)(?:\.csv)?",
    read=read,
    older=NOBODY,
    layout="falls/subject_1",
    published={position: Counts(None, 448, 42) for position in ("chest", "thigh")},
    credit="Ojetola, Gaura and Brusey 2015",
    terms="no licence stated; cite the paper",
    how_to_get="Get fall_adl_data.zip from its authors (doi:10.1145/2713168.2713198)",
)
