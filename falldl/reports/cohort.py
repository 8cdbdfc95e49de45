"""A cohort's page: for each file a timeline day by day, and the signal around each alarm. It is drawn as plain SVG."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader

from falldl.common.console import show
from falldl.common.files import write_text
from falldl.common.version import __version__

HERE = Path(__file__).parent
NO_DATA, NOT_WORN = -2, -1  # in a timeline, whose other values are movement in mg
FULL_BAR_MG = 400
AFTERMATHS = {"down": "stayed down", "unknown": "unknown", "moving": "moved on", "off_body": "off the body"}


def write_report(
    path: Path, results: Sequence[Mapping[str, Any]], about: Mapping[str, Any], ignored: Sequence[Path]
) -> None:
    read = [result for result in results if not result["error"]]
    events = [event for result in read for event in result["events"]]
    files = [file_section(number, result) for number, result in enumerate(read, 1)]
    environment = Environment(loader=FileSystemLoader(HERE), autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"printable": show, "duration": duration}
    page = environment.get_template("cohort.html").render(
        about,
        files=files,
        marks={
            alarm["anchor"]: mark_row(file["file"], about["subjects"][file["file"]], alarm)
            for file in files
            for alarm in file["alarms"]
        },
        script="\n".join((HERE / name).read_text("utf-8") for name in ("marks-file.js", "marks.js")),
        failed=[result for result in results if result["error"]],
        ignored=ignored,
        counts=Counter(event["after"] for event in events),
        without_signal=sum("signal" not in event for event in events),
        aftermaths=AFTERMATHS,
        version=__version__,
    )
    write_text(path, page)


def mark_row(file: str, subject: str, alarm: Mapping[str, Any]) -> dict[str, Any]:
    """Give an alarm's row in the table of marks. Its score tells `prepare` that the other time is unlabelled."""
    known = {"time_s": round(alarm["time_s"], 3), "score": round(alarm["score"], 4), "time": alarm["time"]}
    return {"file": file, "subject": subject, "id": alarm["id"]} | known


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def alarm_card(anchor: str, event: dict[str, Any]) -> dict[str, Any]:
    elapsed = f"{timedelta(seconds=round(event['time_s']))} from the start"
    when = f"{datetime.fromisoformat(event['time']):%a %d %b %Y, %H:%M:%S %Z}".strip() if event["time"] else elapsed
    return event | {"anchor": anchor, "when": when, "plot": signal_plot(event["signal"]) if "signal" in event else None}


def file_section(number: int, result: Mapping[str, Any]) -> dict[str, Any]:
    alarms = [alarm_card(f"alarm-{number}-{count}", event) for count, event in enumerate(result["events"], 1)]
    start = datetime.fromisoformat(result["start"]) if result["start"] else None
    drawing: dict[str, Any] = {
        "days": day_rows(result["timeline"], start, alarms),
        "ticks": ticks(result["timeline"], start),
    }
    drawing["name"] = Path(*Path(result["file"]).parts[-2:]).as_posix()
    return {**result, **drawing, "id": f"file-{number}", "alarms": alarms, "zone": start and start.tzname()}


def day_rows(timeline: Mapping[str, Any], start: datetime | None, alarms: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows = []
    for day, levels in timeline["days"]:
        times = (alarm["time_s" if timeline["is_short"] else "dial_s"] for alarm in alarms)
        places = (time_s / (len(levels) * timeline["bin_s"]) - day for time_s in times)
        heights = (round(100 * math.sqrt(min(max(level, 0) / FULL_BAR_MG, 1))) for level in levels)
        rows.append(
            {
                "label": f"{start + timedelta(day):%a %d %b}"
                if start
                else f"Day {day + 1}" * (not timeline["is_short"]),
                "bins": len(levels),
                "worn": bands([level >= 0 for level in levels]),
                "not_worn": bands([level == NOT_WORN for level in levels]),
                "bars": "M0 100"
                + "".join(f"V{100 - height}h{len([*run])}" for height, run in groupby(heights))
                + "V100z",
                "marks": [(100 * place, alarm) for place, alarm in zip(places, alarms) if 0 <= place < 1],
            }
        )
    return rows


def bands(marked: list[bool]) -> str:
    runs = re.finditer("1+", "".join(str(int(mark)) for mark in marked))
    return "".join(f"M{run.start()} 0H{run.end()}V100H{run.start()}z" for run in runs)


def ticks(timeline: Mapping[str, Any], start: datetime | None) -> list[str]:
    """Label nine even places along a row."""
    if not timeline["is_short"]:
        return [f"{hour:02d}:00" if start else f"{hour} h" for hour in range(0, 25, 3)]
    span_s = timeline["bin_s"] * max((len(levels) for _, levels in timeline["days"]), default=0)
    times = (timedelta(seconds=round(span_s * eighth / 8)) for eighth in range(9))
    return [moment[11:19] for moment in timeline["clock"]] if start else list(map(str, times))


def signal_plot(axes: list[list[int | None]]) -> dict[str, Any]:
    """Draw x, y, z and their magnitude, given in hundredths of g, on whole g."""
    magnitude = [None if None in sample else round(math.hypot(*sample)) for sample in zip(*axes)]
    peak = max(filter(None, magnitude), default=0)
    top = max(3, math.ceil(peak / 100))
    bottom = min(-1, math.floor(min((value for axis in axes for value in axis if value), default=0) / 100 + 0.2))
    step = math.ceil((top - bottom) / 6)
    return {
        "lines": [*map(line, [*axes, magnitude])],
        "box": f"0 {-100 * top} {len(magnitude) - 1} {100 * (top - bottom)}",
        "levels": [(g, 100 * (top - g) / (top - bottom)) for g in range(bottom, top + 1) if not g % step],
    }


def line(values: list[int | None]) -> str:
    steps = [
        f"M{at} {-value}l0 0" if before is None else f" 1 {before - value}"
        for at, (before, value) in enumerate(zip([None, *values], values))
        if value is not None
    ]
    return "".join(steps).replace(" -", "-")
