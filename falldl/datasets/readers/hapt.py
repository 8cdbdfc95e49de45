"""UCI HAPT: continuous sessions of a phone at the waist, with no falls."""

from collections.abc import Iterator
from re import Match

from falldl.datasets.reader import NOBODY, Counts, Download, Reader
from falldl.datasets.readers.parsing import activities, continuous, numbers, untimed_gyro
from falldl.datasets.recording import Recording, Segment
from falldl.datasets.source import RawFile, Source

ARCHIVE = (
    "https://github.com/anas337/Human-Activity-Recognition-Using-Smartphones.github.io/archive/"
    "df9773951f723fa944ac05e92eefb0a03b0c45f1.zip"
)
TRANSITIONS = "stand_to_sit sit_to_stand sit_to_lie lie_to_sit stand_to_lie lie_to_stand"
CODES = dict(enumerate(f"walk upstairs downstairs sit stand lie {TRANSITIONS}".split(), 1))
ACTIVITIES = activities(walking="walk", standard="upstairs downstairs", basic=f"sit stand lie {TRANSITIONS}")


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    samples = numbers(file.text(), columns=3, separator=" ")
    segments = []
    if labels := source.find(r"labels\.txt", near=file):
        for session, _, code, first, last in numbers(labels.text(), 5, " ").astype(int).tolist():
            if session == int(match["session"]):
                segments.append(Segment(first - 1, last, ACTIVITIES[CODES[code]]))
    else:
        file.repairs.append("labels.txt is missing, so the session is one trial")
    gyro = untimed_gyro(file, source.beside(file, "acc_", "gyro_"), len(samples), " ", 1)
    yield Recording(samples, 50, subject=f"user{match['user']}", up_axis="+x", gyro=gyro, **continuous(segments))


READER = Reader(
    pattern=r"acc_exp(?P<session>\d+)_user(?P<user>\d+)\.txt",
    read=read,
    older=NOBODY,
    layout="RawData/acc_exp01_user01.txt",
    published={"waist": Counts(61, 0, 30)},
    credit="Reyes-Ortiz, Oneto, Samà, Parra and Anguita 2016",
    terms="non-commercial by its README; cite the paper",
    how_to_get="Download it from archive.ics.uci.edu/dataset/341",
    tested_on="complete",
    test_only=True,
    download=Download((ARCHIVE,), "95d176f859eeb48f2d2e51022d0f9b0079b205e05b7b4a6273600598172f78d0"),
    names_are_unique=True,
)
