"""UP-Fall: five wearables at about 18 Hz, as one file per trial or as CompleteDataSet.csv."""

import re
from collections.abc import Iterator

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import activities, look_up, numbers, on_grid, runs
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

# The header is shorter than the rows, so columns are read by position and the header only confirms them.
SENSORS = {
    "ankle": (1, "ankle"),
    "pocket": (8, "pocket"),
    "waist": (15, "belt"),
    "neck": (22, "neck"),
    "wrist": (29, "wrist"),
}
SINGLE_TRIAL = r"Subject\d+Activity\d+Trial\d+\.csv"
SUBJECT, TRIAL, COLUMNS = 43, 45, 47  # the activity lies between subject and trial
ACTIVITIES = activities(
    forward="1 2", backward="3 5", lateral="4", walking="6", basic="7 8 11", standard="9", sporting="10"
)


def check_header(groups: list[str]) -> None:
    expected = {0: "timestamp"} | dict(SENSORS.values())
    for column, word in expected.items():
        if column >= len(groups) or word not in groups[column].lower():
            raise FalldlError(f"column {column + 1} of its first header row does not name the {word}")


def read(file: RawFile, match: re.Match[str], source: Source) -> Iterator[Recording]:
    singles = source.find_all(SINGLE_TRIAL) if match["complete"] else []
    held_singly = {tuple(map(int, re.findall(r"\d+", single.plain_name.rpartition("/")[2]))) for single in singles}
    groups, _, *lines = (line for line in file.text().split("\n") if line.strip())
    check_header(groups.split(","))
    stamps = np.array([line.partition(",")[0] for line in lines], "datetime64[us]")
    table = numbers("\n".join("0," + line.partition(",")[2] for line in lines), blanks=True)
    if table.shape[1] not in (COLUMNS - 1, COLUMNS) or np.isnan(table[:, SUBJECT : TRIAL + 1]).any():
        raise FalldlError(f"its rows do not all have {COLUMNS} columns, ending in subject, activity, trial and tag")
    ids = table[:, SUBJECT : TRIAL + 1].astype(int)
    trials = [(start, stop, tuple(ids[start].tolist())) for start, stop, _ in runs(ids @ [10_000, 100, 1])]
    if not (own := [trial for trial in trials if trial[2] not in held_singly]):
        raise FalldlError("it repeats the files of the single trials")
    if len(own) < len(trials):
        file.repairs.append(f"left out {len(trials) - len(own)} trials that are read from files of their own")
    for start, stop, (subject, code, trial) in own:
        times = (stamps[start:stop] - stamps[start]) / np.timedelta64(1, "s")
        for position, (column, _) in SENSORS.items():
            axes = table[start:stop, column : column + 3]
            if np.isnan(axes).all():
                file.repairs.append(f"subject {subject} has no {position} samples")
                continue
            gyro = table[start:stop, column + 3 : column + 6] * DEGREE
            samples, rate = on_grid(file.repairs, times, np.hstack([axes, gyro]))
            name = f"S{subject}A{code}T{trial}"
            yield Recording.of_rows(samples, rate, look_up(ACTIVITIES, code), str(subject), position, name)


READER = Reader(
    pattern=rf"{SINGLE_TRIAL}|(?P<complete>CompleteDataSet)\.csv",
    read=read,
    layout="Subject1/Activity1/Trial1/Subject1Activity1Trial1.csv",
    published={position: Counts(559, 255, 17) for position in SENSORS},
    credit="Martínez-Villaseñor and co-authors 2019",
    terms="no licence stated; cite the paper",
    how_to_get="Download the sensor files from sites.google.com/up.edu.mx/har-up",
    tested_on="partial",
    version=3,
    names_are_unique=True,
)
