"""An LSTM or a GRU, spelt out step by step. LiteRT's own LSTM keeps its state from one window to the next."""

import numpy as np

from falldl.graphs.graph import RECURRENT, Graph, Node, Unsupported, directions_of, integers, sliced


def unroll(graph: Graph, node: Node) -> str | None:
    if node.operator not in RECURRENT:
        return None
    try:
        directions = directions_of(node)
    except Unsupported as error:
        raise Unsupported(f"{node.operator} in this form") from error
    sequences = [one_direction(graph, node, *direction) for direction in enumerate(directions)]
    return graph.add("Concat", *sequences, axis=1) if len(sequences) > 1 else sequences[0]


def one_direction(graph: Graph, node: Node, direction: int, is_backwards: bool) -> str:
    from_input, from_state, *given = (graph.constants[name][direction] for name in node.inputs[1:] if name)
    (steps, batch, inputs), hidden = graph.shapes[node.inputs[0]], from_state.shape[1]
    biases = given[0].reshape(2, -1) if given else np.zeros((2, len(from_state)))
    rows = graph.add("Reshape", node.inputs[0], integers(-1, inputs))
    driven = graph.add("Gemm", rows, from_input, biases[0], transB=1)
    state = cell = graph.constant(np.zeros((batch, hidden)))
    weights, states = (graph.constant(from_state), graph.constant(biases[1])), {}
    for step in reversed(range(steps)) if is_backwards else range(steps):
        sums = sliced(graph, driven, 0, step * batch, (step + 1) * batch), graph.add("Gemm", state, *weights, transB=1)
        state, cell = (lstm_step if node.operator == "LSTM" else gru_step)(graph, *sums, cell, hidden)
        states[step] = state
    joined = graph.add("Concat", *(states[step] for step in range(steps)), axis=0)
    return graph.add("Reshape", joined, integers(steps, 1, batch, hidden))


def lstm_step(graph: Graph, driven: str, recalled: str, cell: str, hidden: int) -> tuple[str, str]:
    sums = graph.add("Add", driven, recalled)
    gates = graph.add("Sigmoid", sums)
    opening, showing, keeping = (sliced(graph, gates, 1, gate * hidden, (gate + 1) * hidden) for gate in range(3))
    fresh = graph.add("Tanh", sliced(graph, sums, 1, 3 * hidden, 4 * hidden))
    cell = graph.add("Add", graph.add("Mul", keeping, cell), graph.add("Mul", opening, fresh))
    return graph.add("Mul", showing, graph.add("Tanh", cell)), cell


def gru_step(graph: Graph, driven: str, recalled: str, state: str, hidden: int) -> tuple[str, str]:
    gates = graph.add("Sigmoid", graph.add("Add", driven, recalled))
    keeping, reset = (sliced(graph, gates, 1, gate * hidden, (gate + 1) * hidden) for gate in range(2))
    new, old = (sliced(graph, sums, 1, 2 * hidden, 3 * hidden) for sums in (driven, recalled))
    fresh = graph.add("Tanh", graph.add("Add", new, graph.add("Mul", reset, old)))
    state = graph.add("Add", fresh, graph.add("Mul", keeping, graph.add("Sub", state, fresh)))
    return state, state
