"""Times as people note them: seconds, minutes and seconds, a time of day, or a date and a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta

from falldl.common.errors import FalldlError
from falldl.datasets.labelling.sheet import number_in
from falldl.files.tables.stamps import parse_moment
from falldl.files.tables.timing import EPOCHS_S, SPREADSHEET_DAYS

TIME_OF_DAY = re.compile(r"(?:(\d{1,3}):)?(\d{1,4}):([0-5]?\d(?:[.,]\d+)?)\s*(?:([ap])\.?m\.?)?", re.I | re.A)
NO_DATE = datetime(2000, 1, 1)  # the first midnight of a clock that shows only the time of day
SLACK_S = 1.0  # a time that is typed to the second may lie just outside
WallClock = Callable[[float], datetime | None]


@dataclass(frozen=True)
class Moment:
    """All that a cell may mean. The recording decides among the readings.

    Attributes:
        elapsed_s: Read as a time since the first sample.
        of_day_s: Read as a time of day.
        dates: Read as a date and time, day first and month first.
        lacks_seconds: Whether its time of day would be only hours and minutes.
    """

    text: str
    elapsed_s: float | None = None
    of_day_s: float | None = None
    dates: tuple[datetime, ...] = ()
    lacks_seconds: bool = False

    @classmethod
    def at(cls, seconds: float) -> "Moment":
        return cls(f"{seconds:g} s", seconds)

    @classmethod
    def parse(cls, cell: str, unit_s: float = 1.0) -> "Moment":
        if ":" not in cell:
            return cls.from_number(cell, unit_s)
        if match := TIME_OF_DAY.fullmatch(cell):
            hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[:3])
            if match[1] and match[4]:
                return cls(cell, of_day_s=3600 * (hours % 12 + 12 * (match[4] in "pP")) + 60 * minutes + seconds)
            if match[1]:
                total = 3600 * hours + 60 * minutes + seconds
                return cls(cell, total, total)
            if not match[4]:
                of_day_s = 3600 * minutes + 60 * seconds if seconds.is_integer() else None
                return cls(cell, 60 * minutes + seconds, of_day_s, lacks_seconds=True)
        if not re.search(r"\d:\d\d?:\d", re.sub(r"[+-]\d\d:\d\d$", "", cell)):
            raise FalldlError(f"the time {cell[:40]!r} has no seconds. Show them in the spreadsheet, and save again")
        if dates := {parse_moment(cell, day_first) for day_first in (False, True)} - {None}:
            return cls(cell, dates=tuple(filter(None, dates)))
        raise FalldlError(f"the time {cell[:40]!r} is not like 14.5, 09:30:00 or 2024-05-16 09:30:00. Write it so")

    @classmethod
    def from_number(cls, cell: str, unit_s: float) -> "Moment":
        if (value := number_in(re.sub(r"(?i)(?<=[\d ])s(ec)?$", "", cell), "time")) is None:
            raise FalldlError(f"the time {cell[:40]!r} is not a number")
        epochs = (value / per_s for per_s in (1, 1e3, 1e6, 1e9) if EPOCHS_S[0] < value / per_s < EPOCHS_S[1])
        if dates := tuple(datetime.fromtimestamp(epoch, UTC) for epoch in epochs):
            return cls(cell, dates=dates)
        return cls(cell, value * unit_s)

    @property
    def is_plain(self) -> bool:
        """Whether it means the same in any recording."""
        return self.of_day_s is None and not self.dates

    def seconds_into(self, length_s: float, wall: WallClock, slack_s: float = SLACK_S) -> float:
        """Count seconds from a recording's first sample. Where both readings fit, the wall clock is meant."""

        def fits(seconds: float | None) -> bool:
            return seconds is not None and -slack_s <= seconds <= length_s + slack_s

        on_clock = {
            seconds for moment in self.candidates(wall, length_s) if fits(seconds := seconds_until(moment, wall))
        }
        if on_clock and self.lacks_seconds:
            raise FalldlError(f"{self.text} could be a time of day, or minutes and seconds. Write it as H:MM:SS")
        if len(on_clock) > 1:
            raise FalldlError(f"{self.text} fits several days of the recording. Write it like 2024-05-16 09:30:00")
        seconds = on_clock.pop() if on_clock else self.elapsed_s
        if seconds is None or not fits(seconds):
            raise FalldlError(f"{self.text} lies outside the recording, {self.span_in_words(length_s, wall)}")
        return min(max(seconds, 0.0), length_s)

    def candidates(self, wall: WallClock, length_s: float) -> list[datetime]:
        if self.is_plain or not (first := wall(0)):
            return []
        times_of_day = [] if self.of_day_s is None else [self.of_day_s]
        if first.date() == NO_DATE.date():
            times_of_day += [(date.replace(tzinfo=None) - midnight(date)).total_seconds() for date in self.dates]
        elif self.dates:  # a time without a zone is in the other's
            return [date if first.tzinfo else date.replace(tzinfo=None) for date in self.dates]
        days = range(int(length_s // 86_400) + 2)
        return [midnight(first) + timedelta(day, seconds) for seconds in times_of_day for day in days]

    def span_in_words(self, length_s: float, wall: WallClock) -> str:
        first, last = wall(0), wall(length_s)
        if self.is_plain or not (first and last):
            lacks = "" if self.is_plain else " and has no wall clock"
            is_serial = SPREADSHEET_DAYS[0] < (self.elapsed_s or 0) < SPREADSHEET_DAYS[1]
            remedy = ", or format the cell as a date and time if it is one" if is_serial else ""
            return f"which lasts {length_s:.1f} s{lacks}. Count seconds from its first sample{remedy}"
        shown = "%H:%M:%S" if first.date() == NO_DATE.date() else "%Y-%m-%d %H:%M:%S"
        remedy = ", or add your zone, as in 2024-05-16 09:30:00+02:00" if first.tzinfo else ""
        return f"which runs from {first:{shown}} to {last:{shown} %Z}".rstrip() + f". Correct it{remedy}"


def midnight(moment: datetime) -> datetime:
    return datetime.combine(moment, time())


def seconds_until(moment: datetime, wall: WallClock) -> float | None:
    """Find when the wall clock showed a moment. It takes a step for each time that the clock was set."""
    seconds = 0.0
    for _ in range(8):
        if (shown := wall(seconds)) is None:
            return None
        miss = (moment - (shown if moment.tzinfo else shown.replace(tzinfo=None))).total_seconds()
        if abs(miss) < 0.002:
            return round(seconds, 3)
        seconds += miss
    return None
