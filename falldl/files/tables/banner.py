"""What the lines above a table say, and the layouts of loggers that name no columns."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

from falldl.common.errors import FalldlError
from falldl.files.tables.stamps import parse_moment
from falldl.signals.units import MAX_RATE_HZ, MIN_RATE_HZ

STATED_RATE = re.compile(r"(?:\bat|rate|frequency)\W{0,5}(\d+(?:[.,]\d+)?)\W{0,3}Hz", re.I | re.A)
STATED_TIME = re.compile(
    r"(?:Start[ _]?|^Date/)Time\W+(?:(\d[\d./-]+)[ ,T]+)?(\d\d?:[\d:.]+(?: [AP]M\b)?)", re.I | re.M
)
FILTER_RATE = re.compile(r"(filter|cut\W?off|pass|bandwidth)\W{0,3}(at|rate|frequency)", re.I)
RATE_NAME = re.compile(r"(fs|hz|odr|(sampl(e|ing)[ _]?)(rate|freq(uency)?)|rate)([ _]?hz)?", re.I)
EMPATICA_ROW = re.compile(r'"?(?P<value>\d[\d.: -]*\d)"?([,;\t] ?"?(?P=value)"?){2}\s*', re.A)
EMPATICA_COUNTS_PER_G = 64.0
GENEACTIV_COLUMNS = ("time", "x (g)", "y (g)", "z (g)", "light", "button", "temperature")


@dataclass(frozen=True)
class Banner:
    rate_hz: float | None = None
    start: datetime | None = None  # of the first sample, or of second 0 in a column of elapsed time
    day_first: bool | None = None
    per_g: float | None = None
    header: tuple[str, ...] = ()


def read_banner(text: str) -> Banner:
    if not text.strip():
        return Banner()
    rate = STATED_RATE.search(FILTER_RATE.sub("", text))
    order = re.search(r"date format ([dM])", text)
    day_first = order[1] == "d" if order else None
    return Banner(
        float(rate[1].replace(",", ".")) if rate else None,
        stated_start(text, day_first),
        day_first,
        1.0 if "Created By ActiGraph" in text else None,
        GENEACTIV_COLUMNS if re.search(r"Device Type\W+GENEActiv", text, re.I) else (),
    )


def rate_line(rate_hz: float) -> str:
    """Write a rate as the banner of a converted table, if it can be one."""
    return f"sample rate {rate_hz:.6f} Hz" if MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ else ""


def stated_start(text: str, day_first: bool | None) -> datetime | None:
    date = re.search(r"Start[ _]?Date\W+(\d[\d./-]+)", text, re.I)
    time = STATED_TIME.search(text)
    if not time or not (day := time[1] or (date and date[1])):
        return None
    return parse_moment(f"{day} {time[2]}", day_first)


def empatica_banner(lines: list[str]) -> Banner | None:
    """Recognise an Empatica E4's first two rows: the start and the rate, each once for every axis."""
    rows = [EMPATICA_ROW.fullmatch(line) for line in lines[:2]]
    if len(rows) < 2 or not (rows[0] and rows[1]):
        return None
    try:
        first, rate_hz = rows[0]["value"], float(rows[1]["value"])
        start = parse_moment(f"{first}Z") if ":" in first else datetime.fromtimestamp(float(first), UTC)
    except (ValueError, OverflowError, OSError):
        return None
    is_plausible = start and start.year >= 2000 and 1 <= rate_hz <= 256
    return Banner(rate_hz, start, per_g=EMPATICA_COUNTS_PER_G, header=("x", "y", "z")) if is_plausible else None


def refuse_epoch_counts(text: str) -> None:
    text = text.lower()
    period = re.search(r"epoch period[^\n]*?(\d\d:\d\d:\d\d)", text)
    if (period and period[1] != "00:00:00") or re.search(r"axis1\W+axis2\W+axis3", text) or "sum of vector mag" in text:
        raise FalldlError("it holds epoch counts, not raw acceleration. Export the raw data instead")
