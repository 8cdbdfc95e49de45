"""Parquet files and arrays as text tables, so that one reader judges the columns of them all."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.item import Item, streamed
from falldl.files.limits import MAX_COLUMNS, MAX_EXPANSION, most_bytes
from falldl.files.tables.columns import as_strings

ROWS_AT_ONCE = 1 << 15
MAX_ARRAY_BYTES = 1 << 30


def as_text(batches: Iterable[Any], header: bool) -> Iterator[bytes]:
    from pyarrow import csv

    for number, batch in enumerate(batches):
        text = io.BytesIO()
        csv.write_csv(batch, text, csv.WriteOptions(include_header=header and not number))
        yield text.getvalue()


def table_of(item: Item, kind: str, chunks: Any) -> Item:
    return replace(item, open=streamed(chunks), wrapping=(*item.wrapping, kind), path=None)


def from_parquet(item: Item) -> Item:
    import pyarrow as pa
    from pyarrow import parquet

    def batches() -> Iterator[Any]:
        source = item.seekable()
        limit, size = most_bytes(item.path.stat().st_size if item.path else 0), 0
        with parquet.ParquetFile(source) as file:
            flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
            for batch in file.iter_batches(ROWS_AT_ONCE, columns=flat):
                size = size + batch.nbytes
                if size > limit:
                    raise FalldlError(f"it expands more than {MAX_EXPANSION} times, which is the limit. Save it as CSV")
                yield batch

    def chunks() -> Iterator[bytes]:
        try:
            yield from as_text(batches(), header=True)
        except (pa.ArrowException, ValueError) as error:
            raise FalldlError(f"it is not a readable Parquet file ({first_line(error)}). Write it again") from error

    return table_of(item, "Parquet", chunks)


def from_npy(item: Item) -> Item:
    return from_array(item, "NumPy array", load_npy(item))


def load_npy(item: Item) -> np.ndarray:
    content = item.whole(MAX_ARRAY_BYTES, "an array")
    stream = io.BytesIO(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first_version = np.lib.format.read_magic(stream) == (1, 0)
            read_header = (
                np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
            )
            shape, is_fortran, dtype = read_header(stream)
        if dtype.hasobject:
            raise FalldlError("it holds pickled Python objects, which are never loaded. Save a plain array of numbers")
        return np.frombuffer(content, dtype, math.prod(shape), stream.tell()).reshape(
            shape, order="F" if is_fortran else "C"
        )
    except FalldlError:
        raise
    except Exception as error:  # the header is Python syntax, which fails in many ways
        raise FalldlError(
            f"it is a NumPy file that is damaged or cut off ({first_line(error)}). Save it again"
        ) from error


def from_array(item: Item, kind: str, array: np.ndarray) -> Item:
    array, names = np.squeeze(array), array.dtype.names
    if array.ndim != (1 if names else 2):
        raise FalldlError(
            f"its array has shape {array.shape}. Save one with a row for each sample, and x, y and z in columns"
        )
    if names:
        return from_columns(item, kind, [array[name] for name in names], names)
    samples_run_across = len(array) < array.shape[1]
    return from_columns(item, kind, list(array if samples_run_across else array.T))


def from_columns(item: Item, kind: str, columns: list[np.ndarray], names: Sequence[str] = (), banner: str = "") -> Item:
    import pyarrow as pa

    if not 3 <= len(columns) <= MAX_COLUMNS or any(c.dtype.kind not in "biufMmUT" or c.ndim > 1 for c in columns):
        raise FalldlError(f"its array is not 3 to {MAX_COLUMNS:,} columns of plain numbers. Save one that is")
    header = [" ".join(name.split()) + " (s)" * (column.dtype.kind == "m") for name, column in zip(names, columns)]

    def batches() -> Iterator[Any]:
        for start in range(0, len(columns[0]), ROWS_AT_ONCE):
            cells = [as_cells(column[start : start + ROWS_AT_ONCE]) for column in columns]
            yield pa.record_batch(cells, header or list(map(str, range(len(cells)))))

    return table_of(
        item, kind, lambda: chain([f"{banner}\n".encode()] * bool(banner), as_text(batches(), bool(header)))
    )


def as_cells(column: np.ndarray) -> Any:
    import pyarrow as pa

    if column.dtype.kind in "MUT":
        texts = np.datetime_as_string(column, "us") if column.dtype.kind == "M" else column
        return as_strings([" ".join(text.split()) for text in texts.tolist()])
    numbers = column / np.timedelta64(1, "s") if column.dtype.kind == "m" else column.astype(float)
    return pa.Array.from_buffers(pa.float64(), len(numbers), [None, pa.py_buffer(numbers)])
