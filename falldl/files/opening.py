"""From a file of any format to its reading: unpack it, convert it, and choose among its parts."""

import itertools
import re

from falldl.common.errors import FalldlError
from falldl.files import archives, converted
from falldl.files.companions import OTHER_NAME, name_rank, open_table
from falldl.files.devices.actigraph import ActiGraph
from falldl.files.devices.axivity import Axivity
from falldl.files.devices.geneactiv import GeneActiv
from falldl.files.documents import from_cbor, from_json
from falldl.files.formats import HEAD_BYTES, WFDB_AS_CSV, identify
from falldl.files.hints import Hints
from falldl.files.item import Item
from falldl.files.matlab import from_mat
from falldl.files.reading import Reading
from falldl.files.tables.choices import says_acceleration
from falldl.files.variables import from_npz
from falldl.files.workbook import from_workbook
from falldl.signals.gravity import NoGravity

MAX_WRAPPING = 2  # a zip in a zip, but no deeper
MAX_PARTS = 40  # that are tried; of the sheets of a workbook, only the longest
WORKBOOK_PART = re.compile(r"workbook\.(xml|bin)|content\.xml")


def open_item(item: Item, hints: Hints) -> Reading:
    parts = parts_of(item, hints)
    if isinstance(parts, Reading):
        parts.form = ", ".join([*item.wrapping, parts.form])
        return parts
    if parts == [item]:
        return open_table(item, hints)
    return choose(parts, hints)


def first_table(item: Item) -> Item:
    """Unpack and convert a file that holds a table of anything, such as a manifest."""
    while (parts := parts_of(item)) != [item]:
        if isinstance(parts, Reading):
            raise FalldlError("it is a recording, not a table that lists recordings. Give a manifest")
        item = parts[0]
    return item


def parts_of(item: Item, hints: Hints | None = None) -> Reading | list[Item]:
    """Open a device's file, or give the files or tables inside another. A text table gives itself."""
    is_converted = bool(item.wrapping) and item.wrapping[-1] not in ("zip", *archives.OPENERS)
    kind = "text" if item.live or is_converted else identify(item.name, item.head(HEAD_BYTES))
    if kind in ("zip", *archives.OPENERS) and len(item.wrapping) > MAX_WRAPPING - (kind != "zip"):
        raise FalldlError("it holds archives inside archives. Unpack it first")
    if item.name.endswith(".dat") and item.sibling(f"{item.name[:-4]}.hea"):
        raise FalldlError(f"it is the signals of a WFDB record, which falldl does not read. {WFDB_AS_CSV}")
    match kind:
        case "cwa":
            return Axivity(item, bool(hints and hints.gyro))
        case "geneactiv":
            return GeneActiv(item)
        case "zip":
            return parts_of_zip(item, hints)
        case "xls":
            return from_workbook(item)
        case "json":
            return from_json(item)
        case "cbor":
            return from_cbor(item)
        case "parquet":
            return [converted.from_parquet(item)]
        case "npy":
            return [converted.from_npy(item)]
        case "mat":
            return from_mat(item)
        case "text":
            return [item]
    return [archives.decompressed(item, kind)]


def parts_of_zip(item: Item, hints: Hints | None) -> Reading | list[Item]:
    members = archives.members(item)
    named = {member.name.lower(): member for member in members}
    if (log := named.get("log.bin") or named.get("activity.bin")) and "info.txt" in named:
        return ActiGraph(log, named["info.txt"], hints.scale if hints else None)
    if item.name.lower().endswith(".gt3x"):
        raise FalldlError("it is a .gt3x file without log.bin and info.txt, so it has no raw data. Download it again")
    if any(map(WORKBOOK_PART.fullmatch, named)):
        return from_workbook(item)
    if "[content_types].xml" in named:
        raise FalldlError("it is an Office document, but no workbook. Check the path")
    if members and all(name.endswith(".npy") for name in named):
        return from_npz(item, members)
    if not members:
        raise FalldlError("it is an empty zip file. Check the path")
    return members


def choose(parts: list[Item], hints: Hints) -> Reading:
    """Read the part that holds acceleration with gravity, going by the names first."""
    if len(parts) == 1:
        return open_item(parts[0], hints)
    parts = [part for part in parts if name_rank(part.name) >= OTHER_NAME or part.head(1)] or parts
    if named := [part for part in parts if name_rank(part.name) < OTHER_NAME]:
        parts = named  # if the accelerometer's own files fail, no other can stand in for them
    errors: list[tuple[str, FalldlError]] = []
    for _, group in itertools.groupby(
        sorted(parts, key=lambda part: name_rank(part.name)), lambda part: name_rank(part.name)
    ):
        readable: list[tuple[str, Reading]] = []
        for part in itertools.islice(group, 1 if parts[0].wrapping[-1] == "workbook" else MAX_PARTS):
            try:
                readable.append((part.name, open_item(part, hints)))
            except FalldlError as error:
                errors.append((part.name, error))
            if len(readable) > 1:
                is_zip = part.wrapping[-1] == "zip"
                remedy = "Unpack it, and give one file or the folder" if is_zip else "Save each as a file of its own"
                raise FalldlError(f"it holds several recordings, such as {readable[0][0]} and {part.name}. {remedy}")
        for name, reading in readable:
            reading.form = f"{name} from {reading.form}"
            return reading
    name, failure = min(errors, key=lambda error: not (says_acceleration(error[0]) or isinstance(error[1], NoGravity)))
    raise FalldlError(f"in {name}, {failure}")
