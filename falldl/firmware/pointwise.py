"""One element of a tensor in C: as a float, or as a code, which is computed in integers wherever it can be."""

from collections.abc import Callable, Mapping

import numpy as np

from falldl.firmware.floats import FORMULAS
from falldl.firmware.program import Buffer, Program, real
from falldl.firmware.tensors import Formula, Quantised, Stored, Tensor, quantised

SIGNS = {FORMULAS["Add"]: (1, 1), FORMULAS["Sub"]: (1, -1)}
LEAST_FACTOR = 2**13  # a smaller one would be rounded too coarsely
# The same operators in NumPy, for a function of one code, which becomes a table.
CURVES: dict[str, Callable[..., np.ndarray]] = {
    **{"Add": np.add, "Sub": np.subtract, "Mul": np.multiply, "Div": np.divide, "Max": np.maximum, "Min": np.minimum},
    **{"Neg": np.negative, "Abs": np.abs, "Sqrt": np.sqrt, "Exp": np.exp, "Log": np.log, "Atan": np.arctan},
    "Relu": lambda values: np.maximum(values, 0),
    "Tanh": np.tanh,
    "Sigmoid": lambda values: (1 + np.tanh(values / 2)) / 2,
}


class Element:
    """Collects the statements that compute one element. `indices` says where it lies in each array."""

    def __init__(self, program: Program, indices: Mapping[Stored, str]) -> None:
        self.program, self.indices = program, indices
        self.lines: list[str] = []
        self.names: dict[Tensor, str] = {}
        self.looked_up: set[Buffer | str | None] = set()  # arrays that are read at places which only the run shows

    def pointer(self, array: Buffer | str) -> str:
        return array if isinstance(array, str) else self.program.use(array)

    def raw(self, tensor: Stored) -> str:
        return f"{self.pointer(tensor.array)}[{self.indices[tensor]}]"

    def real(self, tensor: Tensor) -> str:
        if isinstance(tensor, Formula) and not tensor.operands:
            return tensor.text
        if tensor not in self.names:
            text, self.names[tensor] = self.formula(tensor), self.program.new_name("v")
            self.lines.append(f"const float {self.names[tensor]} = {text};")
        return self.names[tensor]

    def formula(self, tensor: Tensor) -> str:
        if isinstance(tensor, Formula):
            self.looked_up.add(tensor.array)
            return tensor.text.format(*map(self.real, tensor.operands), array=self.pointer(tensor.array or ""))
        if tensor.scale is None:
            return self.raw(tensor)
        if isinstance(tensor, Stored) and tensor.curve is not None:
            return f"{self.program.table(tensor.curve)}[{self.raw(tensor)}]"
        return f"(float)((int32_t){self.code(tensor)} - {tensor.zero}) * {real(tensor.scale)}"

    def code(self, tensor: Stored | Quantised) -> str:
        if isinstance(tensor, Stored):
            return self.raw(tensor)
        source, scale, zero = tensor.source, tensor.scale, tensor.zero
        if isinstance(source, Stored) and source.values is not None:
            return f"{self.program.table(quantised(source.values, scale, zero).astype(np.uint8))}[{self.raw(source)}]"
        return self.in_integers(tensor) or f"falldl_quantise({self.real(source)}, {real(scale)}, {real(zero)})"

    def in_integers(self, tensor: Quantised) -> str | None:
        """Round a sum of integer tensors, such as a residual one, by a multiplication each and one shift."""
        terms = linear_terms(tensor.source)
        if not terms:
            return None
        reach = sum(abs(factor) * part.top for part, factor in terms) / tensor.scale + 256
        shift = int(np.log2(2**29 / reach))
        factors = [round(factor / tensor.scale * 2**shift) for _, factor in terms]
        if shift < 1 or min(map(abs, factors)) < LEAST_FACTOR:
            return None
        offset = (2 * tensor.zero + 1 << shift - 1) - sum(f * part.zero for f, (part, _) in zip(factors, terms))
        products = (f"{factor} * (int32_t){self.raw(part)}" for factor, (part, _) in zip(factors, terms))
        return f"falldl_saturate(({offset} + {' + '.join(products)}) >> {shift})"


def linear_terms(tensor: Tensor) -> list[tuple[Stored, float]]:
    """Give a tensor as a weighted sum of integers, each less its zero. Empty if it is no such sum."""
    if isinstance(tensor, Stored) and tensor.is_linear:
        return [(tensor, tensor.scale or 0)]
    if not (isinstance(tensor, Formula) and tensor.text in SIGNS):
        return []
    sides = list(map(linear_terms, tensor.operands))
    signed = [(part, sign * factor) for sign, side in zip(SIGNS[tensor.text], sides) for part, factor in side]
    return signed if all(sides) else []
