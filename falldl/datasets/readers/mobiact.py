"""MobiAct 2.0: raw files in MobiFall's format, or CSV files with a label on every sample."""

from collections.abc import Iterator
from dataclasses import replace
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts
from falldl.datasets.readers import mobifall
from falldl.datasets.readers.parsing import (
    column_numbers,
    continuous,
    look_up,
    named_columns,
    named_gyro,
    on_grid,
    runs,
)
from falldl.datasets.recording import STANDARD_GRAVITY, Recording, Segment
from falldl.datasets.source import RawFile, Source

SCENARIOS = ("SLH", "SBW", "SLW", "SBE", "SRH")


def read_annotated(file: RawFile, match: Match[str]) -> Recording:
    text = file.text()
    rows = named_columns(text, ("rel_time", "acc_x", "acc_y", "acc_z"))
    header, *lines = (line.split(",") for line in text.split("\n") if line.strip())
    column = column_numbers([cell.strip('"') for cell in header], ["label"])[0]
    labels = np.array([line[column].strip(' "') for line in lines])
    times, gyro = rows[:, 0] - rows[0, 0], named_gyro(text, ("gyro_x", "gyro_y", "gyro_z"), 1)
    samples, rate = on_grid(file.repairs, times, np.hstack([rows[:, 1:] / STANDARD_GRAVITY, *gyro]))
    recording = Recording.of_rows(
        samples, rate, look_up(mobifall.ACTIVITIES, match["code"]), match["subject"], "pocket"
    )
    labels = labels[np.searchsorted(times, np.arange(len(samples)) / rate + 1e-6).clip(1) - 1]
    segments = [Segment(start, stop, look_up(mobifall.ACTIVITIES, code)) for start, stop, code in runs(labels)]
    if match["code"].upper() in SCENARIOS:
        return replace(recording, **continuous(segments))
    return replace(recording, onset_s=next((s.start / rate for s in segments if s.activity.is_fall), None))


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    if match["annotated"]:
        yield read_annotated(file, match)
    elif source.find(rf"{match['code']}_{match['subject']}_{match['trial']}_annotated\.csv", near=file):
        raise FalldlError("its annotated copy is read instead")
    else:
        yield from mobifall.read(file, match, source)


READER = replace(
    mobifall.READER,
    pattern=r"(?P<code>[A-Z]{3})_(?:acc_)?(?P<subject>\d+)_(?P<trial>\d+)(?:\.txt|(?P<annotated>_annotated\.csv))",
    read=read,
    layout="Annotated Data/FOL/FOL_1_1_annotated.csv",
    published={"pocket": Counts(None, 767, 67)},
)
