"""What several readers need: strict number tables, timestamps, label runs, workbooks, MATLAB files."""

import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from falldl.common.errors import FalldlError, first_line
from falldl.datasets.recording import Activity, Segment, check_rate
from falldl.datasets.source import RawFile
from falldl.files.tables.columns import as_floats
from falldl.files.workbook import sheet_rows
from falldl.signals import grid
from falldl.signals.clock import pace, whole

SEXES = {"f": "female", "m": "male"}


def fall(name: str, direction: str | None = None) -> Activity:
    return Activity(name, is_fall=True, direction=direction)


def activities(**groups: str) -> dict[str, Activity]:
    """Build a code table from space-separated codes, grouped by effort, fall direction or kind."""
    makers: dict[str, Callable[[str], Activity]] = {
        "basic": lambda code: Activity(code, effort="basic"),
        "standard": lambda code: Activity(code, effort="standard"),
        "sporting": lambda code: Activity(code, effort="sporting"),
        "walking": lambda code: Activity(code, effort="standard", walking=True),
        "fast_walking": lambda code: Activity(code, effort="sporting", walking=True),
        "near_falls": lambda code: Activity(code, effort="sporting", near_fall=True),
        "forward": lambda code: fall(code, "forward"),
        "backward": lambda code: fall(code, "backward"),
        "lateral": lambda code: fall(code, "lateral"),
        "vertical": lambda code: fall(code, "vertical"),
        "other_falls": fall,
    }
    return {code.lower(): makers[group](code) for group, codes in groups.items() for code in codes.split()}


def look_up(table: Mapping[str, Activity], code: object) -> Activity:
    if (activity := table.get(str(code).lower())) is None:
        raise FalldlError(f"{code!r} is not one of the dataset's activity codes")
    return activity


def numbers(
    text: str | bytes, columns: int | None = None, separator: str = ",", keep: Sequence[int] = (), blanks: bool = False
) -> np.ndarray:
    """Parse a headerless table, or the columns in `keep`.

    A row of another length, a word or (unless `blanks`) an empty cell refuses the whole table.
    """
    content = (text.encode() if isinstance(text, str) else text).strip(b" \r\n\x1a")
    if separator == " ":
        content, separator = b"\n".join(b",".join(line.split()) for line in content.splitlines()), ","
    if not content:
        raise FalldlError("it holds no samples")
    width = content[:100_000].partition(b"\n")[0].count(separator.encode()) + 1
    if columns not in (None, width):
        raise FalldlError(f"it has {width} columns, not {columns}")
    names = list(map(str, range(width)))
    kept = [names[column] for column in keep] or names
    parse = partial(
        csv.read_csv,
        pa.py_buffer(content),
        csv.ReadOptions(column_names=names, use_threads=False, block_size=len(content) + 1),
        convert_options=csv.ConvertOptions(include_columns=kept, column_types=dict.fromkeys(kept, pa.float64())),
    )
    try:
        try:
            table = parse(csv.ParseOptions(delimiter=separator))
        except pa.ArrowInvalid:  # a Python handler slows threads down, so only untidy files get one
            table = parse(csv.ParseOptions(delimiter=separator, invalid_row_handler=skip_if_blank))
    except pa.ArrowException as error:
        raise FalldlError(f"it is damaged: {first_line(error)}") from error
    values = np.column_stack([as_floats(column) for column in table.columns])
    if not blanks and not np.isfinite(values).all():
        raise FalldlError(f"it is damaged: data row {np.isfinite(values).all(1).argmin() + 1} has an empty cell")
    return values


def skip_if_blank(row: csv.InvalidRow) -> str:
    return "error" if row.text.strip() else "skip"


def named_columns(text: str, names: Sequence[str]) -> np.ndarray:
    """Parse the named columns of a comma-separated table with one header line."""
    header, _, body = text.lstrip().partition("\n")
    found = header.replace('"', "").split(",")
    return numbers(body, len(found), keep=column_numbers(found, names))


def column_numbers(header: Sequence[object], names: Sequence[str]) -> list[int]:
    found = [str(cell).strip().lower() for cell in header]
    if missing := [name for name in names if name.lower() not in found]:
        raise FalldlError(f"its header lacks the column {missing[0]!r}")
    return [found.index(name.lower()) for name in names]


