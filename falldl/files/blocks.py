"""Any table file as blocks of whole UTF-8 lines, so that one parser serves every format."""

import codecs
import csv
import gzip
import io
import itertools
import math
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError, first_line
from falldl.common.text import find_encoding
from falldl.files.limits import MAX_EXPANSION, SMALL_BYTES
from falldl.files.workbook import MAX_SHEET_BYTES, sheet_rows

FIRST_BLOCK, BLOCK = 1 << 19, 1 << 22
MAX_LINE = 1 << 16
PARQUET_ROWS = 1 << 16


class Blocks:
    """Iterates once over a file, or over standard input (`-`) as its lines arrive."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path, self.encoding, self.live = path, encoding, str(path) == "-"
        self.kind = "text"

    def __iter__(self) -> Iterator[bytes]:
        try:
            if self.live:
                yield from lines_of(self.decoded(sys.stdin.buffer))
                return
            with self.path.open("rb") as file:
                yield from self.by_content(file)
        except (OSError, EOFError, zlib.error) as error:
            reason = getattr(error, "strerror", None) or first_line(error)
            raise FalldlError(f"it cannot be read ({reason}). Check the path, and that the file is whole") from error

    def by_content(self, file: io.BufferedReader) -> Iterator[bytes]:
        magic, size = file.peek(4)[:4], self.path.stat().st_size
        if magic == b"PK\x03\x04":
            self.kind = "workbook"
            yield from lines_of(self.workbook(file.read(MAX_SHEET_BYTES)))
        elif magic == b"PAR1":
            self.kind = "Parquet"
            yield from self.parquet(max(SMALL_BYTES, MAX_EXPANSION * size))
        elif magic == b"\xd0\xcf\x11\xe0":
            raise FalldlError("it is an old .xls workbook. Save it as .xlsx or CSV")
        elif magic[:2] == b"\x1f\x8b":
            self.kind = "gzipped text"
            yield from lines_of(self.decoded(gzip.GzipFile(fileobj=file), max(SMALL_BYTES, MAX_EXPANSION * size)))
        else:
            yield from lines_of(self.decoded(file))

    def decoded(self, stream: Any, limit: float = math.inf) -> Iterator[bytes]:
        read = stream.read1 if self.live else stream.read
        first = read(FIRST_BLOCK)
        self.encoding = self.encoding or find_encoding(first)
        decoder, size = codecs.getincrementaldecoder(self.encoding)("replace"), 0
        for chunk in itertools.chain([first], iter(lambda: read(BLOCK), b"")):
            if (size := size + len(chunk)) > limit:
                raise FalldlError(f"it expands more than {MAX_EXPANSION} times, which is the limit. Unpack it first")
            try:
                plain = self.encoding in ("utf-8", "cp1252") and chunk.isascii() and not decoder.getstate()[0]
                chunk = chunk if plain else decoder.decode(chunk).encode("utf-8", "replace")
            except UnicodeError as error:
                raise FalldlError(f"it is not {self.encoding} text ({first_line(error)}). Set --encoding") from error
            yield chunk

    def workbook(self, content: bytes) -> Iterator[bytes]:
        def plain(cell: Any) -> Any:
            if isinstance(cell, float) and cell.is_integer():
                return int(cell)
            return " ".join(cell.split()) if isinstance(cell, str) else cell

        rows = sheet_rows(content)
        for start in range(0, len(rows), 10_000):
            text = io.StringIO()
            csv.writer(text, delimiter="\t").writerows(map(plain, row) for row in rows[start : start + 10_000])
            yield text.getvalue().encode("utf-8", "replace")

    def parquet(self, limit: int) -> Iterator[bytes]:
        import pyarrow as pa
        from pyarrow import csv as arrow_csv
        from pyarrow import parquet

        try:
            file, size = parquet.ParquetFile(self.path), 0
            flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
            for number, batch in enumerate(file.iter_batches(PARQUET_ROWS, columns=flat)):
                if (size := size + batch.nbytes) > limit:
                    raise FalldlError(f"it expands more than {MAX_EXPANSION} times, which is the limit. Save it as CSV")
                text = io.BytesIO()
                arrow_csv.write_csv(batch, text, arrow_csv.WriteOptions(include_header=not number))
                yield text.getvalue()
        except (pa.ArrowException, ValueError) as error:
            raise FalldlError(f"it is not a readable Parquet file ({first_line(error)}). Write it again") from error


def lines_of(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Regroup bytes into blocks that end at a line's end, with LF for every kind of ending."""
    rest, after_return = b"", False
    for chunk in chunks:
        if after_return:  # a CRLF that the chunks cut in two
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        block, rest = (rest + memoryview(chunk)[:end], chunk[end:]) if end else (b"", rest + chunk)
        stretches = range(0, len(block) - MAX_LINE, MAX_LINE // 2)
        if len(rest) > MAX_LINE or any(block.find(b"\n", at, at + MAX_LINE) < 0 for at in stretches):
            raise FalldlError(
                f"it has a line of over {MAX_LINE >> 10} kB, so it is no table of samples. Check the path"
            )
        if block:
            yield block
    if rest := rest.rstrip(b"\x1a\x00"):
        yield rest + b"\n"
