"""The flatbuffer of a LiteRT file. Here a table is a dict from the schema's slot numbers to values."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import flatbuffers
import numpy as np

from falldl.runtime.model import INPUT, LITERT_MARK, OUTPUT

Table = dict[int, Any]
SCHEMA_VERSION = 3
BUFFERS_SLOT, METADATA_SLOT = 4, 6
ALIGNMENT = 16
TYPES = {"float32": 0, "int32": 2, "bool": 6, "int8": 9}
OPERATORS = {
    **{"ADD": 0, "SUB": 41, "MUL": 18, "DIV": 42, "MAXIMUM": 55, "MINIMUM": 57, "LESS": 58, "SELECT_V2": 123},
    **{"NEG": 59, "ABS": 101, "SQRT": 75, "LOG": 73, "RELU": 19, "TANH": 28, "LOGISTIC": 14},
    **{"SUM": 74, "MEAN": 40, "REDUCE_MAX": 82, "RESHAPE": 22, "TRANSPOSE": 39, "SLICE": 65, "CONCATENATION": 2},
    **{"GATHER": 36, "QUANTIZE": 114, "DEQUANTIZE": 6, "PAD": 34, "PADV2": 60},
    **{"CONV_2D": 3, "MAX_POOL_2D": 17, "FULLY_CONNECTED": 9, "DEPTHWISE_CONV_2D": 4, "BATCH_MATMUL": 126, "EXP": 47},
    **{"AVERAGE_POOL_2D": 1, "LEAKY_RELU": 98, "HARD_SWISH": 117},
}
OPTION_TYPES = {"ADD": 11, "SUB": 28, "MUL": 21, "DIV": 29, "SUM": 27, "MEAN": 27, "REDUCE_MAX": 27, "GATHER": 23}
OPTION_TYPES |= {"CONCATENATION": 10, "CONV_2D": 1, "MAX_POOL_2D": 5, "FULLY_CONNECTED": 8}
OPTION_TYPES |= {"DEPTHWISE_CONV_2D": 2, "BATCH_MATMUL": 101, "AVERAGE_POOL_2D": 5, "LEAKY_RELU": 75}
INT8_VERSIONS = {
    "CONV_2D": 3,
    "DEPTHWISE_CONV_2D": 3,
    "MAX_POOL_2D": 2,
    "PAD": 2,
    "PADV2": 2,
    "DEQUANTIZE": 2,
    "SLICE": 2,
}


class Tensor(NamedTuple):
    number: int
    shape: tuple[int, ...]
    scale: Any = None  # of integers: one, or one for each filter
    zero: int = 0


@dataclass
class File:
    """Collects tensors and operators."""

    tensors: list[Table] = field(default_factory=list)
    operators: list[Table] = field(default_factory=list)
    kinds: dict[str, int] = field(default_factory=dict)
    buffers: dict[bytes, int] = field(default_factory=lambda: {b"": 0})
    constants: dict[object, Tensor] = field(default_factory=dict)

    def buffer(self, content: bytes) -> np.uint32:
        return np.uint32(self.buffers.setdefault(content, len(self.buffers)))

    def tensor(self, shape: Any, kind: str = "float32", scale: Any = None, zero: int = 0, data: bytes = b"") -> Tensor:
        table: Table = {0: np.array(shape, np.int32), 1: np.int8(TYPES[kind]), 2: self.buffer(data)}
        if scale is not None:
            table[4] = {2: np.ravel(scale).astype(np.float32), 3: np.full(np.size(scale), zero, np.int64)}
        self.tensors.append(table)
        return Tensor(len(self.tensors) - 1, tuple(shape), scale, zero)

    def like(self, tensor: Tensor, shape: Any) -> Tensor:
        return self.tensor(shape, "float32" if tensor.scale is None else "int8", tensor.scale, tensor.zero)

    def constant(self, values: np.ndarray, scale: Any = None, zero: int = 0, filters_last: bool = False) -> Tensor:
        data = values.astype(values.dtype.newbyteorder("<")).tobytes()
        key = (values.dtype, values.shape, data, repr(np.ravel(scale).tolist()), zero)
        if key not in self.constants:
            self.constants[key] = self.tensor(values.shape, values.dtype.name, scale, zero, data)
            if filters_last:
                self.tensors[-1][4][6] = np.int32(values.ndim - 1)
        return self.constants[key]

    def run(self, operator: str, inputs: list[Tensor], output: Tensor, options: Table | None = None) -> Tensor:
        kind = np.uint32(self.kinds.setdefault(operator, len(self.kinds)))
        table: Table = {0: kind, 1: numbers(*inputs), 2: numbers(output)}
        if operator in OPTION_TYPES:
            table |= {3: np.uint8(OPTION_TYPES[operator]), 4: options or {}}
        self.operators.append(table)
        return output

    def finish(self, window: Tensor, score: Tensor, properties: dict[str, str]) -> bytes:
        self.tensors[window.number][3], self.tensors[score.number][3] = INPUT, OUTPUT
        entries = [[{0: name, 1: np.uint32(tensor.number)}] for name, tensor in ((INPUT, window), (OUTPUT, score))]
        metadata = [{0: name, 1: self.buffer(text.encode())} for name, text in properties.items()]
        model: Table = {
            0: np.uint32(SCHEMA_VERSION),
            1: [
                {0: np.int8(OPERATORS[name]), 2: np.int32(INT8_VERSIONS.get(name, 1)), 3: np.int32(OPERATORS[name])}
                for name in self.kinds
            ],
            2: [{0: self.tensors, 1: numbers(window), 2: numbers(score), 3: self.operators, 4: "main"}],
            3: "falldl",
            BUFFERS_SLOT: [{0: content} if content else {} for content in self.buffers],
            METADATA_SLOT: metadata,
            7: [{0: entries[0], 1: entries[1], 2: "serving_default"}],
        }
        builder = flatbuffers.Builder()
        builder.Finish(write(builder, model), LITERT_MARK)
        return bytes(builder.Output())


def numbers(*tensors: Tensor) -> np.ndarray:
    return np.array([tensor.number for tensor in tensors], np.int32)


def write(builder: flatbuffers.Builder, value: Any) -> int:
    """Write a string, a vector or a table, and give its offset."""
    if isinstance(value, str):
        return builder.CreateString(value)
    if isinstance(value, bytes):
        builder.Prep(ALIGNMENT, len(value))
        return builder.CreateByteVector(value)
    if isinstance(value, np.ndarray):
        return builder.CreateNumpyVector(value)
    if isinstance(value, list):
        offsets = [write(builder, item) for item in value]
        builder.StartVector(4, len(offsets), 4)
        for offset in reversed(offsets):
            builder.PrependUOffsetTRelative(offset)
        return builder.EndVector()
    children = {slot: write(builder, item) for slot, item in value.items() if not isinstance(item, np.generic)}
    builder.StartObject(max(value, default=-1) + 1)
    for slot, item in value.items():
        if slot in children:
            builder.PrependUOffsetTRelativeSlot(slot, children[slot], 0)
        else:
            getattr(builder, f"Prepend{item.dtype.name.capitalize()}Slot")(slot, item.item(), 0)
    return builder.EndObject()


def read_properties(content: bytes) -> dict[str, str]:
    """Give the metadata that falldl has put in a file."""

    def table_at(place: int) -> flatbuffers.Table:
        return flatbuffers.Table(content, place + int.from_bytes(content[place : place + 4], "little"))

    def slot(table: flatbuffers.Table, number: int) -> int:
        return table.Offset(4 + 2 * number)

    def tables(number: int) -> list[flatbuffers.Table]:
        at = slot(model, number)
        return [table_at(model.Vector(at) + 4 * index) for index in range(model.VectorLen(at))] if at else []

    def text(table: flatbuffers.Table) -> bytes:
        return table.String(table.Pos + slot(table, 0)) if slot(table, 0) else b""

    model = table_at(0)
    buffers = tables(BUFFERS_SLOT)
    return {
        text(entry).decode(): text(buffers[entry.GetSlot(6, 0, flatbuffers.number_types.Uint32Flags)]).decode()
        for entry in tables(METADATA_SLOT)
        if text(entry).startswith(b"falldl.")
    }
