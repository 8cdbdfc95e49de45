"""Dates and times as text, into seconds."""

import re
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

import numpy as np
import pyarrow as pa

from falldl.files.tables.columns import as_strings

TIME_TEXT = re.compile(
    r"\s*(?P<date>|.*?[T _@])\[?(?:(?P<hour>\d{1,2}):)?(?P<minute>\d{1,2}):(?P<second>\d{1,2})"
    r"(?:(?P<mark>[.,:])(?P<fraction>\d{1,12}))?\]?\s*(?P<half>[AaPp]\.?[Mm]\.?(?![A-Za-z]))?"
    r"\s*(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d?)(?::?(?P<zone_minute>\d\d))?)?"
    r"\s*(?:[(\[][^)\]]*[)\]]|[A-Z][\w/+-]{1,40}(?: [A-Z][a-z]+){0,3})?\s*(?P<year>(?<= )\d{4})?\s*",
    re.ASCII,
)
DATE_TEXT = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}")
MIDNIGHT = np.frombuffer(b" 0:0:0", np.uint8)[:, None]  # which a spreadsheet leaves out
MAX_CELL, MAX_PATTERNS = 100, 200
Dates = tuple[date | None, date | None]  # read month first, and day first


def is_time_text(cell: str) -> bool:
    return (
        ":" in cell
        and len(cell) <= MAX_CELL
        and bool((match := TIME_TEXT.fullmatch(cell)) and (match["hour"] or match["fraction"]))
    )


class TextClock:
    """Reads date-times as seconds since the first one's midnight, block after block.

    Attributes:
        day_first: How to read 01/02, once a date or a change of date has shown it.
        cycle_s: After how long the clock wraps, if it has no date.
    """

    def __init__(self, day_first: bool | None = None) -> None:
        self.day_first = day_first
        self.first_date: str | None = None
        self.zone_s: int | None = None
        self.zones: list[tuple[float, float]] = []  # from when each offset holds
        self.cycle_s: float | None = None

    def __call__(self, cells: pa.Array) -> np.ndarray:
        """Cells that differ only in their digits are read together, so a pattern is matched once for many."""
        _, offsets, content = cells.buffers()
        bounds = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
        text, lengths = np.frombuffer(content or b"", np.uint8), np.diff(bounds)
        seconds, left = np.full(len(cells), np.nan), (lengths > 0) & (lengths <= MAX_CELL)
        for _ in range(MAX_PATTERNS):
            if not left.any():
                break
            length = lengths[left.argmax()]
            rows = np.flatnonzero(left & (lengths == length))
            if len(rows) == len(cells):
                letters = text[bounds[0] : bounds[-1]].reshape(-1, length)
            else:
                letters = np.lib.stride_tricks.sliding_window_view(text, length)[bounds[rows]]
            letters = np.ascontiguousarray(letters.T)
            shapes = np.where(letters - np.uint8(48) < 10, np.uint8(48), letters)
            alike = (shapes == shapes[:, :1]).all(0)
            if not alike.all():
                rows, letters = rows[alike], letters[:, alike]
            left[rows] = False
            if self.first_date and DATE_TEXT.fullmatch(letters[:, 0].tobytes().decode("latin-1")):
                letters = np.vstack([letters, np.tile(MIDNIGHT, len(rows))])
            if match := TIME_TEXT.fullmatch(letters[:, 0].tobytes().decode("latin-1")):
                seconds[rows] = self.read_alike(match, letters)
        return seconds

    def read_alike(self, match: re.Match[str], letters: np.ndarray) -> np.ndarray:
        def number(name: str) -> np.ndarray:
            value = np.zeros(letters.shape[1])
            for digits in letters[match.start(name) : match.end(name)]:
                value *= 10
                value += digits - np.uint8(48)
            return value

        hour, places = number("hour"), len(match["fraction"] or "")
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"][0] in "Pp")
        seconds = hour * 3600 + number("minute") * 60 + number("second")
        seconds += number("fraction") / 10.0 ** (max(places, 3) if match["mark"] == ":" else places)
        if match["sign"] or match["utc"]:
            zone = (number("zone_hour") * 3600 + number("zone_minute") * 60) * (-1 if match["sign"] == "-" else 1)
            self.zone_s = int(zone[0]) if self.zone_s is None else self.zone_s
            seconds += 86_400 * self.days(match, letters) - (zone - self.zone_s)
            changes = np.flatnonzero(np.diff(zone, prepend=self.zones[-1][1] if self.zones else np.nan))[:MAX_PATTERNS]
            self.zones += [(seconds[row], zone[row]) for row in changes]
            return seconds
        return seconds + 86_400 * self.days(match, letters)

    def in_its_zone(self, moment: datetime) -> datetime:
        """Give a moment as the file wrote it, whose offset changes with summer time."""
        if not (moment.tzinfo and (start := self.start()) and start.tzinfo):
            return moment
        seconds = (moment - start).total_seconds() + 1e-3
        _, zone_s = max((change for change in self.zones if change[0] <= seconds), default=(0, self.zone_s or 0))
        return moment.astimezone(timezone(timedelta(seconds=zone_s))) if abs(zone_s) < 86_400 else moment

    def days(self, match: re.Match[str], letters: np.ndarray) -> np.ndarray | float:
        late_year = range(match.start("year") - 1, match.end("year")) if match["year"] else ()
        dates = letters[[*range(*match.span("date")), *late_year]]
        starts = np.flatnonzero(np.r_[True, (dates[:, 1:] != dates[:, :-1]).any(0)])
        texts = [dates[:, start].tobytes().decode("latin-1").rstrip("T _,@[").lstrip(" [") for start in starts]
        if self.first_date is None:
            self.first_date = next((text for text in texts[:5] if any(readings(text))), "")
            self.cycle_s = None if self.first_date else 86_400 if match["hour"] else 3600
        return np.repeat([*map(self.day_of, texts)], np.diff(starts, append=dates.shape[1])) if self.first_date else 0.0

    def day_of(self, text: str) -> float:
        """Count days since the first date. Of the two ways to read them, the nearest later day is meant."""
        both_orders = zip(readings(self.first_date), readings(text))
        steps = [(new - old).days if old and new else None for old, new in both_orders]
        possible = [(step, bool(order)) for order, step in enumerate(steps) if step is not None]
        if self.day_first is not None and (step := steps[self.day_first]) is not None:
            return step
        if not possible:
            return np.nan
        step, day_first = min(possible, key=lambda option: (option[0] < 0, abs(option[0])))
        if steps[0] != steps[1]:
            self.day_first = day_first
        return step

    @property
    def is_ambiguous(self) -> bool:
        return self.day_first is None and len(set(readings(self.first_date or "")) - {None}) > 1

    def start(self) -> datetime | None:
        day = readings(self.first_date or "")[bool(self.day_first)]
        if not day or self.is_ambiguous:
            return None
        zone = None if self.zone_s is None or abs(self.zone_s) >= 86_400 else timezone(timedelta(seconds=self.zone_s))
        return datetime(day.year, day.month, day.day, tzinfo=zone)


