"""Packs a layer's weights into the records of a C array."""

import numpy as np

from falldl.firmware.filters import VECTOR, Filters, Rescaling
from falldl.firmware.program import Program, wrapped


def store(
    program: Program, weights: np.ndarray, bias: np.ndarray, zero: int, rescaling: Rescaling | None, top: int = 255
) -> Filters:
    """Write (filters, depth) weights, whose input has codes up to `top`, and `zero` for 0."""
    count, depth = weights.shape
    rows = np.pad(weights.astype(np.int64), [(0, count % 2), (0, depth % 2)])
    reach = top * np.maximum(rows.clip(0).sum(1), (-rows).clip(0).sum(1))  # no code is negative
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
