"""Parquet, NumPy and MATLAB files as text tables, so that one reader judges the columns of them all."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.item import Item, streamed
from falldl.files.limits import MAX_COLUMNS, MAX_EXPANSION, most_bytes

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
                if (size := size + batch.nbytes) > limit:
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


def from_npz(item: Item, members: list[Item]) -> Item:
    arrays = {member.stem: load_npy(member) for member in members[:MAX_COLUMNS]}
    return from_variables(item, "NumPy archive", arrays)


def from_mat(item: Item) -> Item:
    from scipy.io import loadmat, whosmat

    content = item.whole(MAX_ARRAY_BYTES, "an array")
    try:
        with warnings.catch_warnings(action="error"):
            listed = whosmat(io.BytesIO(content))
            if sum(8 * math.prod(shape) for _, shape, _ in listed) > min(MAX_ARRAY_BYTES, 8 * most_bytes(len(content))):
                raise FalldlError(f"it is larger than an array may be ({MAX_ARRAY_BYTES >> 20} MiB). Save it as CSV")
            plain = [name for name, _, kind in listed if kind in ("double", "single") or "int" in kind]
            loaded = loadmat(io.BytesIO(content), variable_names=plain)
            arrays = {name: loaded[name] if name in plain else np.empty(0) for name, _, _ in listed}
    except FalldlError:
        raise
    except Exception as error:  # SciPy raises a dozen kinds for a damaged file
        raise FalldlError(f"it is not a readable MATLAB file ({first_line(error)}). Save it again") from error
    return from_variables(item, "MATLAB file", arrays)


def from_variables(item: Item, kind: str, arrays: dict[str, np.ndarray]) -> Item:
    """Take the one matrix among some variables."""
    tables = [name for name, array in arrays.items() if array.dtype.names or np.squeeze(array).ndim > 1]
    if len(tables) != 1:
        raise FalldlError(
            f"it is a {kind} with {len(tables)} plain arrays of samples among its variables "
            f"({', '.join(arrays)[:200] or 'none'}). Save one array alone, with a row for each sample"
        )
    return from_array(item, f"{kind}, variable {tables[0]}", arrays[tables[0]])


def from_array(item: Item, kind: str, array: np.ndarray) -> Item:
    import pyarrow as pa

    array, names = np.squeeze(array), array.dtype.names
    if array.ndim != (1 if names else 2):
        raise FalldlError(
            f"its array has shape {array.shape}. Save one with a row for each sample, and x, y and z in columns"
        )
    if names:
        columns = [array[name] for name in names]
    else:
        samples_run_across = len(array) < array.shape[1]
        columns = list(array if samples_run_across else array.T)
    if not 3 <= len(columns) <= MAX_COLUMNS or any(c.dtype.kind not in "iuf" or c.ndim > 1 for c in columns):
        raise FalldlError(f"its array is not 3 to {MAX_COLUMNS:,} columns of plain numbers. Save one that is")

    def batches() -> Iterator[Any]:
        for start in range(0, len(columns[0]), ROWS_AT_ONCE):
            parts = (column[start : start + ROWS_AT_ONCE].astype(float) for column in columns)
            cells = [pa.Array.from_buffers(pa.float64(), len(part), [None, pa.py_buffer(part)]) for part in parts]
            yield pa.record_batch(cells, list(names or map(str, range(len(cells)))))

    return table_of(item, kind, lambda: as_text(batches(), header=bool(names)))
