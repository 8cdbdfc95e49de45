"""HarLab: whole sessions without falls, in which the sensor is also put on, turned over and laid down."""

import io
import re
import wave
from collections.abc import Iterator

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.datasets.reader import Counts, Reader, parts_of
from falldl.datasets.readers.parsing import named_columns
from falldl.datasets.recording import Activity, Recording
from falldl.datasets.source import RawFile, Source

SESSION = Activity("session")
SHIRT_COUNTS_PER_G = 256


def read_axis(file: RawFile) -> tuple[np.ndarray, int]:
    try:
        with wave.open(io.BytesIO(file.read())) as sound:
            if (sound.getnchannels(), sound.getsampwidth()) != (1, 2):
                raise FalldlError("it is not one channel of 16 bits")
            return np.frombuffer(sound.readframes(sound.getnframes()), "<i2"), sound.getframerate()
    except (wave.Error, EOFError) as error:
        raise FalldlError(f"it is not a readable WAV file ({first_line(error)})") from error


def read_shirt(file: RawFile, match: re.Match[str], source: Source) -> Recording:
    parts = {axis.upper(): part for axis, part in parts_of(file, match, source).items()}
    if missing := [axis for axis in "XYZ" if axis not in parts]:
        raise FalldlError(f"its folder lacks acceleration_{missing[0]}.wav")
    axes, rates = zip(*(read_axis(parts[axis]) for axis in "XYZ"))
    if len(set(map(len, axes))) > 1 or len(set(rates)) > 1:
        raise FalldlError("its three axes differ in length or rate")
    # The two series may number the same people. Taking them for the same cannot split a person.
    return Recording(np.column_stack(axes) / SHIRT_COUNTS_PER_G, rates[0], SESSION, match["wearer"], "chest")


def read_actilife(file: RawFile, match: re.Match[str]) -> Recording:
    text = file.text()
    rate, header = re.search(r"at (\d+) Hz", text[:300]), re.search(r"^.*Accelerometer X", text[:2000], re.M)
    if not rate or not header:
        raise FalldlError("it lacks ActiLife's banner with the rate, or the column Accelerometer X")
    samples = named_columns(text[header.start() :], [f"Accelerometer {axis}" for axis in "XYZ"])
    samples[~samples.any(1)] = np.nan  # the unit writes zeros while it is docked or asleep
    return Recording(samples, int(rate[1]), SESSION, match["who"], match["position"].lower())


def read(file: RawFile, match: re.Match[str], source: Source) -> Iterator[Recording]:
    yield read_shirt(file, match, source) if match["part"] else read_actilife(file, match)


READER = Reader(
    pattern=r"(?P<wearer>\d+)hexoskin/acceleration_(?P<part>[XYZ])\.wav|(?P<who>\d+)(?P<position>waist|wrist)\.csv",
    read=read,
    layout="raw_accelerometer_data/002waist.csv",
    published={position: Counts(None, 0, None) for position in ("waist", "chest", "wrist")},
    credit="Har-Lab",
    terms="MIT",
    how_to_get="Download the folder data of github.com/Har-Lab/Wav-Csv",
    tested_on="partial",
    test_only=True,
    handling=True,
)
