"""Daily and Sports Activities: five Xsens units at 25 Hz, in pieces of 5 s that join into five minutes. No falls."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Download, Reader, parts_of
from falldl.datasets.readers.parsing import activities, look_up, numbers
from falldl.datasets.recording import STANDARD_GRAVITY, Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.grid import usable

ARCHIVE = (
    "https://github.com/MiguelBarrios/Sports-Activity-Classifier/archive/6e0467044664c6cf3038eb713c4e6a4f6f8e303e.zip"
)
PIECE_ROWS, UNIT_COLUMNS = 125, 9
# The leg units sit at the knee, and count as the thigh.
UNITS = {"torso": "chest", "right_arm": "wrist", "left_arm": "wrist", "right_leg": "thigh", "left_leg": "thigh"}
AXES = [unit * UNIT_COLUMNS + axis for unit in range(len(UNITS)) for axis in range(6)]
NAMES = (
    "sit stand lie_back lie_side upstairs downstairs lift_still lift_moving walk treadmill_walk treadmill_incline "
    "treadmill_run stepper cross_trainer bike_reclined bike_upright rowing jumping basketball"
)
CODES = dict(enumerate(NAMES.split(), 1))
ACTIVITIES = activities(
    basic="sit stand lie_back lie_side lift_still",
    standard="upstairs downstairs lift_moving treadmill_incline",
    walking="walk treadmill_walk",
    sporting="treadmill_run stepper cross_trainer bike_reclined bike_upright rowing jumping basketball",
)


def read_piece(piece: RawFile) -> np.ndarray:
    name = piece.name.rpartition("/")[2]
    try:
        rows = numbers(piece.text(), len(UNITS) * UNIT_COLUMNS, keep=AXES)
    except FalldlError as error:
        raise FalldlError(f"in {name}, {error}") from error
    if len(rows) != PIECE_ROWS:
        raise FalldlError(f"{name} has {len(rows)} rows, not {PIECE_ROWS}")
    return rows


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    pieces = {int(part): read_piece(piece) for part, piece in parts_of(file, match, source).items()}
    order = range(min(pieces), max(pieces) + 1)
    if len(pieces) < len(order):
        file.repairs.append("left gaps for its missing pieces")
    gap = np.full((PIECE_ROWS, len(AXES)), np.nan)
    joined = np.concatenate([pieces.get(number, gap) for number in order])
    activity = look_up(ACTIVITIES, CODES.get(int(match["code"]), match["code"]))
    for (unit, position), samples in zip(UNITS.items(), np.hsplit(joined, len(UNITS))):
        samples[:, :3] /= STANDARD_GRAVITY
        good = usable(samples)
        if good.any():  # a unit that failed wrote zeros
            samples[~good] = np.nan
            yield Recording.of_rows(samples, 25, activity, match["who"].lower(), position, unit)


READER = Reader(
    pattern=r"a(?P<code>\d\d)/(?P<who>p\d)/s(?P<part>\d\d)\.txt",
    read=read,
    layout="data/a01/p1/s01.txt",
    published={"chest": Counts(152, 0, 8), "wrist": Counts(304, 0, 8), "thigh": Counts(304, 0, 8)},
    credit="Altun, Barshan and Tunçel 2010",
    terms="CC BY 4.0 (reported)",
    how_to_get="Download Daily and Sports Activities from the UCI Machine Learning Repository",
    tested_on="partial",
    download=Download((ARCHIVE,), "e232026b424df69ab0b86a2938cc2eaf50f089d97b09d66ce30b04b9f5712676"),
)
