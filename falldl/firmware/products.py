"""Matrix products in float: those of front ends, and dense layers too small to be worth quantising."""

import numpy as np

from falldl.firmware.floats import Loops, Series, delayed, elementwise, folded, stored
from falldl.graphs.graph import require


def multiply(loops: Loops, left: Series, right: Series | np.ndarray) -> Series:
    require(len(right.shape) == 2 or (left.length == 1 and left.shape[:-1] == (1, 1) and len(right.shape) == 3))
    if left.length == 1:  # a few scalars, which weigh the rows of the other
        require(left.terms.size == right.shape[-2])
        rows = right if isinstance(right, Series) else loops.constant(right)
        products = elementwise("Mul", [Series(left.terms[..., None]), rows])
        return Series(folded("Add", products.terms, -2).reshape(*left.shape[:-1], -1), rows.length)
    require(isinstance(right, np.ndarray))
    matrix = np.asarray(right, np.float32)
    are_stretches = all(map(is_one_stretch, matrix.T)) and len(set(np.count_nonzero(matrix, 0))) == 1
    return (stretch_sums if are_stretches else by_table)(loops, left, matrix)


def is_one_stretch(column: np.ndarray) -> bool:
    """Whether a column is zero but for one run of equal weights."""
    used = np.flatnonzero(column)
    return len(used) > 0 and bool((column[used[0] : used[-1] + 1] == column[used[0]]).all())


def stretch_sums(loops: Loops, series: Series, matrix: np.ndarray) -> Series:
    """Sum stretches of one length in one loop, and weigh each sum."""
    weights = matrix[np.abs(matrix).argmax(0), range(matrix.shape[1])]
    starts, length = (matrix != 0).argmax(0).tolist(), int(np.count_nonzero(matrix[:, 0]))
    stretches = np.stack([delayed(series, start, start + length).terms for start in starts], -2)
    sums = Series(loops.reduce("ReduceSum", Series(stretches, length), -1).terms[..., 0])
    return elementwise("Mul", loops.aligned([sums, weights]))


def by_table(loops: Loops, series: Series, matrix: np.ndarray) -> Series:
    program, width = loops.program, matrix.shape[1]
    table, sums = program.constant("table", matrix), program.buffer(series.terms.size * width, "float")

    def add(row: int, value: str) -> str:
        target = f"{program.use(sums)}[{row * width} + j]"
        return f"for (int32_t j = 0; j < {width}; ++j) {target} += {value} * {table}[t * {width} + j];"

    loops.run(series, add, [f"for (int32_t j = 0; j < {series.terms.size * width}; ++j) {sums.name}[j] = 0.0f;"])
    return stored(sums.name, (*series.shape[:-1], width), sums)
