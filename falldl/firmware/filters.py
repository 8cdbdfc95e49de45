"""A layer's weights as every core reads them: two filters to a record. See docs/kernels.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from falldl.common.errors import FalldlError
from falldl.firmware.program import Program, wrapped

MAX_CODE = 255
VECTOR = 8  # the weights that Helium loads at once
MAX_SHIFT = 22  # so that a code shifted by it, and a sum's high word, fit in 32 bits together


class Rescaling(NamedTuple):
    """A sum becomes the code `((sum * multiplier >> 32) + offset) >> shift`, held within 0 to 255."""

    multipliers: tuple[int, ...]
    offset: int
    shift: int

    @classmethod
    def of(cls, scales: np.ndarray, zero: int) -> "Rescaling":
        shift = min(-int(np.frexp(scales.max())[1]) - 1, MAX_SHIFT)
        if shift < 1:
            raise FalldlError(
                "A convolution's output barely varies, so it cannot be rescaled in integers. Fit it again."
            )
        multipliers = np.rint(scales * 2.0 ** (32 + shift)).clip(0, 2**31 - 1).astype(np.int64)
        return cls(tuple(multipliers.tolist()), (zero << shift) + (1 << (shift - 1)), shift)


@dataclass(frozen=True)
class Filters:
    """An array of records in the C, each with the weights, biases and multipliers of a low and a high filter."""

    name: str
    pairs: int
    depth: int  # input codes under one step
    mixed: bool  # a halfword is 256 * high + low, and not just their two bytes
    rescaling: Rescaling | None  # without it, the sums are the output

    @property
    def stored_depth(self) -> int:
        return round_up(self.depth, VECTOR)

    @property
    def record_bytes(self) -> int:
        return 2 * self.stored_depth + (16 if self.rescaling else 8)


def round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


def store(program: Program, weights: np.ndarray, bias: np.ndarray, zero: int, rescaling: Rescaling | None) -> Filters:
    """Write (filters, depth) weights, whose input has the code `zero` for 0."""
    count, depth = weights.shape
    rows = np.pad(weights.astype(np.int64), [(0, count % 2), (0, depth % 2)])
    reach = MAX_CODE * np.abs(rows).sum(1)
    room = np.maximum(2**31 - 1 - reach, 2**30)  # only a dead filter's bias is larger, and it saturates the output
    folded = (np.pad(bias.astype(np.int64), (0, count % 2)) - zero * rows.sum(1)).clip(-room, room)

    low, high = rows[0::2], rows[1::2]
    mixed = bool(reach[1::2].max() < 2**23 and high.min() > -128)
    filters = Filters(program.new_name("filters"), len(low), rows.shape[1], mixed, rescaling)
    halfwords = 256 * high + (low if mixed else low % 256)
    fields = {
        f"int16_t weights[{filters.stored_depth}]": np.pad(halfwords, [(0, 0), (0, -filters.depth % VECTOR)]),
        "int32_t bias[2]": folded.reshape(-1, 2),
    }
    if rescaling:
        fields["int32_t multiplier[2]"] = np.pad(rescaling.multipliers, (0, count % 2)).reshape(-1, 2)
    program.definitions.append(definition(filters, fields))
    return filters


def definition(filters: Filters, fields: dict[str, np.ndarray]) -> str:
    def record(pair: int) -> str:
        members = (", ".join(map(str, values[pair])) for values in fields.values())
        return wrapped("{{" + "}, {".join(members) + "}},")

    return "\n".join(
        [
            f"typedef struct {{ {'; '.join(fields)}; }} {filters.name}_pair;",
            f"static const {filters.name}_pair {filters.name}[{filters.pairs}] = {{",
            *map(record, range(filters.pairs)),
            "};",
        ]
    )
