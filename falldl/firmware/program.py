"""The C function being written: its constants, its statements, and where its buffers lie."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError

C_TYPES = {"int8": "int8_t", "uint8": "uint8_t", "int32": "int32_t", "float32": "float"}


def real(value: Any) -> str:
    if not np.isfinite(value := np.float32(value)):
        raise FalldlError("The model holds a number that is not finite. Fit it again.")
    text = (
        np.format_float_scientific(value, unique=True, trim="0")
        if not 1e-4 < abs(value) < 1e7 and value
        else str(value)
    )
    return f"({text}f)" if np.signbit(value) else f"{text}f"


def array_definition(name: str, values: np.ndarray) -> str:
    words = (real(value).strip("()") if values.dtype == np.float32 else str(value) for value in values.ravel())
    rows = textwrap.indent(textwrap.fill(", ".join(words), 112, break_on_hyphens=False), "    ")
    aligned = " FALLDL_ALIGNED" if values.dtype == np.int8 else ""
    return f"static const {C_TYPES[values.dtype.name]} {name}[{values.size}]{aligned} = {{\n{rows}\n}};"


@dataclass(eq=False)
class Buffer:
    """A stretch of the arena, in use from statement `first` to statement `last`."""

    name: str
    size: int
    is_float: bool
    first: int
    last: int
    offset: int = 0


@dataclass
class Program:
    definitions: list[str] = field(default_factory=list)
    statements: list[list[str]] = field(default_factory=list)
    buffers: list[Buffer] = field(default_factory=list)
    names: int = 0

    def new_name(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def constant(self, stem: str, values: np.ndarray) -> str:
        self.definitions.append(array_definition(name := self.new_name(stem), values))
        return name

    def buffer(self, count: int, is_float: bool = False) -> Buffer:
        size, now = -(-count * (4 if is_float else 1) // 4) * 4, len(self.statements)
        self.buffers.append(buffer := Buffer(self.new_name("buffer"), size, is_float, now, now))
        return buffer

    def use(self, buffer: Buffer) -> str:
        """Name a buffer in the statement that is being written."""
        buffer.last = len(self.statements)
        return buffer.name

    def add(self, *lines: str) -> None:
        self.statements.append(list(lines))

    def plan_arena(self) -> int:
        """Place the largest buffers first, each at the lowest offset that no buffer alive with it takes."""
        placed: list[Buffer] = []
        for buffer in sorted(self.buffers, key=lambda buffer: -buffer.size):
            rivals = [other for other in placed if other.first <= buffer.last and buffer.first <= other.last]
            for other in sorted(rivals, key=lambda other: other.offset):
                if other.offset < buffer.offset + buffer.size and buffer.offset < other.offset + other.size:
                    buffer.offset = other.offset + other.size
            placed.append(buffer)
        return max(buffer.offset + buffer.size for buffer in self.buffers)

    def body(self) -> list[str]:
        pointers = [
            f"float *const {b.name} = workspace->arena + {b.offset // 4};"
            if b.is_float
            else f"int8_t *const {b.name} = bytes + {b.offset};"
            for b in self.buffers
        ]
        return pointers + [line for statement in self.statements for line in statement]
