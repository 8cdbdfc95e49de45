"""MATLAB files as variables: by SciPy, or by mat-io where they hold tables or are of version 7.3."""

import io
import math
import struct
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.converted import MAX_ARRAY_BYTES
from falldl.files.item import Item
from falldl.files.limits import MAX_COLUMNS, most_bytes
from falldl.files.variables import from_variables

HEADER_BYTES, COMPRESSED, OBJECT = 128, 15, 17
MAX_DEPTH = 8
AS_CSV = "Save the samples as CSV, with writematrix or writetimetable"


def from_mat(item: Item) -> list[Item]:
    content = item.whole(MAX_ARRAY_BYTES, "an array")
    is_hdf5, has_objects = content[124:128] in (b"\0\2IM", b"\2\0MI"), False
    try:
        sizes, classes = (hdf5_sizes(content), []) if is_hdf5 else element_heads(content)
        if sum(sizes) > min(MAX_ARRAY_BYTES, 8 * most_bytes(len(content))):
            raise FalldlError(f"it is larger than an array may be ({MAX_ARRAY_BYTES >> 20} MiB). {AS_CSV}")
        has_contents = bool(content[116:124].strip(b"\0 "))  # of objects, which lie in a part of their own
        if (has_objects := has_contents or OBJECT in classes) and not has_contents:
            raise ValueError("their contents are missing")
        loaded = by_mat_io(content) if is_hdf5 or has_objects else by_scipy(content)
        named = (leaf for name, value in loaded.items() if not name.startswith("__") for leaf in leaves(name, value))
        variables = dict(islice(named, MAX_COLUMNS))
    except FalldlError:
        raise
    except Exception as error:  # the libraries raise a dozen kinds for a damaged file
        what = "a MATLAB file whose tables or other objects cannot be read" if has_objects else None
        raise FalldlError(f"it is {what or 'not a readable MATLAB file'} ({first_line(error)}). {AS_CSV}") from error
    return from_variables(item, "MATLAB file", variables)


def element_heads(content: bytes) -> tuple[list[int], list[int]]:
    """Give each variable's unpacked size and its class, without unpacking it."""
    order = "<" if content[126:128] == b"IM" else ">"
    sizes, classes, at = [], [], HEADER_BYTES
    while at + 8 <= len(content):
        kind, stored = struct.unpack_from(f"{order}II", content, at)
        head = zlib.decompressobj().decompress(content[at + 8 : at + 4096], 20) if kind == COMPRESSED else None
        _, size, _, _, flags = struct.unpack(f"{order}5I", head or content[at : at + 20])
        sizes.append(size)
        classes.append(flags & 0xFF)
        at += 8 + stored
    return sizes, classes


def hdf5_sizes(content: bytes) -> list[int]:
    import h5py

    sizes: list[int] = []
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
    return sizes


def by_scipy(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with warnings.catch_warnings(action="error"):
        if sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(content))) > most_bytes(len(content)):
            raise ValueError("its variables claim more values than it can hold")
        return loadmat(io.BytesIO(content))


def by_mat_io(content: bytes) -> dict[str, Any]:
    try:
        from matio import load_from_mat
    except ImportError as error:
        raise FalldlError(
            f"it holds tables or is of version 7.3, and so needs: pip install mat-io. Or: {AS_CSV.replace('S', 's', 1)}"
        ) from error

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "variables.mat")
        path.write_bytes(content)  # it reads only from a path
        return load_from_mat(str(path))


def leaves(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, np.ndarray]]:
    """Give the plain arrays in a variable, named by their way through its structs, cells and tables."""
    if hasattr(value, "columns"):
        if value.index.dtype.kind in "Mm":
            yield f"{name}.{value.index.name or 'Time'}", value.index.to_numpy()
        for column in value.columns:
            cells = value[column].to_numpy()
            yield f"{name}.{column}", cells.astype(str) if cells.dtype.hasobject else cells
    elif not isinstance(value, np.ndarray) or depth > MAX_DEPTH or hasattr(value, "classname"):
        yield f"{name}: a {getattr(value, 'classname', 'value')} that cannot be read", np.empty(0)
    elif not value.dtype.hasobject:
        yield name, np.asarray(value)
    else:
        for number, part in enumerate(value.flat, 1):
            path = name if value.size == 1 else f"{name}{number}"
            inner = {f"{path}.{field}": part[field] for field in value.dtype.names or ()} or {path: part}
            for inner_name, inner_value in inner.items():
                yield from leaves(inner_name, inner_value, depth + 1)
