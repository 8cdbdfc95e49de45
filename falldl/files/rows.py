"""Blocks of lines into columns: by Arrow where a block is clean, line by line where it is not."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.common.threads import in_threads
from falldl.files.cells import MISSING, split, to_number
from falldl.files.layout import Layout, used

Columns = dict[int, Any]  # a float array, or an Arrow array of text
MAX_FOOTER_LINES = 50


class Rows:
    """Reads some columns. A line that is no row is an error, unless only such lines follow it."""

    def __init__(self, layout: Layout, numeric: Sequence[int], text: Sequence[int] = (), live: bool = False) -> None:
        self.layout, self.numeric, self.text, self.live = layout, list(dict.fromkeys(numeric)), list(text), live
        self.line = layout.first_row
        self.unreadable: list[str] = []

    def read(self, blocks: Iterable[bytes]) -> Iterator[Columns]:
        def attempt(block: bytes) -> tuple[bytes, Columns | None, int]:
            return block, self.parse_clean(block), int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))

        for block, clean, lines in map(attempt, blocks) if self.live else in_threads(attempt, blocks, ahead=2):
            columns = self.parse_untidy(block) if clean is None or self.unreadable else clean
            self.line += lines
            if len(columns[self.numeric[0]]):
                yield columns

    def parse_clean(self, block: bytes) -> Columns | None:
        marks = {self.layout.marks[column] for column in self.numeric}
        types = {str(c): pa.float64() for c in self.numeric} | {str(c): pa.string() for c in self.text}
        try:
            table = csv.read_csv(
                pa.py_buffer(block),
                csv.ReadOptions(
                    column_names=list(map(str, range(self.layout.width))), use_threads=False, block_size=len(block) + 1
                ),
                csv.ParseOptions(delimiter=self.layout.separator),
                csv.ConvertOptions(include_columns=list(types), column_types=types, decimal_point=min(marks)),
            )
        except pa.ArrowException:
            return None
        columns = {column: as_floats(table[str(column)]) for column in self.numeric}
        # An empty cell may mean an empty row, and an open quote swallows rows: both need a closer look.
        if (
            len(marks) > 1
            or any(table[str(c)].null_count for c in self.numeric)
            or (b'"' in block and block.count(b'"') % 2)
        ):
            return None
        return columns | {column: table[str(column)].combine_chunks() for column in self.text}

    def parse_untidy(self, block: bytes) -> Columns:
        layout, numbers, texts = self.layout, [], []
        for number, line in enumerate(block.decode("utf-8", "replace").split("\n"), self.line + 1):
            cells = split(line, layout.separator)
            if not any(cells) or (line.lstrip().startswith(("#", "//", "%")) and cells[0].lower() not in MISSING):
                continue
            try:
                numbers.append(self.parse_row(cells))
            except ValueError as error:
                if cells[0] not in layout.header[:1] or not cells[0]:  # the header again, where files were joined
                    self.set_aside(f"line {number} {error}")
                continue
            if self.unreadable:
                raise self.refusal()
            texts.append([cells[column] for column in self.text])
        columns: Columns = dict(zip(self.numeric, np.reshape(numbers, (-1, len(self.numeric))).T))
        return columns | {
            column: pa.array([row[i] for row in texts], pa.string()) for i, column in enumerate(self.text)
        }

    def parse_row(self, cells: list[str]) -> list[float]:
        if len(cells) <= max(self.numeric + self.text) or used(cells) > self.layout.width:
            raise ValueError(f"has {len(cells)} cells where the others have {self.layout.width}")
        values = []
        for column in self.numeric:
            try:
                values.append(to_number(cells[column], self.layout.marks[column]))
            except ValueError:
                raise ValueError(
                    f"has {cells[column][:40]!r} under {self.layout.name(column)}, which is not a number"
                ) from None
        return values

    def set_aside(self, problem: str) -> None:
        if self.live:
            warn(f"{problem}; skipped")
            return
        self.unreadable.append(problem)
        if len(self.unreadable) > MAX_FOOTER_LINES:
            raise self.refusal()

    def refusal(self) -> FalldlError:
        return FalldlError(f"{self.unreadable[0]}. Correct or delete that line")


def as_floats(column: pa.ChunkedArray) -> np.ndarray:
    """Like `to_numpy`, which would spend half a second importing pandas. Empty cells are not marked."""
    array = column.combine_chunks()
    return np.frombuffer(array.buffers()[1], np.float64, len(array), 8 * array.offset) if len(array) else np.empty(0)
