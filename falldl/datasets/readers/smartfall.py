"""SmartFall's Microsoft Band files: wrist trials joined end to end, without subject ids."""

from collections.abc import Iterator
from re import Match

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Download, Reader
from falldl.datasets.readers.parsing import continuous, fall, named_columns, runs
from falldl.datasets.recording import Activity, Recording, Segment
from falldl.datasets.source import RawFile, Source

ARCHIVE = "https://github.com/bautiloisi/EpicareAI/archive/099252eda2fd758ea91375d0b00da08fc49db153.zip"
COLUMNS = ("ms_accelerometer_x", "ms_accelerometer_y", "ms_accelerometer_z", "outcome")


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    rows = named_columns(file.text(), COLUMNS)
    if not set(rows[:, 3].tolist()) <= {0, 1}:
        raise FalldlError("its outcome column holds values other than 0 and 1")
    # In the ADL file, outcome 1 marks the ADLs.
    activity = Activity("adl") if match["adl"] else fall("fall")
    segments = [Segment(start, stop, activity) for start, stop, outcome in runs(rows[:, 3]) if outcome]
    yield Recording(rows[:, :3], 31.25, position="wrist", **continuous(segments))


READER = Reader(
    pattern=r"(?:raw\d+_|SmartFall[ _])(?:Training|Testing)[^/]*\.csv|(?P<adl>Raw_Data_\d+ADL)\.csv",
    read=read,
    layout="raw182_Training_Relabeled_Auto_25.csv",
    published={"wrist": Counts(None, 273, None)},
    credit="the SmartFall project, Texas State University",
    terms="no licence stated",
    how_to_get="Download userweb.cs.txstate.edu/~hn12/data/SmartFallDataSet.zip",
    tested_on="complete",
    download=Download((ARCHIVE,), "bd5fa7805cfb9d5ecd261287757b58c34b334b282bbe1e1294e60dc720fce5a5"),
)
