"""Splitting a line into cells, and reading numbers as any locale writes them."""

import csv
import math
import re
from collections.abc import Iterable

SEPARATORS = ("\t", ";", "|", ",", " ")
MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "null",
    "none",
    "#n/a",
    "#div/0!",
    "#value!",
    "#num!",
    "#ref!",
    "-",
    "inf",
    "-inf",
    "+inf",
    "infinity",
    "-infinity",
}
PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}({re.escape(group)}\d{{3}})+({re.escape(mark)}\d*)?")
    for mark, group in (".,", ",.")
}
DECORATION = str.maketrans({"−": "-", "–": "-", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "’": ""})


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]{0,20}[)\]])?', line)]
    if separator == ",":
        line = line.rstrip("; ")  # some loggers close each row with a semicolon
    try:
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if '"' in line
            else line.split(separator)
        )
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip().strip("\ufeff") for cell in cells]


def used_width(cells: list[str]) -> int:
    """Count cells up to the last one that is filled."""
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def bare(cell: str) -> str:
    return re.sub(r"(?<=\d) (?=\d{3}(\D|$))", "", cell.translate(DECORATION))


def is_number(cell: str) -> bool:
    if PLAIN.fullmatch(cell):
        return True
    if ":" in cell or cell[:1].isalpha():
        return False
    cell = bare(cell)
    one_mark = cell.count(".") + cell.count(",") <= 1
    return bool(NUMBER.fullmatch(cell) and (one_mark or any(grouped.fullmatch(cell) for grouped in GROUPED.values())))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Find the mark that some cell proves to be the decimal one. `1,024` proves nothing."""
    for cell in (bare(cell) for cell in cells if "." in cell or "," in cell):
        if is_number(cell):
            for mark, other in (".,", ",."):
                if cell.count(mark) == 1 and not GROUPED[other].fullmatch(cell):
                    return mark
    return None


def to_number(cell: str, mark: str) -> float:
    """Read a cell, NaN if it is empty. Raises ValueError for anything else."""
    if mark == "." and PLAIN.fullmatch(cell):
        return float(cell)
    cell = bare(cell)
    if cell.lower() in MISSING:
        return math.nan
    group = "," if mark == "." else "."
    if GROUPED[mark].fullmatch(cell):
        cell = cell.replace(group, "")
    if group in cell or not NUMBER.fullmatch(cell):
        raise ValueError(cell)
    return float(cell.replace(mark, "."))
