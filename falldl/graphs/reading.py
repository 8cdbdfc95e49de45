"""The one reading of an ONNX graph, from which the plain ONNX form, the C and the LiteRT file are all made."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from falldl.graphs.graph import DIRECTIONS, RECURRENT, Graph, Node, Unsupported, integers, sliced
from falldl.runtime.model import INPUT, OUTPUT


def is_int8(model: onnx.ModelProto) -> bool:
    return any(tensor.data_type == onnx.TensorProto.INT8 and len(tensor.dims) > 1 for tensor in model.graph.initializer)


def read(model: onnx.ModelProto, batch: int = 1) -> Graph:
    """Every node gets one output, and what depends on shapes alone is folded for this many windows."""
    window = (batch, *(size.dim_value for size in model.graph.input[0].type.tensor_type.shape.dim[1:]))
    graph = Graph({INPUT: window}, {INPUT: onnx.TensorProto.FLOAT})
    graph.learned = {graph.constant(numpy_helper.to_array(tensor), tensor.name) for tensor in model.graph.initializer}
    used, names = {OUTPUT, *(name for proto in model.graph.node for name in proto.input)}, {"": ""}
    for proto in model.graph.node:
        options = {attribute.name: helper.get_attribute_value(attribute) for attribute in proto.attribute}
        if proto.domain or any(isinstance(value, onnx.GraphProto) for value in options.values()):
            raise Unsupported(proto.op_type)
        inputs = tuple(names.get(name, name) for name in proto.input)
        found = outputs_of(graph, Node(proto.op_type, inputs, proto.output[0], options), len(proto.output))
        if used.intersection(proto.output[len(found) :]):
            raise Unsupported(f"{proto.op_type} in this form")
        names |= zip(proto.output, found)
    return graph.ending_in(names[OUTPUT])


def outputs_of(graph: Graph, node: Node, count: int) -> list[str]:
    source = node.inputs[0] if node.inputs else ""
    if node.operator == "Constant" and "value" in node.options:
        return [graph.constant(numpy_helper.to_array(node.options["value"]), node.output)]
    if node.operator == "Shape":
        sizes = graph.shapes[source][node.options.get("start") : node.options.get("end")]
        return [graph.constant(integers(*sizes), node.output)]
    if node.operator == "Split":
        axis = node.options.get("axis", 0)
        parts = operand(graph, node, 1) if node.inputs[1:] else [-(-graph.shapes[source][axis] // count)] * count
        return [sliced(graph, source, axis, *span) for span in pairwise(accumulate(parts, initial=0))]
    if node.operator in RECURRENT:
        return states_of(graph, node)
    return [source if does_nothing(node, graph) else graph.put(normalised(node, graph))]


def operand(graph: Graph, node: Node, place: int) -> Any:
    if node.inputs[place] not in graph.constants:
        raise Unsupported(f"{node.operator} in this form")
    return graph.constants[node.inputs[place]].tolist()


def states_of(graph: Graph, node: Node) -> list[str]:
    """Give a recurrent layer's sequence, and its last state as a part of that. A first state of zeros is left out."""
    has_no_state = not any(np.any(graph.constants.get(name, 1)) for name in node.inputs[4:] if name)
    sequence = graph.put(node._replace(inputs=node.inputs[:4]) if has_no_state else node)
    ends = [0 if is_backwards else -1 for is_backwards in DIRECTIONS[node.options.get("direction", b"forward")]]
    steps = [graph.add("Gather", sequence, np.int64(end), axis=0) for end in ends]
    if len(steps) == 1:
        return [sequence, steps[0]]
    return [sequence, graph.add("Concat", *(sliced(graph, step, 0, i, i + 1) for i, step in enumerate(steps)), axis=0)]


def normalised(node: Node, graph: Graph) -> Node:
    shape = graph.shapes[node.inputs[0]]
    if node.operator == "Pow" and np.array_equal(graph.constants.get(node.inputs[1], 0), 0.5):
        return node._replace(operator="Sqrt", inputs=node.inputs[:1])
    if node.operator == "Squeeze" and len(node.inputs) == 1:  # or it would take the batch of a lone window too
        kept = integers(*(size for size in shape if size > 1))
        return node._replace(operator="Reshape", inputs=(node.inputs[0], graph.constant(kept)))
    if not node.operator.startswith("Reduce"):
        return node
    axes = operand(graph, node, 1) if node.inputs[1:] else node.options.get("axes", range(len(shape)))
    options = {"axes": sorted(axis % len(shape) for axis in axes), "keepdims": node.options.get("keepdims", 1)}
    return node._replace(inputs=node.inputs[:1], options=options)


def does_nothing(node: Node, graph: Graph) -> bool:
    if node.operator == "Gather" and (axis := node.options.get("axis", 0)):
        return np.array_equal(graph.constants.get(node.inputs[1], ()), range(graph.shapes[node.inputs[0]][axis]))
    if node.operator == "Cast":
        return node.options["to"] == graph.types[node.inputs[0]]
    return node.operator == "Identity"
