"""Where a table's header and rows are, judged from a few of its first lines."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from falldl.common.errors import FalldlError
from falldl.files.hints import Hints
from falldl.files.limits import MAX_COLUMNS
from falldl.files.tables.banner import Banner, empatica_banner, read_banner, refuse_epoch_counts
from falldl.files.tables.cells import MISSING, SEPARATORS, is_number, split, used_width
from falldl.files.tables.header import find_header, fitted_to_rows, stated_rates, without_tag
from falldl.files.tables.names import find_axes
from falldl.files.tables.stamps import is_time_text

LAYOUT_LINES = 400  # the header is among them
SAMPLE_LINES = 12


class NoRows(FalldlError):
    """Later lines may have some."""


@dataclass(frozen=True)
class Layout:
    separator: str
    banner: Banner
    header: list[str]  # empty if there is none
    first_row: int  # counted from 0
    width: int  # of most rows
    rows: list[list[str]]  # a sample
    rates_hz: dict[int, float]  # of single columns, as a row below the header states them
    starts_mid_row: bool = False

    def name(self, column: int) -> str:
        return self.header[column] if self.header else f"column {column + 1}"

    def column(self, name: str) -> int:
        """Find a column by its name, with or without its unit, or by its number from 1."""
        wanted, full = name.strip().lower(), [cell.lower() for cell in self.header[: self.width]]
        for names in (full, [re.sub(r"\s*[(\[].*", "", cell) for cell in full]):
            if wanted in names:
                return names.index(wanted)
        if wanted.isdecimal() and 1 <= int(wanted[:9]) <= self.width:
            return int(wanted) - 1
        raise FalldlError(f"it has no column {name!r}. Choose among: {self.listing()}")

    def handle(self, column: int) -> str:
        """Give what names a column in a flag: its name if that is simple and its own, else its number."""
        name = self.name(column)
        return name if re.fullmatch(r"\w[\w.-]*", name) and self.header.count(name) == 1 else str(column + 1)

    def listing(self) -> str:
        return ", ".join(self.header)[:300] or f"1 to {self.width}"

    def values(self, column: int) -> list[str]:
        return self.filled[column]

    @cached_property
    def filled(self) -> list[list[str]]:
        return [[cell for cell in column if cell.lower() not in MISSING] for column in zip(*self.rows)]

    @cached_property
    def numeric(self) -> list[int]:
        return [column for column, cells in enumerate(self.filled) if 2 * sum(map(is_number, cells)) > len(cells)]

    @cached_property
    def text_clocks(self) -> list[int]:
        return [column for column, cells in enumerate(self.filled) if any(map(is_time_text, cells[:2]))]


def is_row(cells: list[str]) -> bool:
    return len(cells) >= 3 and sum(is_number(cell) or cell.lower() == "nan" for cell in cells) >= 3


def differs_by_a_note(one: list[str], other: list[str]) -> bool:
    shorter, longer = sorted((one, other), key=len)
    are_alike = [*map(is_number, longer)] == [*map(is_number, shorter), *[False] * (len(longer) - len(shorter))]
    return is_row(one) and are_alike and not numbers_columns(one)


def numbers_columns(cells: list[str]) -> bool:
    """Whether a line is `,0,1,2`, as pandas heads columns that have no names."""
    return all(cell == str(number) for number, cell in enumerate(cells[not cells[0] :]))


def find_layout(lines: list[str], hints: Hints) -> Layout:
    lines = [""] * min(hints.skip_rows or 0, len(lines)) + lines[hints.skip_rows or 0 :]
    refuse_epoch_counts("\n".join(lines[:20]))
    if known := empatica_banner(lines):
        lines[:2] = "", ""
    separator, rows = sample_rows(lines, hints)
    width, above = len(rows[0]), []
    for line in lines:
        cells = split(line, separator)
        if len(cells) == width and is_row(cells) and not numbers_columns(cells):
            break
        above.append(cells)
    while above and differs_by_a_note(above[-1], cells):
        above.pop()
    header, header_at, first_row = find_header(above, cells, LAYOUT_LINES + (hints.skip_rows or 0))
    text = "\n".join(lines[:header_at])
    refuse_epoch_counts(text)
    banner = known or read_banner(text)
    if banner.header and not find_axes(header):
        header, first_row = list(banner.header), len(above)
    header = without_tag(header, max(map(used_width, rows)))
    if header and max(map(used_width, rows)) > len(header):
        header = fitted_to_rows(header, rows, may_be_decimals=separator == "," and hints.decimal != ".")
    rates_hz = stated_rates(above[header_at + 1 : first_row])
    header = header and header + [""] * (width - len(header))
    # A script that writes the header and then opens a serial port gets the end of a row first.
    is_cut = first_row == len(above) - 1 and len(above[-1]) < width and any(map(is_number, above[-1]))
    return Layout(separator, banner, header, first_row + is_cut, width, rows, rates_hz, is_cut)


def sample_rows(lines: list[str], hints: Hints) -> tuple[str, list[list[str]]]:
    """Find the separator and some rows of the usual width. A dozen lines serve, unless few of them are rows."""
    later = lines[len(lines) // 3 :]
    for sample in (later[:: len(later) // SAMPLE_LINES | 1], lines):
        text = "".join(sample)
        marks = [hints.separator] if hints.separator else [mark for mark in SEPARATORS if mark in text]
        tables = {mark: [cells for line in sample if is_row(cells := split(line, mark))] for mark in marks}
        separator = max(tables, key=lambda mark: len(tables[mark]), default="")
        rows = tables.get(separator, [])
        if len(rows) > 0.7 * len(sample):
            break
    if not rows:
        last = next((line for line in lines[::-1] if line.strip()), "")
        raise NoRows(
            f"it has no rows of three or more plain numbers: a line reads {last[:60]!r}. "
            "Check the file, or set --separator"
        )
    width = Counter(map(len, rows)).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise FalldlError(f"it has more than {MAX_COLUMNS} columns, which is the limit. Give one sample a row")
    return separator, [cells for cells in rows if len(cells) == width]
