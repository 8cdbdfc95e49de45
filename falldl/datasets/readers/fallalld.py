"""FallAllD: neck, wrist and waist at a nominal 238 Hz, in records of 20 s."""

from collections.abc import Iterator
from re import Match

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import activities, look_up, numbers, untimed_gyro
from falldl.datasets.recording import Recording
from falldl.datasets.source import RawFile, Source
from falldl.signals.gyro import DEGREE

G_PER_COUNT, RATE_HZ = 0.000244, 238
RADIANS_PER_COUNT = -0.07 * DEGREE  # gravity's turns show that the axes are left-handed
DEVICES = {"1": ("neck", "+x"), "2": ("wrist", None), "3": ("waist", "+x")}
ACTIVITIES = activities(
    basic="A001 A002 A003 A004 A005 A006 A007 A008 A009 A010 A011 A012 A013 A014 A016 A017 A018 "
    "A037 A038 A039 A040 A041 A042",
    standard="A015 A019 A021 A028 A029 A030 A031 A032 A033 A034",
    sporting="A024 A025 A026 A027 A035 A036 A043 A044",
    walking="A020",
    fast_walking="A022",
    near_falls="A023",
    forward="A101 A102 A103 A104 A105 A106 A111 A114 A115 A116 A121 A122 A123 A124 A125 A126 A129 A132",
    backward="A107 A108 A109 A110 A112 A117 A118 A130 A133",
    lateral="A113 A119 A120 A127 A128 A131 A134",
    vertical="A135",
)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    text = file.text()
    counts = numbers(text, columns=3)
    if not text.endswith("\n") and len(counts) != 4760:
        raise FalldlError(f"it is cut off inside row {len(counts)}")
    position, up_axis = DEVICES[match["device"]]
    activity = look_up(ACTIVITIES, match["code"])
    # The authors centred each record on its event. The highest peak of a jogging fall is often a stride.
    impact_s = len(counts) / 2 / RATE_HZ if activity.is_fall else None
    samples, subject = counts * G_PER_COUNT, match["subject"].upper()
    gyro = untimed_gyro(file, source.beside(file, "_A.dat", "_G.dat"), len(counts), ",", RADIANS_PER_COUNT)
    yield Recording(samples, RATE_HZ, activity, subject, position, impact_s=impact_s, up_axis=up_axis, gyro=gyro)


READER = Reader(
    pattern=r"(?P<subject>S\d\d)_D(?P<device>[123])_(?P<code>A\d{3})_T\d+_A\.dat",
    read=read,
    layout="S01_D3_A013_T01_A.dat",
    published={"waist": Counts(1798, 466, 14), "neck": Counts(2292, 733, 14), "wrist": Counts(2515, 523, 13)},
    credit="Saleh, Abbas and Le Bouquin Jeannès 2021",
    terms="CC BY 4.0",
    how_to_get="Download it from IEEE DataPort with a free login (doi:10.21227/bnya-mn34)",
    tested_on="complete",
    not_lying=tuple(f"A{code}" for code in (102, 104, 106, 108, 110, 116, 118, 120, 122, 124, 126, 128, 135)),
    version=2,
    names_are_unique=True,
)
