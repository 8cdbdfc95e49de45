"""The C function being written: its constants, its statements, and where its buffers lie."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.firmware.filters import round_up
from falldl.firmware.schedule import Kernel

C_TYPES = {name: f"{name}_t" for name in ("int8", "uint8", "int16", "uint16", "int32")} | {"float32": "float"}
KERNELS = Path(__file__).with_name("kernels")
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


def finite(values: np.ndarray) -> np.ndarray:
    """C has no constant for infinity that holds under -ffast-math, and a mask or a table may have one."""
    return np.nan_to_num(values.astype(np.float32))


def indented(lines: Sequence[str]) -> list[str]:
    return [line if line.startswith("#") else f"    {line}" for line in lines]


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

    def below(self, other: "Buffer") -> int:
        """Give the highest offset under the other buffer at which this one may lie."""
        may_overlap = other in self.leads and other.last == self.first
        return other.offset - (min(self.size, round_up(self.leads[other], 4)) if may_overlap else self.size)


def place(buffers: list[Buffer]) -> int:
    """Put each as high as those alive with it allow, which leaves room for its output to trail it. Gives the size."""
    for index, buffer in enumerate(buffers):
        buffer.offset = -buffer.size
        rivals = [other for other in buffers[:index] if other.last >= buffer.first and buffer.last >= other.first]
        for other in sorted(rivals, key=lambda other: -other.offset - other.size):
            if buffer.below(other) < buffer.offset < other.offset + other.size:
                buffer.offset = buffer.below(other)
    size = -min((buffer.offset for buffer in buffers), default=-4)
    for buffer in buffers:
        buffer.offset += size
    return size


@dataclass
class Program:
    definitions: list[str] = field(default_factory=list)
    statements: list[list[str]] = field(default_factory=list)
    buffers: list[Buffer] = field(default_factory=list)
    kernels: dict[Kernel, str] = field(default_factory=dict)
    has_fixed_point: bool = False
    names: int = 0
    shared: dict[object, str] = field(default_factory=dict)  # the definitions that are written once

    def new_name(self, stem: str) -> str:
        self.names += 1
        return f"{stem}{self.names}"

    def constant(self, stem: str, values: np.ndarray) -> str:
        name = self.new_name(stem)
        self.definitions.append(array_definition(name, values))
        return name

    def table(self, values: np.ndarray) -> str:
        """Integers take the narrowest type that holds them."""
        if values.dtype.kind != "f":
            kinds = (np.uint8, np.int16, np.uint16, np.int32)
            values = values.astype(next(kind for kind in kinds if (values.astype(kind) == values).all()))
        key = (values.dtype, values.tobytes())
        if key not in self.shared:
            self.shared[key] = self.constant("table", values)
        return self.shared[key]

    def include(self, file: str) -> None:
        """Copy in the C of a family of operators."""
        if file not in self.shared:
            self.shared[file] = file
            self.definitions.append((KERNELS / file).read_text("utf-8"))

    def let_trail(self, target: Buffer, source: Buffer, lead: int) -> None:
        """The statement being written may overwrite its source, if its target starts `lead` bytes before that."""
        if target.first == len(self.statements):
            target.leads[source] = lead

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
        """Place the buffers in the order of their use, which suits a chain, or by size if that takes less room."""
        orders = (self.buffers, sorted(self.buffers, key=lambda buffer: -buffer.size))
        return place(min(orders, key=place))

    def body(self) -> list[str]:
        pointers = [
            f"{b.kind} *const {b.name} = ({b.kind} *)(workspace->arena + {b.offset // 4});" for b in self.buffers
        ] or ["(void)workspace;"]
        return pointers + [line for statement in self.statements for line in statement]
