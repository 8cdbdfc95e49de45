"""The first sheet of a spreadsheet, as rows."""

import io
import zipfile
from typing import Any

from falldl.common.errors import FalldlError, first_line
from falldl.files.limits import check_expansion

MAX_SHEET_BYTES = 512 << 20  # unpacked; a workbook is held in memory whole
MAX_CELLS = 30_000_000


def sheet_rows(content: bytes) -> list[list[Any]]:
    """Read the sheet with the most rows, so that a cover sheet does no harm."""
    from python_calamine import CalamineWorkbook

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        check_expansion(size, len(content), 1)
        if size > MAX_SHEET_BYTES:
            raise FalldlError(f"larger than {MAX_SHEET_BYTES >> 20} MiB unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sheet = max(map(book.get_sheet_by_name, book.sheet_names), key=lambda sheet: sheet.height)
        if sheet.height * sheet.width > MAX_CELLS:
            raise FalldlError(f"larger than {MAX_CELLS:,} cells")
        return sheet.to_python(skip_empty_area=False) if sheet.height else []
    except FalldlError as error:
        raise FalldlError(f"the workbook is {error}. Save it as CSV") from error
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the Rust parser is not an Exception
        raise FalldlError(f"it is not a readable workbook ({first_line(error)}). Save it as CSV") from error
