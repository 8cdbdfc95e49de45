"""Integer layers. A layer is written only once its reader is known, so that it can leave room for padding."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.firmware.floats import Series, stored
from falldl.firmware.program import Buffer, Program

CODES = np.arange(-128, 128)
OVERREAD = 3  # a dot product reads whole runs of four bytes


class Pool(NamedTuple):
    size: int = 1
    stride: int = 1
    pad: int = 0

    def outputs(self, length: int) -> int:
        return (length + 2 * self.pad - self.size) // self.stride + 1


NO_POOL = Pool()


class Weights(NamedTuple):
    codes: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True)
class Codes:
    """An int8 tensor that has yet to be written, and the activation and pooling to fuse into it.

    `values` is what each code as first stored means now: every unary operator just maps this table.
    """

    write: Callable[["Codes", Callable[[], str]], None]
    channels: int
    length: int  # before pooling
    values: np.ndarray
    scale: float
    zero_point: int
    pool: Pool = NO_POOL

    def table(self) -> np.ndarray | None:
        """Map stored codes to the codes that the reader expects, or None if they are the same."""
        codes = np.clip(np.rint(self.values / np.float32(self.scale)) + self.zero_point, -128, 127)
        return None if np.array_equal(codes, CODES) else codes.astype(np.int8)


@dataclass(frozen=True)
class Convolution:
    """A convolution that waits for the scale of its output."""

    source: Codes
    weights: Weights
    bias: np.ndarray
    stride: int
    pads: tuple[int, int]


def dequantised(scale: float, zero_point: int) -> np.ndarray:
    return (CODES - zero_point).astype(np.float32) * np.float32(scale)


def materialise(program: Program, codes: Codes, pads: tuple[int, int] = (0, 0)) -> Buffer:
    """Write a tensor between margins that hold the code of zero."""
    before, size, after = (count * codes.channels for count in (pads[0], codes.pool.outputs(codes.length), pads[1]))
    made: list[Buffer] = []

    def target() -> str:  # asked for late, so that the buffer is not alive while earlier layers run
        made[:] = made or [program.buffer(before + size + after + OVERREAD)]
        return f"({program.use(made[0])} + {before})" if before else program.use(made[0])

    codes.write(codes, target)
    margins = [(start, count) for start, count in ((0, before), (before + size, after)) if count]
    program.add(
        *(f"memset({program.use(made[0])} + {start}, {codes.zero_point}, {count});" for start, count in margins)
    )
    return made[0]


def pack(program: Program, weights: np.ndarray, bias: np.ndarray, zero_point: int) -> tuple[str, str, int]:
    """Store (filters, depth) weights as the kernels read them. Returns weights, bias and the padded depth."""
    folded = bias.astype(np.int64) - zero_point * weights.sum(1, dtype=np.int64)
    if (np.abs(folded) + 128 * np.abs(weights.astype(np.int64)).sum(1)).max() >= 2**31:
        folded = folded.clip(-(2**30), 2**30)  # a dead filter: its bias alone saturates the output
    padded = np.pad(weights, [(0, -size % 4) for size in weights.shape])
    interleaved = padded.reshape(len(padded) // 4, 4, -1, 4).transpose(0, 2, 1, 3)
    names = (
        program.constant("weights", interleaved),
        program.constant("bias", np.pad(folded, (0, -len(folded) % 4)).astype(np.int32)),
    )
    return *names, padded.shape[1]


def fixed_point(scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split scales into multiplier / 2^(32 + shift)."""
    shift = np.minimum(-np.frexp(scales)[1] - 1, 31)
    if shift.min() < 1:
        raise FalldlError("A convolution's output barely varies, so it cannot be rescaled in integers. Fit it again.")
    return np.rint(scales * 2.0 ** (32 + shift)).clip(0, 2**31 - 1).astype(np.int32), shift.astype(np.uint8)


def convolve(program: Program, layer: Convolution, scale: float, zero_point: int) -> Codes:
    source, (filters, _, kernel) = layer.source, layer.weights.codes.shape
    steps = (source.pool.outputs(source.length) + sum(layer.pads) - kernel) // layer.stride + 1

    def write(codes: Codes, target: Callable[[], str]) -> None:
        given = materialise(program, source, layer.pads)
        weights, bias, depth = pack(
            program, layer.weights.codes.transpose(0, 2, 1).reshape(filters, -1), layer.bias, source.zero_point
        )
        multiplier, shift = fixed_point(
            np.broadcast_to(source.scale * layer.weights.scale.astype(float) / scale, filters)
        )
        table, overlaps = codes.table(), codes.pool.stride < codes.pool.size < steps
        fused = NO_POOL if overlaps else codes.pool
        tables = [program.constant("multiplier", multiplier), program.constant("shift", shift)]
        tables.append("NULL" if table is None else program.constant("activation", table))
        fields = [
            weights,
            bias,
            *tables,
            filters,
            depth,
            layer.stride * source.channels,
            steps,
            *fused,
            fused.outputs(steps),
            zero_point,
        ]
        name = program.new_name("layer")
        program.definitions.append(f"static const falldl_conv_layer {name} = {{{', '.join(map(str, fields))}}};")
        if not overlaps:
            program.add(f"falldl_conv(&{name}, {program.use(given)}, {target()});")
            return
        whole = program.buffer(steps * filters)
        program.add(f"falldl_conv(&{name}, {program.use(given)}, {program.use(whole)});")
        shape = ", ".join(map(str, (filters, steps, *codes.pool, codes.pool.outputs(steps))))
        program.add(f"falldl_pool({program.use(whole)}, {target()}, {shape});")

    return Codes(write, filters, steps, dequantised(scale, zero_point), scale, zero_point)


def dense(program: Program, source: Codes, weights: Weights, bias: np.ndarray) -> Series:
    given, filters = materialise(program, source), len(weights.codes)
    time_major = weights.codes.reshape(filters, source.channels, -1).transpose(0, 2, 1).reshape(filters, -1)
    packed, biases, depth = pack(program, time_major, bias, source.zero_point)
    scales = program.constant(
        "scale", np.broadcast_to(np.float32(source.scale) * weights.scale, filters).astype(np.float32)
    )
    output = program.buffer(filters, is_float=True)
    program.add(
        f"falldl_dense({packed}, {biases}, {scales}, {filters}, {depth}, {program.use(given)}, {program.use(output)});"
    )
    return stored(output.name, 1, filters, output, flat=True)
