"""IMUFD (Simon Fraser University): seven units at 128 Hz, one workbook per trial."""

from collections.abc import Iterator
from contextlib import suppress
from re import Match

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.reader import Counts, Reader
from falldl.datasets.readers.parsing import activities, column_numbers, fall, on_grid, workbook
from falldl.datasets.recording import STANDARD_GRAVITY, Activity, Recording
from falldl.datasets.source import RawFile, Source

UNITS = {
    "waist": "waist",
    "sternum": "chest",
    "head": "head",
    "r.thigh": "thigh",
    "l.thigh": "thigh",
    "r.ankle": "ankle",
    "l.ankle": "ankle",
}
ADLS = activities(walking="NW", basic="SQ DSS DSL RSS", standard="AS DS POG")


def label(folder: str, code: str) -> Activity:
    """Falls and near-falls share their codes, so only the folder tells them apart."""
    code = "CS" if code.upper() == "ITCS" else code
    if folder == "adls":
        return ADLS.get(code.lower(), Activity(code))
    if folder == "falls":
        return fall(code, {"slip": "backward", "trip": "forward", "lcc": "vertical"}.get(code.lower()))
    return Activity(f"near_{code}", effort="sporting", near_fall=True)


def read(file: RawFile, match: Match[str], source: Source) -> Iterator[Recording]:
    header, *rows = workbook(file)
    table = np.array(rows, float)
    microseconds = table[:, column_numbers(header, ["Time"])[0]]
    activity = label(match["folder"].lower(), match["code"])
    for unit, position in UNITS.items():
        axes = [
            table[:, column_numbers(header, [f"{unit} Acceleration {a} (m/s^2)" for a in "XYZ"])] / STANDARD_GRAVITY
        ]
        with suppress(FalldlError):
            axes.append(table[:, column_numbers(header, [f"{unit} Angular Velocity {a} (rad/s)" for a in "XYZ"])])
        samples, rate = on_grid(file.repairs, (microseconds - microseconds[0]) / 1e6, np.hstack(axes))
        yield Recording.of_rows(samples, rate, activity, match["subject"].lower(), position, unit, up_axis="-x")


READER = Reader(
    pattern=r"(?P<subject>sub\d+)/(?P<folder>ADLs|Falls|Near[_ ]Falls)/[^/_]+_(?P<code>[^/]+)_trial\d+\.xlsx",
    read=read,
    layout="sub1/Falls/AXR_slip_trial1.xlsx",
    published={p: Counts(600, 210, 10) for p in ("waist", "chest", "head")}
    | {p: Counts(1200, 420, 10) for p in ("thigh", "ankle")},
    credit="Aziz, Musngi, Park, Mori and Robinovitch 2017",
    terms="CC BY-ND 4.0 (reported; check before passing it on)",
    how_to_get="Download it from frdr-dfdr.ca/repo/dataset/6998d4cd-bd13-4776-ae60-6d80221e0365",
    tested_on="partial",
)
