"""What a tensor's readers will want of it, which decides when it is written, and how much of it."""

from collections.abc import Iterator

import numpy as np

from falldl.firmware.pointwise import CURVES
from falldl.firmware.tensors import in_order
from falldl.graphs.graph import DEQUANTISE, QUANTISE, Graph, Node
from falldl.graphs.moves import MOVES, moved

Need = str | list[int]  # of a recurrent layer: `all`, a reduction over time, or one step of each direction


def curves_of(graph: Graph, name: str) -> tuple[set[str], list[Node]]:
    """Give the tensors whose elements are each a function of this one's, and the other nodes that read them."""
    curves, exits = {name}, []
    for node in graph.nodes:
        read = [given for given in node.inputs if given in curves]
        is_scalar = all(given in curves or np.size(graph.constants.get(given, ())) == 1 for given in node.inputs)
        is_curve = node.operator in (*CURVES, QUANTISE, DEQUANTISE) and graph.shapes[node.output] == graph.shapes[name]
        if read and is_scalar and is_curve:
            curves.add(node.output)
        elif read:
            exits.append(node)
    return curves, exits


def is_shared(graph: Graph, name: str) -> bool:
    """Whether several nodes need a tensor, and not all by way of a later one that could be written in its place."""
    curves, exits = curves_of(graph, name)
    return len(exits) > 1 and not any(curves_of(graph, later)[1] == exits for later in curves - {name})


def margins_for(graph: Graph, name: str) -> tuple[int, int]:
    pads = [node.options.get("pads", (0, 0)) for node in graph.readers(name) if node.operator == "Conv"]
    before, after = np.max([(0, 0), *pads], 0).tolist()
    return before, after


def uses_of(graph: Graph, name: str, places: np.ndarray) -> Iterator[tuple[Node, np.ndarray]]:
    """Follow a tensor through the nodes that only move it. Yield each other reader, with the places that it gets."""
    for node in graph.readers(name):
        if node.operator in MOVES and graph.variables(node) == [name] == [node.inputs[0]]:
            operands = map(graph.constants.get, node.inputs[1:])
            later = moved(node.operator, graph.shapes[node.output], places, *operands, **node.options)
            yield from uses_of(graph, node.output, later)
        else:
            yield node, places


def need_of(graph: Graph, layer: Node) -> Need:
    shape = graph.shapes[layer.output]
    uses, row = list(uses_of(graph, layer.output, in_order(shape))), int(np.prod(shape[1:]))
    operators = {node.operator for node, _ in uses}
    if operators in ({"ReduceMax"}, {"ReduceMean"}) and all(spans_time(*use, shape[0], row) for use in uses):
        return operators.pop()
    steps, directions = np.unravel_index(np.concatenate([places.ravel() for _, places in uses]), shape)[:2]
    wanted = [set(steps[directions == direction].tolist()) or {0} for direction in range(shape[1])]
    return [own.pop() for own in wanted] if all(len(own) == 1 for own in wanted) else "all"


def spans_time(reduction: Node, places: np.ndarray, steps: int, row: int) -> bool:
    """Whether each result takes one unit, at every step."""
    axes = reduction.options["axes"]
    taken = np.moveaxis(places, axes, range(-len(axes), 0)).reshape(-1, np.prod([places.shape[axis] for axis in axes]))
    return taken.shape[1] == steps and bool((np.diff(np.sort(taken)) == row).all())
