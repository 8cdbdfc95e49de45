"""The sheets of a spreadsheet (.xlsx, .xls, .ods), as rows or as text tables."""

import csv
import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from falldl.common.errors import FalldlError, first_line
from falldl.files.item import Item
from falldl.files.limits import MAX_COLUMNS, check_expansion

MAX_SHEET_BYTES = 512 << 20  # unpacked; a workbook is held in memory whole
MAX_CELLS = 30_000_000


@contextmanager
def guarded() -> Iterator[None]:
    try:
        yield
    except FalldlError as error:
        raise FalldlError(f"the workbook is {error}. Save it as CSV") from error
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise FalldlError(f"it is not a readable workbook ({first_line(error)}). Save it as CSV") from error


def sheets_of(content: bytes) -> list[Any]:
    """List the sheets, those with most rows first, so that a cover sheet does no harm."""
    from python_calamine import CalamineWorkbook

    with guarded():
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_expansion(size, len(content), 1)
            if size > MAX_SHEET_BYTES:
                raise FalldlError(f"larger than {MAX_SHEET_BYTES >> 20} MiB unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if not book.sheet_names:
            raise FalldlError("without a sheet")
        return sorted(map(book.get_sheet_by_name, book.sheet_names), key=lambda sheet: -sheet.height)


def rows_of(sheet: Any) -> list[list[Any]]:
    with guarded():
        rows, columns = (last + 1 for last in sheet.end or (0, 0))
        if rows * columns > MAX_CELLS or columns > MAX_COLUMNS:
            raise FalldlError(f"larger than {MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns")
        return sheet.to_python(skip_empty_area=False) if sheet.height else []


def sheet_rows(content: bytes) -> list[list[Any]]:
    return rows_of(sheets_of(content)[0])


def from_workbook(item: Item) -> list[Item]:
    def text_of(sheet: Any) -> io.BytesIO:
        return io.BytesIO(as_tsv(rows_of(sheet)))

    sheets = sheets_of(item.whole(MAX_SHEET_BYTES, "a workbook"))
    names = [sheet.name.replace("/", " ") for sheet in sheets] if len(sheets) > 1 else [item.name]
    return item.converted("workbook", {name: partial(text_of, sheet) for name, sheet in zip(names, sheets)})


def as_tsv(rows: Iterable[Iterable[Any]]) -> bytes:
    def plain(cell: Any) -> Any:
        if isinstance(cell, float) and cell.is_integer():
            return int(cell)
        return " ".join(cell.split()) if isinstance(cell, str) else cell

    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(plain, row) for row in rows)
    return text.getvalue().encode("utf-8", "replace")
