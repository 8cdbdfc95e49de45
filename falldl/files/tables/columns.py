"""Parsed columns. Arrow's own conversions from and to Python would spend half a second importing pandas."""

from typing import Any

import numpy as np
import pyarrow as pa

Columns = dict[int, Any]  # a float array, or an Arrow array of text


def stack(columns: Columns, chosen: tuple[int, ...] | list[int]) -> np.ndarray:
    return np.array([columns[column] for column in chosen]).T


def joined(parts: list[Columns]) -> Columns:
    """Join the columns that all parts have."""
    if len(parts) == 1:
        return parts[0]
    return {
        column: (np.concatenate if isinstance(values, np.ndarray) else pa.concat_arrays)(
            [part[column] for part in parts]
        )
        for column, values in parts[-1].items()
    }


def as_one_array(column: pa.ChunkedArray) -> pa.Array:
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def as_floats(column: pa.ChunkedArray) -> np.ndarray:
    array = as_one_array(column)
    if not len(array):
        return np.empty(0)
    validity, content = array.buffers()
    values = np.frombuffer(content, np.float64, len(array), 8 * array.offset)
    if not array.null_count:
        return values
    filled = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[array.offset :][: len(array)]
    return np.where(filled, values, np.nan)


def as_strings(cells: list[str]) -> pa.Array:
    contents = [cell.encode("utf-8", "replace") for cell in cells]
    bounds = np.cumsum([0, *map(len, contents)], dtype=np.int32)
    return pa.Array.from_buffers(
        pa.string(), len(cells), [None, pa.py_buffer(bounds), pa.py_buffer(b"".join(contents))]
    )


def coded(column: Any) -> tuple[list[str], np.ndarray]:
    """Give a column's distinct values as text, and which of them each row has."""
    if isinstance(column, np.ndarray):
        numbers, codes = np.unique(column, return_inverse=True)
        return [f"{number:.15g}" for number in numbers[:1000]], codes
    if len(column) and column[1:].equals(column[:-1]):  # which spares importing Arrow's functions
        return [column[0].as_py()], np.zeros(len(column), int)
    encoded = column.dictionary_encode()
    return encoded.dictionary.to_pylist(), np.frombuffer(encoded.indices.buffers()[1] or b"", np.int32, len(column))


def kept_rows(columns: Columns, keep: np.ndarray) -> Columns:
    if keep.all():
        return columns
    mask = pa.Array.from_buffers(pa.bool_(), len(keep), [None, pa.py_buffer(np.packbits(keep, bitorder="little"))])
    return {c: values[keep] if isinstance(values, np.ndarray) else values.filter(mask) for c, values in columns.items()}
