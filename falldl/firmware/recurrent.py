"""LSTM and GRU layers in integers, a step at a time. The state has 13 bits, so that it follows a float one closely."""

from dataclasses import dataclass, replace

import numpy as np

from falldl.firmware.dense import Rows, as_rows
from falldl.firmware.filters import VECTOR, round_up
from falldl.firmware.lookahead import Need
from falldl.firmware.program import Buffer, Program, array_definition, indented
from falldl.firmware.records import store
from falldl.firmware.schedule import Kernel
from falldl.firmware.tensors import Quantised, Stored, moved
from falldl.graphs.graph import require
from falldl.graphs.quantising import in_steps

ONE = 4096  # a state's code of zero, and its codes from there to 1; as in recurrent.c
SIGMOID = np.rint(2**15 / (1 + np.exp(-np.linspace(-16, 16, 513)))).astype(np.uint16)
KEEPING = {"all": "{0} = {1};", "ReduceMax": "{0} = (falldl_code)falldl_max({0}, {1});", "ReduceMean": "{0} += {1};"}


@dataclass(frozen=True)
class Recurrent:
    """A layer, with ONNX's weights for each direction: (gates * hidden, inputs), (gates * hidden, hidden), biases."""

    kind: str
    from_input: np.ndarray
    from_state: np.ndarray
    biases: np.ndarray
    backwards: list[bool]

    @property
    def hidden(self) -> int:
        return self.from_state.shape[2]

    def by_unit(self, rows: np.ndarray) -> np.ndarray:
        """Put each unit's gates side by side."""
        return rows.reshape(-1, self.hidden, *rows.shape[1:]).swapaxes(0, 1).reshape(rows.shape)


def run(program: Program, layer: Recurrent, source: Stored | Quantised, need: Need) -> Stored:
    """Give the (steps, directions, 1, hidden) states. Where `need` allows, one row stands for all of the steps."""
    steps, directions, width = source.shape[0], len(layer.backwards), round_up(layer.hidden * len(layer.backwards), 2)
    rows = as_rows(program, moved(source, lambda places: places[:, 0]))  # type: ignore[arg-type]
    is_mean, pitch = need == "ReduceMean", width * (need == "all")
    output = program.buffer(width + pitch * (steps - 1) + VECTOR, "falldl_sum" if is_mean else "falldl_code")
    if "recurrent.c" not in program.shared:
        program.definitions.append(array_definition("sigmoid_table", SIGMOID))
    program.include("recurrent.c")
    for direction, is_backwards in enumerate(layer.backwards):
        last = None if isinstance(need, str) else need[direction]
        count = steps if last is None else steps - last if is_backwards else last + 1
        kept = f"{program.use(output)}[{direction * layer.hidden} + {pitch} * t + u]"
        keep = KEEPING.get(str(need), KEEPING["all"])
        start = f"for (int32_t u = 0, t = 0; u < {layer.hidden}; ++u) {kept} = 0;"
        times = f"t = {steps - 1}; t >= {steps - count}; --t" if is_backwards else f"t = 0; t < {count}; ++t"
        state, before, step = one_direction(program, layer, direction, source, rows)
        body = [*step, f"for (int32_t u = 0; u < {layer.hidden}; ++u) {keep.format(kept, f'{state.name}[u]')}"]
        program.add(start, *before, f"for (int32_t {times}) {{", *indented(body), "}")
    units = np.arange(directions * layer.hidden).reshape(directions, 1, -1)
    states = Stored(output, np.add.outer(pitch * np.arange(steps), units), 1 / ONE, ONE, 2 * ONE)
    return replace(states, scale=1 / ONE / steps, zero=ONE * steps, top=2 * ONE * steps) if is_mean else states


def one_direction(
    program: Program, layer: Recurrent, direction: int, source: Stored | Quantised, rows: Rows
) -> tuple[Buffer, list[str], list[str]]:
    """Give the state's buffer, the lines that start it, and those of one step."""
    hidden, gates = layer.hidden, layer.from_state.shape[1]
    biases = layer.biases[direction].reshape(2, -1)
    if layer.kind == "LSTM":
        biases = np.array([biases.sum(0), np.zeros(gates)])
    sides = (
        (rows.spread(layer.from_input[direction]), biases[0], source.scale or 0, source.zero, 255),
        (layer.from_state[direction], biases[1], 1 / ONE, ONE, 2 * ONE),
    )
    doubled = layer.by_unit(np.where(np.arange(gates) < gates - hidden, 1, 2))  # tanh(x) is 2 * sigmoid(2 * x) - 1
    state, cell = program.buffer(round_up(hidden, 2) + VECTOR), program.buffer(hidden, "falldl_sum")
    inputs = f"{program.use(rows.buffer, rows.start)} + {rows.pitch} * t", state.name
    lines, sums, multipliers = [], [], []
    for given, (weights, bias, unit, zero, top) in zip(inputs, sides):
        codes, scale = in_steps(layer.by_unit(weights), np.maximum(np.abs(layer.by_unit(bias)) / unit / 2**29, 1e-12))
        filters = store(program, codes, np.rint(layer.by_unit(bias) / unit / scale), zero, None, top)
        sums.append(program.buffer(2 * filters.pairs, "falldl_sum").name)
        kernel = Kernel(filters, (1,), False, 0, range(filters.depth), 2 * filters.pairs)
        lines.append(f"{program.kernel(kernel)}({sums[-1]}, {given}, {filters.name});")
        multipliers.append(np.rint(doubled * unit * scale.astype(float) * 2**32))
    require(np.max(multipliers) < 2**31)
    table = program.constant("multipliers", np.array(multipliers).T.astype(np.int32))
    lines.append(f"{layer.kind.lower()}_step({state.name}, {cell.name}, {', '.join(sums)}, {table}, {hidden});")
    return state, [f"start_state({state.name}, {cell.name}, {hidden});"], lines
