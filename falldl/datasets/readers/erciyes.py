"""Erciyes (UCI 455): six Xsens units at 25 Hz, in any of three folder layouts."""

import re
from collections.abc import Iterator

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import activities, column_numbers, look_up, numbers, on_grid
from falldl.datasets.recording import STANDARD_GRAVITY, Recording
from falldl.datasets.source import RawFile, Source

SENSORS = {
    "340506": "head",
    "340527": "chest",
    "340535": "waist",
    "340537": "wrist",
    "340539": "thigh",
    "340540": "ankle",
}
ACTIVITIES = activities(
    basic="810 811 812 813 814 815 816",
    standard="802 804 805 806 807",
    sporting="803",
    walking="801",
    near_falls="808 809",
    forward="901 902 903 904 905 906 907 908",
    backward="909 910 911 912",
    lateral="913 914 915 916 917",
    vertical="919 920",
    other_falls="918",
)


def read(file: RawFile, match: re.Match[str], source: Source) -> Iterator[Recording]:
    if "fail" in match["trial"].lower():
        raise FalldlError("its folder marks it as a failed trial")
    if not (subject := match["official"] or match["rearranged"]):
        raise FalldlError("its path names no subject")
    text = file.text()
    header = re.search(r"^Counter\t.*\n", text, re.M)
    stated_rate = re.search(r"Update Rate:\s*([\d.]+)\s*Hz", text[:500])
    if not header or not stated_rate:
        raise FalldlError("it lacks the 'Update Rate' line or the header that starts with 'Counter'")
    gyro = ("Gyr_X", "Gyr_Y", "Gyr_Z") if "Gyr_Z" in header[0] else ()
    wanted = column_numbers(header[0].split("\t"), ("Counter", "Acc_X", "Acc_Y", "Acc_Z", *gyro))
    table = numbers(text[header.end() :], separator="\t", keep=wanted, blanks=True)
    # Lost packets can carry a bogus counter, so they go before the 16-bit counter is unwrapped.
    rows = table[np.isfinite(table[:, :4]).all(1)]
    if len(rows) < len(table):
        file.repairs.append("left out lost packets")
    rate = float(stated_rate[1])
    axes = np.hstack([rows[:, 1:4] / STANDARD_GRAVITY, rows[:, 4:]])
    samples, _ = on_grid(file.repairs, np.unwrap(rows[:, 0], period=65536) / rate, axes, rate)
    position = SENSORS[match["sensor"]]
    up_axis = "-y" if position == "ankle" else "+x"
    activity, sex = look_up(ACTIVITIES, match["code"]), "male" if subject[0] in "1Mm" else "female"
    yield Recording.of_rows(samples, rate, activity, subject.upper(), position, up_axis=up_axis, sex=sex)


READER = Reader(
    pattern=r"(?:(?P<official>[12]\d\d)/(?:[^/]*Export/)?)?(?P<code>[89]\d\d)[^/]*/(?:(?P<rearranged>[FM]\d+)/)?"
    rf"(?P<trial>[^/]*Test[^/]*)/(?P<sensor>{'|'.join(SENSORS)})\.txt",
    read=read,
    layout="101/Testler Export/901/Test_1/340535.txt",
    published={position: Counts(3296, 1822, 17) for position in SENSORS.values()},
    credit="Özdemir and Barshan 2014",
    terms="CC BY 4.0",
    how_to_get="Download it from doi:10.24432/C52028 and unpack Tests.rar and the rar files inside it",
    tested_on="partial",
    not_lying=("903", "905", "906", "909", "914", "916", "920"),
)
