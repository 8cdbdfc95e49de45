"""The loops that write a tensor of any shape: as it is, reduced along axes, multiplied as a matrix, or joined."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from falldl.firmware.filters import VECTOR, round_up
from falldl.firmware.floats import FIRST, FORMULAS, REDUCTIONS
from falldl.firmware.nests import nest, repeats
from falldl.firmware.pointwise import Element
from falldl.firmware.program import ITEM_BYTES, Buffer, Program, finite, real
from falldl.firmware.tensors import (
    Formula,
    Quantised,
    Shape,
    Stored,
    Tensor,
    broadcast,
    in_order,
    leaves,
    moved,
    rounded,
)
from falldl.graphs.graph import require

Operand = Tensor | np.ndarray


def constant(program: Program, values: np.ndarray) -> Tensor:
    """Store only the axes along which a constant varies."""
    values = finite(values)
    varying = tuple(slice(None if np.ptp(values, axis).any() else 1) for axis in range(values.ndim))
    table = np.asarray(values[varying])
    if table.size == 1:
        return Formula(real(table.item()), values.shape)
    return broadcast(Stored(program.table(table), in_order(table.shape)), values.shape)


def as_tensor(program: Program, value: Operand) -> Tensor:
    return value if isinstance(value, Tensor) else constant(program, np.asarray(value))


def is_computed(tensor: Tensor) -> bool:
    return isinstance(tensor, Quantised) or (isinstance(tensor, Formula) and bool(tensor.operands))


def kept(program: Program, value: Operand) -> Tensor:
    """Store a tensor if reading it again would compute it again."""
    tensor = as_tensor(program, value)
    return store(program, tensor) if is_computed(tensor) else tensor


def elementwise(program: Program, operator: str, operands: Sequence[Operand]) -> Formula:
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    is_repeated = (math.prod(operand.shape) < math.prod(shape) for operand in operands)
    tensors = [(kept if again else as_tensor)(program, operand) for operand, again in zip(operands, is_repeated)]
    return Formula(FORMULAS[operator], shape, tuple(broadcast(tensor, shape) for tensor in tensors))


def has_codes(tensor: Tensor) -> bool:
    return isinstance(tensor, Quantised) or (isinstance(tensor, Stored) and tensor.is_linear and tensor.top == 255)


def room_for(program: Program, like: Tensor, offsets: np.ndarray, size: int | None = None) -> Stored:
    """Make a buffer for codes like a tensor's, or else for floats."""
    size = size or int(offsets.max()) + 1
    if isinstance(like, Formula) or not has_codes(like):
        return Stored(program.buffer(size, "float"), offsets)
    return Stored(program.buffer(size + VECTOR), offsets, like.scale, like.zero)  # a kernel's last load may overshoot


def store(program: Program, tensor: Tensor) -> Stored:
    """Lay a tensor out as a source of its size lies, so that it may take that one's place."""
    alike = (leaf.offsets for leaf in leaves(tensor) if np.unique(leaf.offsets).size == leaf.offsets.size)
    offsets = next(alike, in_order(tensor.shape))
    target = room_for(program, tensor, offsets.argsort(None).argsort().reshape(tensor.shape))
    write(program, target, tensor)
    return target


def write(program: Program, target: Stored, tensor: Tensor) -> None:
    order, sources = target.offsets.argsort(None), list(leaves(tensor))
    offsets = np.array([part.offsets.ravel()[order] for part in (target, *sources)])
    loops = nest(program, offsets, "i")
    element = Element(program, dict(zip((target, *sources), loops.indices)))
    value = element.real(tensor) if target.scale is None else element.code(tensor)  # type: ignore[arg-type]
    assert isinstance(target.array, Buffer)
    for array in {source.array for source in sources if isinstance(source.array, Buffer)} - element.looked_up:
        read = offsets[[index for index, source in enumerate(sources, 1) if source.array is array]].min(0)
        still_needed = np.minimum.accumulate(read[::-1])[::-1] * ITEM_BYTES[array.kind]
        lead = ((offsets[0] + 1) * ITEM_BYTES[target.array.kind] - still_needed).max()
        program.let_trail(target.array, array, int(lead))
    program.add(*loops.around([*element.lines, f"{element.raw(target)} = {value};"]))


def reduce(program: Program, operator: str, tensor: Tensor, axes: Sequence[int], shape: Shape) -> Tensor:
    """Codes are summed and compared as integers."""
    step, count = REDUCTIONS[operator], math.prod(tensor.shape[axis] for axis in axes)
    rows = moved(tensor, lambda places: np.moveaxis(places, axes, range(-len(axes), 0)).reshape(-1, count))
    if operator != "ReduceSum" and not any(np.ptp(leaf.offsets, 1).any() for leaf in leaves(rows)):
        return moved(rows, lambda places: places[:, 0].reshape(shape))  # all alike, as a recurrent layer may leave them
    if not all(repeats(leaf.offsets) for leaf in leaves(rows)):
        target = room_for(program, rows, in_order(rows.shape))
        write(program, target, rows)
        rows = target
    places = in_order(shape)
    if isinstance(rows, Stored) and rows.is_linear and rows.top * count < 2**24:
        sums = {"zero": rows.zero * count, "top": rows.top * count} if step == "Add" else {}
        buffer = program.buffer(places.size + VECTOR, "falldl_sum" if sums or rows.top > 2**15 else "falldl_code")
        target = replace(rows, array=buffer, offsets=places, **sums)  # type: ignore[arg-type]
        accumulate(program, target, rows, step, 1)
        return replace(target, scale=(rows.scale or 0) / count) if operator == "ReduceMean" else target
    target = Stored(program.buffer(places.size, "float"), places)
    accumulate(program, target, rows, step, count if operator == "ReduceMean" else 1)
    return target


