"""A scorecard's figures with their intervals, as the terminal and the report show them."""

from collections.abc import Mapping
from typing import Any


def spanned(row: Mapping[str, Any], key: str, digits: int) -> str | None:
    value, low, high = (row[name] for name in (key, f"{key}_low", f"{key}_high"))
    if value is None:
        return None
    return f"{value:.{digits}f}" + ("" if low is None else f" ({low:.{digits}f} to {high:.{digits}f})")


def share(row: Mapping[str, Any]) -> str | None:
    return spanned(row, "sensitivity", 2)


def rate(row: Mapping[str, Any]) -> str | None:
    return spanned(row, "false_alarms_per_day", 1)


def headline(row: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "model": row["model"],
        "falls caught": spanned(row, "sensitivity", 3),
        "range over sets": "{worst_sensitivity:.2f} to {best_sensitivity:.2f}".format(**row) if row["falls"] else None,
        "false alarms a day": rate(row),
        "rests on": "{falls:,} falls of {people_with_falls} people; {hours:.1f} h of {people} people".format(**row),
        "threshold": f"{row['threshold']:.3g}",
        "seeds": row["seeds"],
    }
