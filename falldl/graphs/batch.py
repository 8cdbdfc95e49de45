"""A graph for any number of windows, from two that were traced for different numbers."""

import numpy as np

from falldl.graphs.graph import Graph, Node, Unsupported, integers
from falldl.runtime.model import INPUT, OUTPUT

BROADCASTING = ("Add", "Sub", "Mul", "Div", "Max", "Min", "Where")


def for_any_batch(two: Graph, three: Graph) -> Graph:
    """Whatever differs between the graphs for two and for three windows depends on the batch."""
    if [node.operator for node in two.nodes] != [node.operator for node in three.nodes]:
        raise Unsupported("one that depends on the size of the batch")
    shapes = two.shapes | {INPUT: (1, *two.shapes[INPUT][1:])}
    graph, names = Graph(shapes, dict(two.types), [], dict(two.constants), set(two.learned)), {INPUT: INPUT}
    for node, twin in zip(two.nodes, three.nodes):
        inputs = [names.get(name, name) for name in node.inputs]
        if node.operator in ("Reshape", "Expand") and inputs[1] in graph.constants:
            free = -1 if node.operator == "Reshape" else 1
            sizes = zip(two.shapes[node.output], three.shapes[twin.output])
            inputs[1] = graph.constant(integers(*(size if size == other else free for size, other in sizes)))
        else:
            for place, (name, other) in enumerate(zip(node.inputs, twin.inputs)):
                if name in two.constants and not np.array_equal(two.constants[name], three.constants[other], True):
                    inputs[place] = repeated(graph, node, name, three.constants[other])
        names[node.output] = graph.put(node._replace(inputs=tuple(inputs)))
    return graph.ending_in(names[OUTPUT])


def repeated(graph: Graph, reader: Node, name: str, for_three: np.ndarray) -> str:
    """Give a constant that each window gets a copy of, such as a class token."""
    for_two = graph.constants[name]
    axes = [axis for axis, sizes in enumerate(zip(for_two.shape, for_three.shape)) if sizes == (2, 3)]
    if len(axes) != 1 or np.ptp(for_two, axes[0]).any():
        raise Unsupported(f"{reader.operator} in this form")
    one = graph.constant(for_two.take([0], axes[0]))
    if reader.operator in BROADCASTING:
        return one
    corner = graph.add("Slice", INPUT, integers(0, 0), integers(1, 1), integers(1, 2))
    shape = integers(*(-1 if axis in axes else 1 for axis in range(for_two.ndim)))
    return graph.add("Add", graph.add("Mul", graph.add("Reshape", corner, shape), 0.0), one)
