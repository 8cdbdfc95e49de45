"""A table that people type, such as a manifest, in any form that a spreadsheet saves."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.item import READ_ERRORS, Item
from falldl.files.opening import first_table
from falldl.files.tables.blocks import Blocks
from falldl.files.tables.cells import GROUPED, SEPARATORS, split, to_number

MAX_BYTES = 32 << 20
MAX_CELL_LINES, HEADER_LINES = 50, 100
FILE_COLUMN = "file|filename|filepath|path|recording"
SUBJECT_COLUMN = "(subj|subject|participant|person|user|volunteer)(id|no|number|name)?|pid"


class Sheet:
    """Finds the header, by a `file` column and one more.

    Args:
        path: The table.
        columns: For each column, a pattern of its names, without case, spaces and signs.
        what: What the table is meant to be, and the columns that it needs, for a message.

    Attributes:
        titles: For each column that it has, the header's own words.
    """

    def __init__(self, path: Path, columns: Mapping[str, str], what: str) -> None:
        self.path, self.columns = path, columns
        with blame(str(path)):
            self.lines = self.read().split("\n")
            self.first, self.separator = self.find_header(what)
            self.cells = split(self.lines[self.first], self.separator)
            self.header = [*map(self.column_name, self.cells)]
            self.titles = {name: cell for name, cell in zip(self.header, self.cells) if name}
            self.check_header()

    def read(self) -> str:
        content = b""
        try:
            source = Blocks(first_table(Item.at(self.path)))
            for block in source:
                content = content + block
                if len(content) > MAX_BYTES:
                    raise FalldlError(f"it is larger than such a table may be ({MAX_BYTES >> 20} MiB). Check the path")
        except READ_ERRORS as error:
            raise FalldlError(f"it cannot be read ({first_line(error)}). Check the path and the file") from error
        self.encoding = source.encoding
        return content.decode("utf-8", "replace")

    def column_name(self, cell: str) -> str:
        return next((name for name, pattern in self.columns.items() if re.fullmatch(pattern, squeezed(cell))), "")

    def find_header(self, what: str) -> tuple[int, str]:
        for number, line in enumerate(self.lines[:HEADER_LINES]):
            for separator in SEPARATORS if re.search(FILE_COLUMN, line, re.I) else ():
                named = [name for cell in split(line, separator) if (name := self.column_name(cell))]
                if "file" in named and len(named) > 1:
                    return number, separator
        raise FalldlError(f"it is not {what}")

    def check_header(self) -> None:
        if len(self.titles) < len(named := [*filter(None, self.header)]):
            raise FalldlError(f"two of its columns both mean `{max(named, key=named.count)}`. Keep one")
        for cell, name in zip(self.cells, self.header):
            if not name and (near := get_close_matches(squeezed(cell), self.columns, 1, 0.8)):
                raise FalldlError(f"its column {cell!r} looks like a misspelt `{near[0]}`. Rename it")

    def rows(self) -> Iterator[tuple[str, dict[str, str]]]:
        """Give each row's place, for messages, and its cells. A column that the table lacks is empty."""
        with blame(str(self.path)):
            for number, line in whole_rows(self.lines[self.first + 1 :], self.first + 2):
                cells = split(line, self.separator)
                if any(cells[len(self.header) :]):
                    raise FalldlError(
                        f"line {number} has more cells than the header. Quote any value that holds {self.separator!r}"
                    )
                if any(cells) and not line.startswith("#") and cells != self.cells:  # tables get joined
                    filled = {name: cell for name, cell in zip(self.header, cells) if name}
                    yield f"{self.path}, line {number}", dict.fromkeys(self.columns, "") | filled


class BadLabel(FalldlError):
    """A mistake in the labels. It stops `prepare`, where a fault in a recording only skips that file."""


@contextmanager
def blame(place: str) -> Iterator[None]:
    try:
        yield
    except FalldlError as error:
        raise BadLabel(f"{place}: {str(error).rstrip('.')}.") from error


def whole_rows(lines: list[str], first_number: int) -> Iterator[tuple[int, str]]:
    """Join the lines of a row that has a line break inside a quoted cell."""
    row, start = "", first_number
    for number, line in enumerate(lines, first_number):
        row = f"{row} {line}" if row else line
        if not row.count('"') % 2:
            yield start, row
            row, start = "", number + 1
        elif number - start > MAX_CELL_LINES:
            break
    if row:
        raise FalldlError(f"line {start} opens a quote that is never closed. Correct it")


def folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def squeezed(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower())


def number_in(cell: str, what: str, unit: str = "", may_be_grouped: bool = False) -> float | None:
    text = cell.lower().removesuffix(unit).strip()
    is_thousands = may_be_grouped and GROUPED["."].fullmatch(text)
    try:
        value = to_number(text, "," if text.rfind(",") > text.rfind(".") and not is_thousands else ".")
    except ValueError:
        raise FalldlError(f"the {what} {cell[:40]!r} is not a number") from None
    return None if np.isnan(value) else value
