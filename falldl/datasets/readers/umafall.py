"""UMAFall: a phone in the pocket and four motes, all in one file per trial."""

import re
from collections.abc import Iterator

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Download, Reader
from falldl.datasets.readers.parsing import (
    activities,
    look_up,
    numbers,
    on_grid_as_stamped,
    wearer_in_header,
    with_gyro,
)
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

ARCHIVE = "https://github.com/lucas101199/FallDetection/archive/0139f9b5a2adc600c9bef1ea83288f1e5a083458.zip"
GYRO_TO_RADIANS = DEGREE * np.array([-1, 1, -1])  # gravity's turns show that x and z oppose the accelerometer's
POSITIONS = {"RIGHTPOCKET": "pocket", "CHEST": "chest", "WAIST": "waist", "WRIST": "wrist", "ANKLE": "ankle"}
DEVICE_LINE = re.compile(r"^%[^;,\n]*[;,]\s*(\d+)\s*[;,]\s*([A-Za-z]+)\s*[;,]", re.M)
COLUMN_LINE = re.compile(r"^%\s*TimeStamp\s*([;,]).*\n", re.M | re.I)
# A spreadsheet saved 1.0126 as 1.012.6. Accelerations stay under 10 g, so the point follows the first digit.
MANGLED = re.compile(r"(?<=;)(-?)(\d{1,3}(?:\.\d{3}){2,})(?=;)")
MANGLED_SHORT = re.compile(r"(?<=;)(-?)(\d{2,3}\.\d{3})(?=;)")
# Values under 0.001 g were written with a negative exponent, which did not survive.
MANGLED_TINY = re.compile(r"(?<=;)-?\d,\d+E\+\d+(?=;)")
# Saved again with commas, such a value's decimal comma looks like a separator.
SPLIT_TINY = re.compile(r"(?<=;)(-?\d);(\d+E\+\d+)(?=;)")
ACTIVITIES = activities(
    basic="Aplausing ClappingHands HandsUp MakingACall OpeningDoor LyingDown_OnABed Sitting_GettingUpOnAChair",
    standard="Bending GoDownstairs GoUpstairs",
    sporting="Hopping Jogging",
    walking="Walking",
    forward="forwardFall",
    backward="backwardFall",
    lateral="lateralFall",
)
ACTIVITIES["aplausing"] = ACTIVITIES["clappinghands"]


def restore_point(number: re.Match[str]) -> str:
    digits = number[2].replace(".", "")
    return f"{number[1]}{digits[0]}.{digits[1:]}"


def read(file: RawFile, match: re.Match[str], source: Source) -> Iterator[Recording]:
    text = file.text()
    if not (columns := COLUMN_LINE.search(text)):
        raise FalldlError("it has no '% TimeStamp; Sample No; ...' line")
    header, body = text[: columns.start()], text[columns.end() :].replace(columns[1], ";")
    repaired = 0
    if ";;;" in header or ",,," in header:
        body = SPLIT_TINY.sub(r"\1,\2", body) if columns[1] == "," else body
        body, repaired = MANGLED.subn(restore_point, body)
        if repaired:
            body = MANGLED_TINY.sub("0", MANGLED_SHORT.sub(restore_point, body))
            file.repairs.append("restored decimal points that a spreadsheet had turned into thousands dots")
    rows = numbers(re.sub(r";+ *$", "", body, flags=re.M) if body.rstrip().endswith(";") else body, 7, ";")
    activity, wearer = look_up(ACTIVITIES, match["activity"]), wearer_in_header(header)
    for sensor, place in DEVICE_LINE.findall(header):
        stream = rows[(rows[:, 5] == 0) & (rows[:, 6] == int(sensor))]
        if place.upper() not in POSITIONS:
            raise FalldlError(f"its header names an unknown position, {place}")
        if len(stream) < 2:
            file.repairs.append(f"its header lists {place}, which has no rows")
            continue
        times, axes, turns = stream[:, 0] / 1000, stream[:, 2:5], rows[(rows[:, 5] == 1) & (rows[:, 6] == int(sensor))]
        if len(turns) == len(axes) and not repaired:  # a gyroscope's points cannot be put back
            axes = np.hstack([axes, turns[:, 2:5] * GYRO_TO_RADIANS])
        elif len(turns) and not repaired:
            axes = with_gyro(times, axes, turns[:, 0] / 1000, turns[:, 2:5] * GYRO_TO_RADIANS)
        samples, rate = on_grid_as_stamped(file.repairs, times, axes)
        position = POSITIONS[place.upper()]
        up_axis = None if position in ("pocket", "wrist") else "+x"
        yield Recording.of_rows(samples, rate, activity, match["subject"], position, up_axis=up_axis, **wearer)


READER = Reader(
    pattern=r"UMAFall_Subject_(?P<subject>\d+)_(?:ADL|Fall)_(?P<activity>[^/]+)_\d+_\d{4}-\d\d-\d\d_[\d-]+\.csv",
    read=read,
    layout="UMAFall_Subject_01_ADL_Walking_1_2017-04-14_23-38-23.csv",
    published={
        "waist": Counts(617, 189, None),
        "pocket": Counts(746, 208, 19),
        "chest": Counts(745, 208, 19),
        "wrist": Counts(746, 208, 19),
        "ankle": Counts(643, 157, None),
    },
    credit="Casilari, Santoyo-Ramón and Cano-García 2017",
    terms="CC BY-NC 4.0 (reported): non-commercial",
    how_to_get="Download UMAFall_Dataset.zip from doi:10.6084/m9.figshare.4214283",
    tested_on="complete",
    download=Download((ARCHIVE,), "1f8d9dfa2efb22eccfc44913679d2ab318a09b2e5dbda395ecdee80eada5fdef"),
    names_are_unique=True,
)
