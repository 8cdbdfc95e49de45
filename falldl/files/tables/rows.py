"""Blocks of lines into columns: by Arrow where lines are clean, one by one where they are not."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
from pyarrow import csv

from falldl.common.console import warn
from falldl.common.errors import FalldlError
from falldl.common.threads import in_threads
from falldl.files.hints import Hints
from falldl.files.tables.cells import GROUPED, MISSING, decimal_mark, is_number, split, to_number
from falldl.files.tables.columns import Columns, as_floats, as_one_array, as_strings, joined, kept_rows
from falldl.files.tables.layout import Layout
from falldl.files.tables.mixture import Where

MAX_FOOTER_LINES = 50
FEW_LINES, FEW_SHARE = 20, 0.02  # a chip's start-up message has up to 20 lines
SMALL_BLOCK, PARTS = 1 << 11, 16  # an untidy block is cut into parts, so that its clean ones stay fast
BLANKS = [*csv.ConvertOptions().null_values, " "]
COMMENT = re.compile(r"\s*(#|//|%|;\s*[A-Za-z])")


class Rows:
    """Reads some columns. A message between the rows is skipped, and a damaged row is a lost sample.

    Only a few of either pass, except for the messages of a log. Those at the end are left out.
    """

    def __init__(self, layout: Layout, hints: Hints, live: bool = False, is_log: bool = False) -> None:
        self.layout, self.live, self.is_log, self.where = layout, live, is_log, Where(layout, hints.where)
        self.numeric: list[int] = []
        self.text: list[int] = []
        self.line, self.messages = layout.first_row, 0
        self.unreadable: list[str] = []  # since the last row
        self.waiting_rows = 0  # of those, the ones that were samples
        self.damaged: list[str] = []
        self.is_full = True  # until a block has had a blank
        self.packed: list[int] = []  # rows without these columns only hold the rest of a faster channel
        self.marks = {column: hints.decimal or decimal_mark(layout.values(column)) for column in range(layout.width)}

    def select(self, numeric: Sequence[int], text: Sequence[int], tags: Sequence[int]) -> None:
        """Choose the columns to read. `tags` are text that a short row may lack."""
        self.numeric, self.needed = list(dict.fromkeys(numeric)), max([*numeric, *text], default=0) + 1
        self.text = [column for column in dict.fromkeys([*text, *tags, *self.where.wanted]) if column not in numeric]

    def mark(self, column: int) -> str | None:
        """Give the decimal mark that a column's cells have proven so far, else that of most others."""
        return self.marks[column] or next(iter(Counter(filter(None, self.marks.values())).most_common(1)), (None,))[0]

    def read(self, blocks: Iterable[bytes], threads: bool) -> Iterator[Columns]:
        def attempt(block: bytes) -> tuple[bytes, Columns | None, int]:
            if self.is_full and (full := self.parse_clean(block, blanks=False)):
                return block, full, len(full[next(iter(full))])
            self.is_full = False
            return block, self.parse_clean(block), int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))

        for block, clean, lines in in_threads(attempt, blocks, ahead=2) if threads else map(attempt, blocks):
            if clean is None or self.unreadable:
                self.prove_marks(block)
                clean = joined(list(self.parse_in_parts(block)))
            else:
                self.line += lines
            if packed := [clean[column] for column in self.packed if column in clean]:
                clean = kept_rows(clean, np.logical_or.reduce(np.nan_to_num(packed)))
            clean = self.where(clean)
            if len(clean[self.numeric[0]]):
                yield clean

    def check_share(self) -> None:
        if len(self.damaged) > max(3, (self.line - self.layout.first_row) / 3):
            raise FalldlError(f"{self.damaged[0]}, and much of the file is as odd. Check it")

    def parse_clean(self, block: bytes, blanks: bool = True) -> Columns | None:
        """Parse lines that are all rows. Without `blanks`, for empty cells and lines, it is a fifth faster."""
        numeric, text, separator, is_quoted = self.numeric, self.text, self.layout.separator, b'"' in block
        marks = {self.mark(column) or "." for column in numeric}
        if len(marks) > 1:
            return None
        if is_quoted and block.count(b'"') % 2:  # an open quote would swallow rows
            return None
        if separator == " " and not is_quoted:
            block = b"\n".join(b" ".join(line.split()) for line in block.split(b"\n"))
        elif separator == "," and block.endswith(b";\n"):
            block = block.replace(b";\n", b"\n")
        names = list(map(str, range(self.layout.width)))
        types = {str(c): pa.float64() for c in numeric} | {str(c): pa.string() for c in text}
        try:
            table = csv.read_csv(
                pa.py_buffer(block),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                csv.ParseOptions(delimiter=separator, quote_char=is_quoted and '"', ignore_empty_lines=blanks),
                csv.ConvertOptions(
                    include_columns=list(types),
                    column_types=types,
                    decimal_point=marks.pop(),
                    null_values=BLANKS if blanks else [],
                ),
            )
        except pa.ArrowException:
            return None
        columns = {column: as_floats(table[str(column)]) for column in numeric}
        each_has_blanks = all(table[str(column)].null_count for column in numeric)
        if each_has_blanks and not self.packed and np.isnan([*columns.values()]).all(0).any():
            return None  # a row without any number may be an empty one
        return columns | {column: as_one_array(table[str(column)]) for column in text}

    def prove_marks(self, block: bytes) -> None:
        """Look on for a decimal mark that the first rows, all zeros perhaps, did not show."""
        open_columns = [column for column in self.numeric if not self.marks[column]]
        if not open_columns or (self.layout.separator == "," and b'"' not in block):
            return
        lines = [line for line in block.decode("utf-8", "replace").split("\n") if "," in line or "." in line]
        rows = (split(line, self.layout.separator) for line in lines[:: len(lines) // 1000 + 1])
        columns = list(zip(*(cells for cells in rows if len(cells) == self.layout.width)))
        for column in open_columns if columns else ():
            self.marks[column] = decimal_mark(columns[column])

    def parse_in_parts(self, block: bytes) -> Iterator[Columns]:
        if not self.unreadable and (clean := self.parse_clean(block)):
            self.line += block.count(b"\n")
            yield clean
        elif len(cuts := cuts_of(block)) > 2:
            for start, stop in itertools.pairwise(cuts):
                yield from self.parse_in_parts(block[start:stop])
        else:
            yield self.parse_untidy(block)

    def parse_untidy(self, block: bytes) -> Columns:
        numbers, texts, marks = [], [], {column: self.mark(column) for column in self.numeric}
        for line in block.decode("utf-8", "replace").split("\n")[:-1]:
            self.line += 1
            for cells in itertools.filterfalse(self.where.rules_out, self.records(line)):
                try:
                    numbers.append(self.parse_row(cells, marks))
                except ValueError as error:
                    self.set_aside(cells, f"line {self.line} {error}")
                    continue
                lost = self.pass_over()
                numbers[-1:-1] = [[np.nan] * len(marks)] * lost
                texts += [[cells[column] if column < len(cells) else "" for column in self.text]] * (1 + lost)
        columns: Columns = dict(zip(self.numeric, np.reshape(numbers, (-1, len(self.numeric))).T))
        return columns | {column: as_strings([row[i] for row in texts]) for i, column in enumerate(self.text)}

    def records(self, line: str) -> list[list[str]]:
        """Split a line into cells. Where a semicolon closes each row, a line may hold several."""
        separator = self.layout.separator
        cells = split(line.replace("\0", ""), separator)
        if self.packed and not any(cells[column] for column in self.packed if column < len(cells)):
            return []
        if not any(cells) or (COMMENT.match(line) and separator not in line[:1] and cells[0].lower() not in MISSING):
            return []
        if separator == "," and len(cells) > self.layout.width and line.rstrip().endswith(";"):
            return [split(part, ",") for part in line.split(";") if part.strip()]
        return [cells]

    def parse_row(self, cells: list[str], marks: dict[int, str | None]) -> list[float]:
        extra = cells[max(self.layout.width, len(self.layout.header)) :]  # words there are a note
        if len(cells) < self.needed or any(re.match(r"[-+.\d]+$", cell) for cell in extra):
            raise ValueError(f"has {len(cells)} cells where the others have {self.layout.width}")
        values = []
        for column, mark in marks.items():
            cell = cells[column]
            mark = mark or self.marks[column] or decimal_mark([cell])
            if not mark and "," in cell and GROUPED["."].fullmatch(cell):
                raise FalldlError(
                    f"{cell!r} could have a decimal comma or a thousands comma. Set --decimal to ',' or '.'"
                )
            try:
                values.append(to_number(cell, mark or "."))
            except ValueError:
                raise ValueError(f"has {cell[:40]!r} under {self.layout.name(column)}, which is not a number") from None
        return values

    def set_aside(self, cells: list[str], problem: str) -> None:
        repeated_names = sum(bool(cell) and name.startswith(cell) for cell, name in zip(cells, self.layout.header))
        if repeated_names >= 3 and not any(map(is_number, cells)):
            return  # the header again, where files were joined
        if self.live:
            warn(f"{problem}; skipped")
        elif self.is_log and sum(map(is_number, cells)) < 2 and re.search("[A-Za-z]{2}", "".join(cells)):
            self.messages += 1
        else:
            self.unreadable.append(problem)
            self.waiting_rows += any(map(is_number, cells))
        if len(self.unreadable) > MAX_FOOTER_LINES:
            raise self.refusal()

    def pass_over(self) -> int:
        """Accept the odd lines before a row, and give how many samples they stood for."""
        if not self.unreadable:
            return 0
        lost, lines = self.waiting_rows, self.line - self.layout.first_row
        self.damaged += self.unreadable
        if len(self.damaged) > FEW_LINES + FEW_SHARE * lines:
            raise FalldlError(
                f"{self.damaged[0]}, and {len(self.damaged)} of {lines} lines are odd. Correct or delete them"
            )
        self.unreadable, self.waiting_rows = [], 0
        return lost

    def refusal(self) -> FalldlError:
        return FalldlError(f"{self.unreadable[0]}. Correct or delete that line")

    def repairs(self) -> Iterator[str]:
        if self.layout.starts_mid_row:
            yield f"left out line {self.layout.first_row}, which is only part of a row"
        if self.damaged:
            yield f"passed over {len(self.damaged)} odd lines, as lost samples if they were rows: {self.damaged[0]}"
        if self.messages:
            yield f"skipped {self.messages} messages between its rows"
        if self.unreadable:
            yield f"left out the end of the file, where {self.unreadable[0]}"


def cuts_of(block: bytes) -> list[int]:
    inner = range(0, len(block), max(SMALL_BLOCK, len(block) // PARTS))[1:]
    return sorted({0, len(block), *(block.index(b"\n", at) + 1 for at in inner)})
