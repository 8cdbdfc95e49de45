"""The C function being written: its constants, its statements, and where its buffers lie."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.firmware.schedule import Kernel

C_TYPES = {"uint8": "uint8_t", "int16": "int16_t", "int32": "int32_t", "float32": "float"}
ITEM_BYTES = {"falldl_code": 2, "falldl_sum": 4, "float": 4}


def real(value: Any) -> str:
    value = np.float32(value)
    if not np.isfinite(value):
        raise FalldlError("The model holds a number that is not finite. Fit it again.")
    text = (
        np.format_float_scientific(value, unique=True, trim="0")
        if not 1e-4 < abs(value) < 1e7 and value
        else str(value)
    )
    return f"({text}f)" if np.signbit(value) else f"{text}f"


def wrapped(text: str) -> str:
    return textwrap.indent(textwrap.fill(text, 112, break_on_hyphens=False), "    ")


def array_definition(name: str, values: np.ndarray) -> str:
    words = (real(value).strip("()") if values.dtype == np.float32 else str(value) for value in values.ravel())
    return f"static const {C_TYPES[values.dtype.name]} {name}[{values.size}] = {{\n{wrapped(', '.join(words))}\n}};"


@dataclass(eq=False)
class Buffer:
    """A stretch of the arena, in use from statement `first` to statement `last`. Sizes are in bytes."""

    name: str
    size: int
    kind: str
    first: int
    last: int
    offset: int = 0
    leads: dict["Buffer", int] = field(default_factory=dict)

    def trails(self, source: "Buffer", lead: int) -> None:
        """Allow this buffer to overlap the one it is computed from, if it starts `lead` bytes earlier."""
        self.leads[source] = lead

    def below(self, other: "Buffer") -> int:
        """Give the highest offset under the other buffer at which this one may lie."""
        return other.offset - min(self.size, self.leads.get(other, self.size))


@dataclass
class Program:
    definitions: list[str] = field(default_factory=list)
    statements: list[list[str]] = field(default_factory=list)
    buffers: list[Buffer] = field(default_factory=list)
    kernels: dict[Kernel, str] = field(default_factory=dict)
    has_fixed_point: bool = False
    names: int = 0

    def new_name(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def constant(self, stem: str, values: np.ndarray) -> str:
        name = self.new_name(stem)
        self.definitions.append(array_definition(name, values))
        return name

    def kernel(self, kernel: Kernel) -> str:
        return self.kernels.setdefault(kernel, f"kernel{len(self.kernels) + 1}")

    def buffer(self, count: int, kind: str = "falldl_code") -> Buffer:
        size, now = -(-count * ITEM_BYTES[kind] // 4) * 4, len(self.statements)
        buffer = Buffer(self.new_name("buffer"), size, kind, now, now)
        self.buffers.append(buffer)
        return buffer

    def use(self, buffer: Buffer, index: int = 0) -> str:
        """Point into a buffer, in the statement that is being written."""
        buffer.last = len(self.statements)
        return f"{buffer.name} + {index}" if index else buffer.name

    def add(self, *lines: str) -> None:
        self.statements.append(list(lines))

    def plan_arena(self) -> int:
        """Place each buffer as high as those alive with it allow, which leaves room for its output to trail it."""
        for index, buffer in enumerate(self.buffers):
            buffer.offset = -buffer.size
            rivals = [other for other in self.buffers[:index] if other.last >= buffer.first]
            for other in sorted(rivals, key=lambda other: -other.offset - other.size):
                if buffer.below(other) < buffer.offset < other.offset + other.size:
                    buffer.offset = buffer.below(other)
        size = -min(buffer.offset for buffer in self.buffers)
        for buffer in self.buffers:
            buffer.offset += size
        return size

    def body(self) -> list[str]:
        pointers = [
            f"{b.kind} *const {b.name} = ({b.kind} *)(workspace->arena + {b.offset // 4});" for b in self.buffers
        ]
        return pointers + [line for statement in self.statements for line in statement]
