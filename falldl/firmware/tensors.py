"""Tensors of any shape, as places in arrays and as formulas over those. Moving their elements costs nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from falldl.firmware.program import Buffer

Shape = tuple[int, ...]
CODES = np.arange(256)  # unsigned, so that a ReLU's zero is 0


@dataclass(frozen=True, eq=False)
class Stored:
    """Each element lies at its offset in an array. It is a float, unless it has a scale.

    Attributes:
        top: The largest size of an integer.
        curve: What each of 256 codes stands for, in place of `(code - zero) * scale`.
        margins: How many steps of zeros lie before and after a sequence.
    """

    array: Buffer | str
    offsets: np.ndarray
    scale: float | None = None
    zero: int = 0
    top: int = 255
    curve: np.ndarray | None = None
    margins: tuple[int, int] = (0, 0)

    @property
    def shape(self) -> Shape:
        return self.offsets.shape

    @property
    def values(self) -> np.ndarray | None:
        """What each code stands for, if these are 8-bit codes."""
        if self.scale is None or self.top != 255:
            return None
        return dequantised(self.scale, self.zero) if self.curve is None else self.curve

    @property
    def is_linear(self) -> bool:
        return self.scale is not None and self.curve is None


@dataclass(frozen=True, eq=False)
class Formula:
    """C text in which {0}, {1} and so on stand for the operands' elements, and {array} for an array."""

    text: str
    shape: Shape
    operands: tuple["Tensor", ...] = ()
    array: Buffer | str | None = None


@dataclass(frozen=True, eq=False)
class Quantised:
    """A tensor that is rounded to 8-bit codes as it is read."""

    source: "Tensor"
    scale: float
    zero: int

    @property
    def shape(self) -> Shape:
        return self.source.shape


Tensor = Stored | Formula | Quantised


def quantised(values: np.ndarray, scale: float, zero: int) -> np.ndarray:
    return np.clip(np.rint(values / np.float32(scale)) + zero, 0, 255)


def dequantised(scale: float, zero: int, codes: np.ndarray = CODES) -> np.ndarray:
    return (codes - zero).astype(np.float32) * np.float32(scale)


def in_order(shape: Shape) -> np.ndarray:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape)


def rounded(tensor: Tensor, scale: float, zero: int) -> Stored | Quantised:
    """Quantise a tensor, unless it has these codes already."""
    if isinstance(tensor, Quantised) and (tensor.scale, tensor.zero) == (scale, zero):
        return tensor
    if (
        isinstance(tensor, Stored)
        and tensor.values is not None
        and (quantised(tensor.values, scale, zero) == CODES).all()
    ):
        margins = tensor.margins if zero == tensor.zero else (0, 0)
        return replace(tensor, scale=scale, zero=zero, curve=None, margins=margins)
    return Quantised(tensor, scale, zero)


def moved(tensor: Tensor, move: Callable[[np.ndarray], np.ndarray]) -> Tensor:
    """Move a tensor's elements as `move` would an array's."""
    shape = move(np.broadcast_to(False, tensor.shape)).shape

    @cache
    def again(part: Tensor) -> Tensor:
        if isinstance(part, Stored):
            return replace(part, offsets=np.asarray(move(part.offsets)), margins=(0, 0))
        if isinstance(part, Quantised):
            return replace(part, source=again(part.source))
        return replace(part, shape=shape, operands=tuple(map(again, part.operands)))

    return again(tensor)


def broadcast(tensor: Tensor, shape: Shape) -> Tensor:
    return tensor if tensor.shape == shape else moved(tensor, lambda offsets: np.broadcast_to(offsets, shape))


def leaves(tensor: Tensor) -> Iterator[Stored]:
    waiting, seen = [tensor], {tensor}
    while waiting:
        part = waiting.pop()
        if isinstance(part, Stored):
            yield part
            continue
        unseen = [one for one in ((part.source,) if isinstance(part, Quantised) else part.operands) if one not in seen]
        waiting += dict.fromkeys(unseen)
        seen.update(unseen)