def on_grid(
    repairs: list[str], times: np.ndarray, samples: np.ndarray, rate_hz: float | None = None
) -> tuple[np.ndarray, float]:
    """Put samples stamped in seconds on a uniform grid, at their own rate unless one is given."""
    if rate_hz:
        check_rate(rate_hz)
    samples, times, fastest_hz = whole.repaired(repairs, times, samples, rate_hz)
    usual_hz = round(grid.mean_rate(times), 2)
    rate_hz = rate_hz or (usual_hz if fastest_hz < 1.05 * usual_hz else fastest_hz)
    return whole.to_grid(repairs, times, samples, rate_hz), rate_hz


def on_grid_as_stamped(repairs: list[str], times: np.ndarray, samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Like `on_grid`, but stamps that are in order only have their ties spread.

    UMAFall and UR Fall are read so, because stored runs and published figures rest on those very samples.
    """
    if (np.diff(times) < 0).any() or len(times) < 2 or times[-1] == times[0]:
        return on_grid(repairs, times, samples)
    rate_hz = round(grid.mean_rate(times), 2)
    check_rate(rate_hz)
    times = times - times[0]
    times = pace.spread(times, np.flatnonzero(np.diff(times, prepend=-np.inf) > pace.BURST / rate_hz), rate_hz)
    return whole.to_grid(repairs, times, samples, rate_hz), rate_hz


def with_gyro(times: np.ndarray, samples: np.ndarray, gyro_times: np.ndarray, gyro: np.ndarray) -> np.ndarray:
    """Add a gyroscope that has stamps of its own, on the same clock."""
    return np.hstack([samples, grid.nearby(times, gyro_times, gyro)])


def gyro_file(file: RawFile, sibling: RawFile | None, parse: Callable[[str], np.ndarray]) -> np.ndarray | None:
    """Read the gyroscope's own file. If that fails, the acceleration is kept without it."""
    if not sibling or sibling is file:
        return None
    file.companions.append(sibling.name)
    try:
        return parse(sibling.text())
    except FalldlError as error:
        file.repairs.append(f"kept without its gyroscope, in whose file {error}")
    return None


def untimed_gyro(
    file: RawFile, sibling: RawFile | None, rows: int, separator: str, radians: float
) -> np.ndarray | None:
    def parse(text: str) -> np.ndarray:
        if len(gyro := numbers(text, 3, separator)) != rows:
            raise FalldlError(f"there are {len(gyro)} rows, and not {rows}")
        return gyro * radians

    return gyro_file(file, sibling, parse)


def named_gyro(text: str, names: Sequence[str], radians: float) -> list[np.ndarray]:
    """Give the gyroscope's columns in rad/s, to stack beside the others; none if they are missing or damaged."""
    with suppress(FalldlError):
        return [named_columns(text, names) * radians]
    return []


def runs(labels: np.ndarray) -> Iterator[tuple[int, int, Any]]:
    """Yield start, stop and label of each run of equal labels."""
    edges = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1, len(labels)].tolist()
    return ((start, stop, labels[start]) for start, stop in pairwise(edges))


def continuous(segments: Sequence[Segment]) -> dict[str, Any]:
    """Give the `activity` and `segments` of a recording made of labelled stretches."""
    has_fall = any(segment.activity.is_fall for segment in segments)
    return {"activity": Activity("continuous", has_fall), "segments": tuple(segments)}


def workbook(file: RawFile) -> list[list[Any]]:
    return [row for row in sheet_rows(file.read()) if any(cell != "" for cell in row)]


def matlab(file: RawFile) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(file.read()))
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file
        raise FalldlError(f"it is not a readable MATLAB file ({first_line(error)})") from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def wearer(age: str | None, sex: str | None) -> dict[str, Any]:
    years = re.fullmatch(r"\d{1,3}(\.\d+)?", (age or "").strip())
    return {"age": float(years[0]) if years else None, "sex": SEXES.get((sex or "").strip()[:1].lower())}


def wearer_in_header(text: str) -> dict[str, Any]:
    age, sex = (re.search(rf"^[%#]\s*{key}:\s*(\w+)", text[:2000], re.M | re.I) for key in ("Age", "Gender"))
    return wearer(age and age[1], sex and sex[1])


def wearer_in_table(readme: RawFile | None, subject: str) -> dict[str, Any]:
    """Look a subject up in a table of id, age, height, weight and sex."""
    pattern = rf"\n\| *{subject}\s*\|([^|]*)\|[^|]*\|[^|]*\|\s*(F|M|Female|Male)\s*\|".encode()
    with suppress(FalldlError):  # a damaged readme costs no recording
        if readme and (row := re.search(pattern, readme.read())):
            return wearer(row[1].decode("latin-1"), row[2].decode())
    return {}