@lru_cache(maxsize=1024)
def readings(text: str) -> Dates:
    """Read a date month first and day first. Where only one way is usual, both are that one."""
    if match := re.fullmatch(r"(\d{4})[-/.:_]?(\d\d?)[-/.:_]?(\d\d?)", text, re.A):
        return (valid(*map(int, match.groups())),) * 2
    if match := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)[-/.](\d\d|\d{4})", text, re.A):
        first, second, year = int(match[1]), int(match[3]), int(match[4]) + 2000 * (len(match[4]) == 2)
        month_first, day_first = valid(year, first, second), valid(year, second, first)
        return (day_first, day_first) if match[2] == "." and day_first else (month_first, day_first)
    if not re.search(r"[A-Za-z]{3}.*\d.*\d{2}|\d.*[A-Za-z]{3}.*\d\d", text):
        return None, None
    from dateutil import parser

    try:
        # A part that is missing would come from the default, so two defaults must give the same date.
        one, other = (
            parser.parse(text, default=datetime(year, year % 7, year % 7), ignoretz=True) for year in (2003, 2004)
        )
    except (ValueError, ArithmeticError):
        return None, None
    return (one.date(), one.date()) if one == other else (None, None)


def valid(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def parse_moment(text: str, day_first: bool | None = None) -> datetime | None:
    """Read one date and time, if it is unambiguous."""
    clock = TextClock(day_first)
    seconds = clock(as_strings([text]))[0]
    start = clock.start()
    return start + timedelta(seconds=seconds) if start and 0 <= seconds < 86_400 else None
