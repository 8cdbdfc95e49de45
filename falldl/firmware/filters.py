"""A layer's weights as every core reads them: two filters to a record. See docs/kernels.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from falldl.common.errors import FalldlError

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
    runs: int = 1  # the depth is this many equal runs of whole vectors, where the input has gaps between taps
    run_pitch: int = 0  # input codes from the start of one run to the next

    @property
    def stored_depth(self) -> int:
        return round_up(self.depth, VECTOR)

    @property
    def record_bytes(self) -> int:
        return 2 * self.stored_depth + (16 if self.rescaling else 8)


def round_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit
