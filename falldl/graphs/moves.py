"""Operators that only move a tensor's elements, in NumPy. Applied to an array of places, they tell where each goes."""

from typing import Any

import numpy as np

RESHAPES = ("Reshape", "Flatten", "Squeeze", "Unsqueeze", "Identity")
MOVES = (*RESHAPES, "Transpose", "Slice", "Gather", "Expand", "Tile")


def moved(operator: str, shape: tuple[int, ...], array: Any, *operands: Any, **options: Any) -> np.ndarray:
    """`shape` is the output's. `operands` and `options` are the node's other inputs, and its attributes."""
    match operator:
        case "Transpose":
            return array.transpose(options.get("perm"))
        case "Slice":
            return array[spans(array.ndim, *operands)]
        case "Gather":
            return array.take(operands[0], options.get("axis", 0))
        case "Expand":
            return np.broadcast_to(array, shape)
        case "Tile":
            return np.tile(array, operands[0])
    return array.reshape(shape)


def spans(rank: int, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> tuple[slice, ...]:
    found = [slice(None)] * rank
    for index, axis in enumerate(range(len(starts)) if axes is None else axes):
        found[axis] = slice(int(starts[index]), int(ends[index]), 1 if steps is None else int(steps[index]))
    return tuple(found)
