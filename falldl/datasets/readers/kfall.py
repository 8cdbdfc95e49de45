"""KFall: a sensor on the lower back at 100 Hz, with the onset and impact of each fall labelled."""

import re
from collections.abc import Iterator

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import NOBODY, Counts, Reader
from falldl.datasets.readers.parsing import (
    activities,
    column_numbers,
    look_up,
    named_columns,
    named_gyro,
    on_grid,
    workbook,
)
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

COLUMNS = ("TimeStamp(s)", "FrameCounter", "AccX", "AccY", "AccZ")
LABEL_COLUMNS = ("Task Code (Task ID)", "Trial ID", "Fall_onset_frame", "Fall_impact_frame")
ACTIVITIES = activities(
    basic="T01 T11 T12 T13 T14 T16 T17 T18 T19",
    standard="T02 T03 T05 T15 T35",
    sporting="T04 T08 T09 T36",
    walking="T06",
    fast_walking="T07",
    near_falls="T10",
    forward="T20 T23 T25 T28 T30 T31 T32",
    backward="T21 T27 T34",
    lateral="T22 T24 T26 T33",
    other_falls="T29",
)


def labelled_frames(sheet: RawFile, task: int, trial: int) -> tuple[float, float] | None:
    """Find a fall's onset and impact. A task is named on its first row only, and keyed by its number."""
    header, *rows = workbook(sheet)
    code, trial_id, onset, impact = column_numbers(header, LABEL_COLUMNS)
    current = None
    for row in rows:
        if number := re.search(r"\(\s*(\d+)\s*\)", str(row[code])):
            current = int(number[1])
        if current == task and row[trial_id] != "" and float(row[trial_id]) == trial:
            return float(row[onset]), float(row[impact])
    return None


def read(file: RawFile, match: re.Match[str], source: Source) -> Iterator[Recording]:
    text = file.text()
    rows = named_columns(text, COLUMNS)
    gyro = named_gyro(text, ("GyrX", "GyrY", "GyrZ"), DEGREE)
    samples, rate = on_grid(file.repairs, rows[:, 0], np.hstack([rows[:, 2:], *gyro]))
    subject, activity = f"SA{match['subject']}", look_up(ACTIVITIES, f"T{match['task']}")
    onset_s = impact_s = None
    if activity.is_fall:
        try:
            if not (sheet := source.find(rf"{subject}_label\.xlsx", near=file)):
                raise FalldlError("it is missing")
            if not (frames := labelled_frames(sheet, int(match["task"]), int(match["trial"]))):
                raise FalldlError("it has no row for this trial")
            onset_s, impact_s = (float(frame - rows[0, 1]) / rate for frame in frames)
        except (FalldlError, ValueError) as error:
            file.repairs.append(f"kept without onset and impact; {subject}_label.xlsx: {error}")
    yield Recording.of_rows(samples, rate, activity, subject, impact_s=impact_s, onset_s=onset_s, up_axis="-y")


READER = Reader(
    pattern=r"SA?(?P<subject>\d\d)T(?P<task>\d\d)R(?P<trial>\d\d)\.csv",
    read=read,
    older=NOBODY,
    layout="sensor_data/SA06/S06T01R01.csv",
    published={"waist": Counts(5075, 2346, 32)},
    credit="Yu, Jang and Xiong 2021",
    terms="registration; not to be passed on",
    how_to_get="Register at sites.google.com/view/kfalldataset, and put both of its zips in one folder",
    tested_on="complete",
)
