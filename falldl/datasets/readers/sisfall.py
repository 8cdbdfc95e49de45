"""SisFall: a belt sensor at 200 Hz. Of its two accelerometers the ±16 g ADXL345 is read."""

from codecs import BOM_UTF8
from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Download, Reader
from falldl.datasets.readers.counts import first_counts
from falldl.datasets.readers.parsing import activities, look_up, numbers, wearer_in_table
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

COUNTS_PER_G, RADIANS_PER_COUNT = 256, DEGREE * 4000 / 65536
ARCHIVE = "https://github.com/Fall-Prevention-Team/sisfallData/archive/8352a0fe6c8c73e3d0af3619dc772cf8200b3e53.zip"
ACTIVITIES = activities(
    basic="D07 D08 D09 D10 D12 D13 D14",
    standard="D05 D11 D15 D16 D17",
    sporting="D03 D04 D06 D19",
    walking="D01",
    fast_walking="D02",
    near_falls="D18",
    forward="F01 F04 F05 F08 F10 F13",
    backward="F02 F11 F14",
    lateral="F03 F09 F12 F15",
    vertical="F06",
    other_falls="F07",
)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    content = file.read().removeprefix(BOM_UTF8)
    if b";" in content[:100] and not content[-100:].rstrip().endswith(b";"):
        raise FalldlError("it is cut off: its last row does not end in ';'")
    if np.frombuffer(content, np.uint8).max(initial=0) > ord(";") or b"." in content or b"\0" in content:
        raise FalldlError("it is damaged: it holds more than whole numbers")
    counts = first_counts(content, columns=9, wanted=6)
    if counts is None:
        counts = numbers(content, columns=9, keep=range(6))
    subject = (match["folder"] or match["named"]).upper()
    if subject != match["named"].upper():
        file.repairs.append(f"named {match['named']}, but its folder says {subject}")
    samples, gyro = counts[:, :3] / COUNTS_PER_G, counts[:, 3:] * RADIANS_PER_COUNT
    wearer = wearer_in_table(source.find(r"readme\.txt", near=file), subject)
    yield Recording(samples, 200, look_up(ACTIVITIES, match["code"]), subject, up_axis="-y", gyro=gyro, **wearer)


READER = Reader(
    pattern=r"(?:(?P<folder>S[AE]\d\d)/)?(?P<code>[DF]\d\d)_(?P<named>S[AE]\d\d)_R\d+\.txt",
    read=read,
    older=r"SE\d+",
    layout="SA01/F05_SA01_R04.txt",
    published={"waist": Counts(4505, 1798, 38)},
    credit="Sucerquia, López and Vargas-Bonilla 2017",
    terms="no licence stated; cite the paper",
    how_to_get="The official link is reported dead; a copy is at github.com/Fall-Prevention-Team/sisfallData",
    tested_on="complete",
    download=Download((ARCHIVE,), "c09cc2c528c52d0dafd1b8fff24fcef27ffa98bc1920499713ebcf486130dcec"),
)