def accumulate(program: Program, target: Stored, rows: Tensor, step: str, divisor: int) -> None:
    sources = list(leaves(rows))
    outer = nest(program, np.array([target.offsets.ravel(), *(leaf.offsets[:, 0] for leaf in sources)]), "i")
    moves = (leaf.offsets[0] - leaf.offsets[0, 0] for leaf in sources)
    inner = nest(program, np.array([np.arange(rows.shape[1]), *moves]), "k")
    indices = {leaf: f"{start} + {move}" for leaf, start, move in zip(sources, outer.indices[1:], inner.indices[1:])}
    element = Element(program, indices | {target: outer.indices[0]})
    if isinstance(rows, Stored) and target.scale is not None:
        first, value = f"int32_t total = {'INT32_MAX' if step == 'Min' else 0};", element.raw(rows)
    else:
        first, value = f"float total = {FIRST[step]};", element.real(rows)
    body = inner.around([*element.lines, f"total = {FORMULAS[step].format('total', value)};"])
    result = "total" if divisor == 1 else f"total / {real(divisor)}"
    program.add(*outer.around([first, *body, f"{element.raw(target)} = {result};"]))


def product(program: Program, left: Operand, right: Operand, shape: Shape) -> Tensor:
    """Multiply matrices, or stacks of them, in float."""
    rows = moved(kept(program, left), lambda places: np.atleast_2d(places)[..., None, :])
    columns = moved(kept(program, right), lambda places: places if places.ndim == 1 else places.mT[..., None, :, :])
    products = elementwise(program, "Mul", [rows, columns])
    return reduce(program, "ReduceSum", products, [len(products.shape) - 1], shape)


def join(program: Program, parts: Sequence[Operand], axis: int, shape: Shape) -> Stored:
    """Codes stay codes if all parts have the same. A constant part, such as padding, is rounded to them."""
    variables = [part for part in parts if isinstance(part, Tensor)]
    steps = {None if isinstance(part, Formula) else (has_codes(part), part.scale, part.zero) for part in variables}
    is_padding = all(not part.any() or (part < -1e38).all() for part in parts if isinstance(part, np.ndarray))
    like = variables[0] if len(steps) == 1 and is_padding else Formula("", shape)
    tensors, target = [as_tensor(program, part) for part in parts], room_for(program, like, in_order(shape))
    edges = np.cumsum([part.shape[axis] for part in parts])[:-1]
    for tensor, offsets in zip(tensors, np.split(target.offsets, edges, axis)):
        value = tensor if target.scale is None else rounded(tensor, target.scale, target.zero)
        write(program, replace(target, offsets=offsets), value)
    return target


def look_up(program: Program, table: Operand, indices: Tensor) -> Formula:
    """Take elements of one row at places that are computed, as a decision tree does."""
    size = math.prod(table.shape)
    require(size == table.shape[-1] < 2**24)
    if isinstance(table, np.ndarray):
        array: Buffer | str = program.table(finite(table) if table.dtype.kind == "f" else table)
    else:
        array = in_rows(program, table).array
    return Formula(f"(float){{array}}[falldl_index({{0}}, {size})]", indices.shape, (indices,), array)


def in_rows(program: Program, tensor: Tensor) -> Stored:
    """Give a tensor as floats that lie in order."""
    if isinstance(tensor, Stored) and tensor.scale is None and np.array_equal(tensor.offsets, in_order(tensor.shape)):
        return tensor
    return copy(program, tensor)


def copy(program: Program, tensor: Tensor) -> Stored:
    target = room_for(program, Formula("", ()), in_order(tensor.shape))
    write(program, target, tensor)
    return target


def sort(program: Program, tensor: Tensor) -> Stored:
    """Sort along the last axis, from the lowest."""
    target, length = copy(program, tensor), tensor.shape[-1]
    assert isinstance(target.array, Buffer)
    program.include("sort.c")
    rows = math.prod(tensor.shape[:-1])
    program.add(f"for (int32_t i = 0; i < {rows}; ++i) sort({program.use(target.array)} + {length} * i, {length});")
    return target


def by_time(program: Program, tensor: Stored | Quantised, pads: tuple[int, int]) -> Stored:
    """Give the codes of a (1, channels, steps) tensor as a convolution reads them, between margins of zeros."""
    _, channels, steps = tensor.shape
    width = round_up(channels, 2)
    offsets = np.add.outer(np.arange(channels), width * np.arange(steps))[None]
    if isinstance(tensor, Stored) and tensor.margins[0] >= pads[0] and tensor.margins[1] >= pads[1]:
        start = tensor.offsets.flat[0]
        if start % 2 == 0 and np.array_equal(tensor.offsets, start + offsets):
            return tensor
    target = room_for(program, tensor, offsets + pads[0] * width, (steps + sum(pads)) * width)
    write(program, target, tensor)
    return with_margins(program, target, width, pads)


def with_margins(program: Program, tensor: Stored, width: int, pads: tuple[int, int]) -> Stored:
    """Fill them last, since the tensor may overlap the one that it was computed from."""
    assert isinstance(tensor.array, Buffer)
    end = int(tensor.offsets.max()) // width * width + width
    margins = [(start, count * width) for start, count in zip((0, end), pads) if count]
    program.add(*(f"falldl_fill({program.use(tensor.array, at)}, {size}, {tensor.zero});" for at, size in margins))
    return replace(tensor, margins=pads)
