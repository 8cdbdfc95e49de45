"""TST Fall detection v2: binary packets from Shimmer units on the waist and wrist."""

from collections.abc import Iterator
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import activities, look_up, on_grid
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source

PACKET = np.dtype({"names": ["clock", "axes"], "formats": [("u1", 3), ("<u2", 3)], "offsets": [2, 7], "itemsize": 22})
COUNTS_PER_G, RANGE_G = 372, 4
# Only the waist unit's calibration is known; the wrist unit is read from mid-scale.
DEVICES = {"35EE": ("waist", (1963, 2047, 2035)), "36F9": ("wrist", (2047, 2047, 2047))}
ACTIVITIES = activities(
    basic="sit lay", standard="grasp", walking="walk", forward="front", backward="back EndUpSit", lateral="side"
)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    content = file.read()
    if len(content) % PACKET.itemsize or len(content) < 2 * PACKET.itemsize:
        raise FalldlError(f"its {len(content)} bytes are not whole packets of {PACKET.itemsize}")
    packets = np.frombuffer(content, PACKET)
    if packets["axes"].max() > 4095:
        raise FalldlError("its values exceed 12 bits, so the packet layout is not the expected one")
    position, zero = DEVICES[match["device"].upper()]
    samples = ((packets["axes"].astype(float) - zero) / COUNTS_PER_G).clip(-RANGE_G, RANGE_G)
    seconds = np.unwrap(packets["clock"] @ [1.0, 2.0**8, 2.0**16], period=2**24) / 1000
    rate = 100.0
    if 0.005 <= np.median(np.diff(seconds)) <= 0.02:
        samples, rate = on_grid(file.repairs, seconds, samples)
    else:
        file.repairs.append("its clock does not count milliseconds, so the nominal 100 Hz is used")
    yield Recording(samples, rate, look_up(ACTIVITIES, match["action"]), str(int(match["actor"])), position)


READER = Reader(
    pattern=r"Data(?P<actor>\d+)(?:\.zip)?/(?:ADL|Fall)/(?P<action>\w+)/\d+/Shimmer/Packets(?P<device>35EE|36F9)\.bin",
    read=read,
    layout="Data1/Fall/front/1/Shimmer/Packets35EE.bin",
    published={position: Counts(264, 132, 11) for position in ("waist", "wrist")},
    credit="Gasparrini, Cippitelli and co-authors 2015",
    terms="IEEE DataPort subscription; no licence stated",
    how_to_get="Download Data1.zip to Data11.zip from doi:10.21227/H2QP48 into one folder",
    version=2,
)
