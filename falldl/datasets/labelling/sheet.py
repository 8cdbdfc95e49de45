"""A table that people type, such as a manifest, in any form that a spreadsheet saves."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.item import READ_ERRORS, Item
from falldl.files.opening import first_table
from falldl.files.tables.blocks import Blocks
from falldl.files.tables.cells import GROUPED, SEPARATORS, split, to_number

MAX_BYTES = 32 << 20
MAX_CELL_LINES, HEADER_LINES = 50, 100
FORMULA_GUARD = re.compile(r"^'(?=[=+@-])")  # keeps a spreadsheet from running a cell
FILE_COLUMN = "file|filename|filepath|path|recording"
SUBJECT_COLUMN = "(subj|subject|participant|person|user|volunteer)(id|no|number|name)?|pid"


class Sheet:
    """Finds the header, by its first column, such as `file`, and one more.

    Args:
        path: The table.
        columns: For each column, a pattern of its names, without case, spaces and signs.
        what: What the table is meant to be, and the columns that it needs, for a message.

    Attributes:
        titles: For each column that it has, the header's own words.
        unused: The filled cells of each column that it has and falldl does not know.
    """

    def __init__(self, path: Path, columns: Mapping[str, str], what: str) -> None:
        self.path, self.columns = path, columns
        self.unused: dict[str, list[str]] = defaultdict(list)
        self.comments: list[int] = []
        with blame(str(path)):
            self.lines = self.read().split("\n")
            self.first, self.separator = self.find_header(what)
            self.cells = split(self.lines[self.first], self.separator)
            self.header = [*map(self.column_name, self.cells)]
            self.titles = {name: cell for name, cell in zip(self.header, self.cells) if name}
            self.check_header()

    def read(self) -> str:
        content = bytearray()
        try:
            source = Blocks(first_table(Item.at(self.path)))
            for block in source:
                content += block
                if len(content) > MAX_BYTES:
                    raise FalldlError(f"it is larger than such a table may be ({MAX_BYTES >> 20} MiB). Check the path")
        except READ_ERRORS as error:
            raise FalldlError(f"it cannot be read ({first_line(error)}). Check the path and the file") from error
        self.encoding = source.encoding
        return content.decode("utf-8", "replace")

    def column_name(self, cell: str) -> str:
        return next((name for name, pattern in self.columns.items() if re.fullmatch(pattern, squeezed(cell))), "")

    def find_header(self, what: str) -> tuple[int, str]:
        key = next(iter(self.columns))
        for number, line in enumerate(self.lines[:HEADER_LINES]):
            for separator in SEPARATORS if re.search(self.columns[key], line, re.I) else ():
                named = [name for cell in split(line, separator) if (name := self.column_name(cell))]
                if key in named and len(named) > 1:
                    return number, separator
        raise FalldlError(f"it is not {what}")

    def check_header(self) -> None:
        if len(self.titles) < len(named := [*filter(None, self.header)]):
            raise FalldlError(f"two of its columns both mean `{max(named, key=named.count)}`. Keep one")
        for cell, name in zip(self.cells, self.header):
            if not name and (near := get_close_matches(squeezed(cell), self.columns, 1, 0.8)):
                raise FalldlError(f"its column {cell!r} looks like a misspelt `{near[0]}`. Rename it")

    def rows(self, is_known: Callable[[dict[str, str]], bool]) -> Iterator[tuple[str, dict[str, str]]]:
        """Give each row's place, for messages, and its cells. A column that the table lacks is empty.

        A line that begins with # is a comment, unless `is_known` finds what it names.
        """
        with blame(str(self.path)):
            for number, line in whole_rows(self.lines[self.first + 1 :], self.first + 2):
                cells = split(line, self.separator)
                named = {name: FORMULA_GUARD.sub("", cell) for name, cell in zip(self.header, cells) if name}
                row = dict.fromkeys(self.columns, "") | named
                if line.startswith("#") and not is_known(row):
                    self.comments += [number] * (len([*filter(None, cells)]) > 1)
                elif any(cells[len(self.header) :]):
                    raise FalldlError(
                        f"line {number} has more cells than the header. Quote any value that holds {self.separator!r}"
                    )
                elif any(cells) and cells != self.cells:  # tables get joined
                    for column, cell in enumerate(cells[: len(self.header)]):
                        if cell and not self.header[column]:
                            self.unused[self.cells[column] or f"number {column + 1}"].append(cell)
                    yield f"{self.path}, line {number}", row

    def not_used(self) -> list[str]:
        found: dict[str, list[Any]] = {
            "these columns": [title[:40] for title in self.unused],
            "these lines, which begin with #": self.comments,
        }
        return [
            f"Of {self.path.name}, {what} are not used: {abridged(map(str, of))}" for what, of in found.items() if of
        ]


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


def as_on_windows(name: str) -> str:
    """An archive's member is unpacked there under such a name, and tables still find it by its own."""
    return re.sub(r'[<>:"|?*]', "_", name)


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


def abridged(names: Iterable[str], most: int = 20) -> str:
    distinct = sorted(set(names))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(name[:100] for name in distinct[:most]) + more
