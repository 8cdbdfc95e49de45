"""Where a table's header and rows are, judged from its first lines."""

import re
from collections import Counter
from dataclasses import dataclass

from falldl.common.errors import FalldlError
from falldl.files.cells import GROUPED, MISSING, SEPARATORS, decimal_mark, is_number, split
from falldl.files.hints import Hints
from falldl.files.names import find_axes

MAX_COLUMNS = 1000
MAX_HEADER_LINES = 3
UNIT_CELL = re.compile(r"[(\[]?[^\d]{0,20}[2²]?[)\]]?")


@dataclass(frozen=True)
class Layout:
    separator: str
    banner: str
    header: list[str]  # empty if there is none
    first_row: int  # counted from 0
    width: int
    rows: list[list[str]]  # a sample
    marks: list[str]  # each column's decimal mark

    def name(self, column: int) -> str:
        return self.header[column] if self.header else f"column {column + 1}"

    def column(self, name: str) -> int:
        """Find a column by its name, or by its number from 1."""
        names, wanted = [cell.lower() for cell in self.header], name.strip().lower()
        if wanted in names:
            return names.index(wanted)
        if wanted.isdecimal() and 1 <= int(wanted[:9]) <= self.width:
            return int(wanted) - 1
        raise FalldlError(f"it has no column {name!r}. Choose among: {self.listing()}")

    def listing(self) -> str:
        return ", ".join(self.header)[:300] or f"1 to {self.width}"

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column].lower() not in MISSING]


def is_row(cells: list[str]) -> bool:
    return sum(is_number(cell) or cell.lower() == "nan" for cell in cells) >= 3


def used(cells: list[str]) -> int:
    """Count cells up to the last one that is filled."""
    return max((number for number, cell in enumerate(cells, 1) if cell), default=0)


def find_layout(lines: list[str], hints: Hints) -> Layout:
    lines = [""] * min(hints.skip_rows or 0, len(lines)) + lines[hints.skip_rows or 0 :]
    refuse_epoch_counts("\n".join(lines[:20]))
    separator = hints.separator or max(
        SEPARATORS, key=lambda mark: sum(is_row(split(line, mark)) for line in lines[-60:])
    )
    table = [split(line, separator) for line in lines]
    if max(map(len, table), default=0) > MAX_COLUMNS:
        raise FalldlError(f"it has more than {MAX_COLUMNS} columns, which is the limit. Give one sample a row")
    if not (numeric := [number for number, cells in enumerate(table) if is_row(cells)]):
        raise FalldlError("it has no rows of three or more numbers. Check the file, or set --separator")
    width = Counter(len(table[number]) for number in numeric).most_common(1)[0][0]
    rows = [table[number] for number in numeric if len(table[number]) == width]
    header, header_at, first_row = find_header(table, next(n for n in numeric if len(table[n]) == width))
    if header and (filled := max(map(used, rows))) > len(header):
        raise FalldlError(
            f"its header names {len(header)} columns and its rows fill {filled}. "
            "If commas are both separator and decimal mark, save it with semicolons"
        )
    header = (header + [""] * width)[:width] if header else []
    return Layout(separator, "\n".join(lines[:header_at]), header, first_row, width, rows, find_marks(rows, hints))


def find_header(table: list[list[str]], first_numbers: int) -> tuple[list[str], int, int]:
    """Return the header with any row of units joined to it, its line, and the line after it."""
    above = [number for number in range(first_numbers) if any(table[number])]
    named = [number for number in above if find_axes(table[number])]
    wide = [n for n in above[-MAX_HEADER_LINES:] if sum(map(bool, table[n])) >= max(3, used(table[first_numbers]) - 1)]
    if not (named or wide):
        return [], first_numbers, first_numbers
    at = named[-1] if named else wide[-1]
    header, below = table[at], [*table[at + 1 : first_numbers], []][0]
    if any(cell.lower() not in MISSING for cell in below) and all(UNIT_CELL.fullmatch(cell) for cell in below):
        units = below + [""] * len(header)
        return [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(header, units)], at, at + 2
    return header, at, at + 1


def find_marks(rows: list[list[str]], hints: Hints) -> list[str]:
    proven = [hints.decimal or decimal_mark(column) for column in zip(*rows)]
    if known := [mark for mark in proven if mark]:
        return [mark or Counter(known).most_common(1)[0][0] for mark in proven]
    if unclear := next((cell for row in rows for cell in row if "," in cell and GROUPED["."].fullmatch(cell)), None):
        raise FalldlError(f"{unclear!r} could have a decimal comma or a thousands comma. Set --decimal to ',' or '.'")
    return ["."] * len(proven)


def refuse_epoch_counts(banner: str) -> None:
    period = re.search(r"Epoch Period[^\n]*?(\d\d:\d\d:\d\d)", banner, re.I)
    if (period and period[1] != "00:00:00") or re.search(r"axis1\W+axis2\W+axis3", banner, re.I):
        raise FalldlError("it holds epoch counts, not raw acceleration. Export the raw data instead")
