"""tFall: six seconds around each peak, from a phone in a pocket or a bag."""

from collections.abc import Iterator
from re import Match

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import fall, numbers
from falldl.datasets.recording import STANDARD_GRAVITY, Activity, Recording
from falldl.datasets.source import RawFile, Source

DIRECTIONS = {
    "forw": "forward",
    "back": "backward",
    "latl": "lateral",
    "latr": "lateral",
    "sync": "vertical",
    "empt": "backward",
}


def fall_types(file: RawFile, stem: str, source: Source, count: int) -> list[Activity]:
    keys = source.find(rf"{stem}Keys\.data?", near=file)
    lines = keys.text().split() if keys else []
    if len(lines) != count:
        file.repairs.append("its keys file is missing or of another length, so the fall types are unknown")
        return [fall("fall")] * count
    # A key's own person number is wrong in one file, so only the type is taken from it.
    kinds = [line.split("_")[1:3] for line in lines]
    return [fall(f"{kind}_{way}" if kind == "forw" else kind, DIRECTIONS.get(kind)) for kind, way in kinds]


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    rows = numbers(file.text(), columns=301, separator=" ")
    if len(rows) % 3:
        raise FalldlError(f"it is cut off: {len(rows)} lines are not whole events of three")
    events = rows.reshape(-1, 3, 301).transpose(0, 2, 1) / STANDARD_GRAVITY
    is_fall = match["kind"].lower() == "fall"
    labels = fall_types(file, match["stem"], source, len(events)) if is_fall else [Activity("adl")] * len(events)
    position = "bag" if match["bag"] else "pocket"
    for number, (samples, activity) in enumerate(zip(events, labels), 1):
        yield Recording(samples, 50, activity, f"person{match['person']}", position, f"{number:04d}")


READER = Reader(
    pattern=r"(?P<stem>(?P<person>\d)(?P<kind>adl|fall)PV(?P<bag>Hbag)?)\.dat",
    read=read,
    layout="person0/fallProcessedVector/0fallPV.dat",
    published={"pocket": Counts(None, 503, 10), "bag": Counts(None, 523, 10)},
    credit="Medrano, Igual, Plaza and Castro 2014",
    terms="called public by its paper; no licence stated",
    how_to_get="Get publicFallDetector201307.tgz; a copy is at github.com/Snigdha2005/Fall-Detection",
    tested_on="partial",
    snippets=True,
)
