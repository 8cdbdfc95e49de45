"""Rewrites a traced graph in the plain form that other runtimes read alike. No step changes a score."""

from dataclasses import replace

import numpy as np
import onnx
from onnx import helper, numpy_helper

from falldl.graphs.graph import DEQUANTISE, OPSET, QUANTISE, Graph, Node, Unsupported, zero_code
from falldl.graphs.reading import read
from falldl.runtime.model import INPUT, OUTPUT

PRODUCER = "falldl"  # marks the plain form
INT8_OPSET = 19  # the first whose quantising operators onnx's own evaluator runs
IR_VERSIONS = {OPSET: 8, INT8_OPSET: 9}
ELEMENTWISE = ("Add", "Sub", "Mul", "Div", "Pow", "Sqrt", "Abs", "Neg", "Atan", "Clip", "Relu")


def plain(model: onnx.ModelProto) -> onnx.ModelProto:
    """Give the plain form; or the model itself, if it has loops or other nodes that cannot be followed."""
    try:
        graph = read(model)
    except Unsupported:
        return model
    if any(node.op_type == "Shape" for node in model.graph.node):  # which was read for one window alone
        return model
    for step in (keep_dimensions, pool_before_activation, quantise_around_moves, flatten_by_time, make_unsigned):
        graph = replace(graph, nodes=step(graph))
    return write(graph, model)


def keep_dimensions(graph: Graph) -> list[Node]:
    """Let reductions keep their axis for as long as can be. It saves each Unsqueeze, on which OpenCV 4 fails."""
    nodes: list[Node] = []
    wide: dict[str, tuple[str, frozenset[int]]] = {}  # a tensor's twin, and the axes of size one that this has more
    squeezed: set[str] = set()

    def twin(name: str) -> tuple[str, frozenset[int]]:
        return wide.get(name, (name, frozenset()))

    def squeeze(name: str) -> None:
        if name in wide and name not in squeezed:
            source, spare = wide[name]
            operands = (source, graph.constant(np.array(sorted(spare), np.int64))) if spare else (source,)
            nodes.append(Node("Squeeze" if spare else "Identity", operands, name, {}))
            squeezed.add(name)

    for node in graph.nodes:
        source, spare = twin(node.inputs[0])
        rank = len(graph.shapes.get(node.inputs[0], ())) + len(spare)
        axes = [axis for axis in range(rank) if axis not in spare]
        tensors = [name for name in node.inputs if name and graph.constants.get(name, np.empty(2)).ndim]
        layouts = {(twin(name)[1], len(graph.shapes.get(name, ()))) for name in tensors}
        if node.operator.startswith("Reduce"):
            reduced = [axes[axis] for axis in node.options["axes"]]
            changed = node._replace(inputs=(source,), options={"axes": reduced, "keepdims": 1})
            spare = spare if node.options["keepdims"] else spare.union(reduced)
        elif node.operator in (*ELEMENTWISE, "Concat") and len(layouts) == 1 and twin(tensors[0])[1]:
            options = {"axis": axes[node.options["axis"]]} if node.operator == "Concat" else node.options
            changed = node._replace(inputs=tuple(twin(name)[0] for name in node.inputs), options=options)
            spare = twin(tensors[0])[1]
        elif node.operator == "MatMul" and np.ndim(graph.constants.get(node.inputs[1], 0)) == 2 and rank - 1 in axes:
            changed = node._replace(inputs=(source, node.inputs[1]))
        elif node.operator == "Unsqueeze" and (axis := regained(node, graph, axes, spare)) is not None:
            wide[node.output] = source, spare - {axis}
            continue
        else:
            for name in node.inputs:
                if twin(name)[1]:
                    squeeze(name)
            changed = node._replace(inputs=tuple(name if twin(name)[1] else twin(name)[0] for name in node.inputs))
            spare = frozenset()
        if spare:
            wide[node.output] = f"{node.output}/wide", spare
        nodes.append(changed._replace(output=twin(node.output)[0]))
    squeeze(OUTPUT)
    return nodes


def regained(unsqueeze: Node, graph: Graph, axes: list[int], spare: frozenset[int]) -> int | None:
    """Find a spare axis that lies where an Unsqueeze puts its new one."""
    places = graph.constants.get(unsqueeze.inputs[1], np.empty(0)).ravel()
    if len(places) != 1:
        return None
    place = places[0] % (len(axes) + 1)
    return max((axis for axis in spare if sum(other < axis for other in axes) == place), default=None)


def pool_before_activation(graph: Graph) -> list[Node]:
    """A rising function keeps the maximum in its place, so a pool may take the integers that came before it."""
    nodes = list(graph.nodes)
    for index, pool in enumerate(graph.nodes):
        curve = graph.maker(pool.inputs[0]) if pool.operator == "MaxPool" else None
        is_rising = curve and curve.operator in ("Tanh", "Sigmoid") and len(graph.readers(curve.output)) == 1
        if curve and is_rising and graph.maker(curve.inputs[0], DEQUANTISE):
            nodes[nodes.index(curve)] = pool._replace(inputs=curve.inputs, output=curve.output)
            nodes[index] = curve._replace(inputs=pool.inputs, output=pool.output)
    return nodes


def pair(source: str, like: Node, target: str) -> list[Node]:
    """Quantise and dequantise with another node's scale and zero."""
    return [
        Node(QUANTISE, (source, *like.inputs[1:]), f"{target}/codes", {}),
        Node(DEQUANTISE, (f"{target}/codes", *like.inputs[1:]), target, {}),
    ]


def quantise_around_moves(graph: Graph) -> list[Node]:
    """Pooling and flattening only move codes. With the same pair on either side, every runtime sees that."""
    nodes: list[Node] = []
    for node in graph.nodes:
        before, readers = graph.maker(node.inputs[0], DEQUANTISE), graph.readers(node.output)
        after = readers[0] if [reader.operator for reader in readers] == [QUANTISE] else None
        between = f"{node.output}/moved"
        if node.operator in ("MaxPool", "Flatten") and before and not after:
            nodes += [node._replace(output=between), *pair(between, before, node.output)]
        elif node.operator in ("MaxPool", "Flatten") and after and not before and follows_a_layer(graph, node):
            nodes += [*pair(node.inputs[0], after, between), node._replace(inputs=(between,))]
            graph.shapes[between] = graph.shapes.get(node.inputs[0], ())
        else:
            nodes.append(node)
    return nodes


def follows_a_layer(graph: Graph, node: Node) -> bool:
    return any(earlier.operator == "Conv" for earlier in graph.nodes[: graph.nodes.index(node)])


def flatten_by_time(graph: Graph) -> list[Node]:
    """Runtimes keep integer channels last. A dense layer with its weights in that order spares them a transpose."""
    nodes = list(graph.nodes)
    for dense in (node for node in graph.nodes if node.operator == "Gemm" and node.options.get("transB")):
        path = [dense]
        for operator in (DEQUANTISE, QUANTISE, "Flatten", DEQUANTISE):
            path += filter(None, [graph.maker(path[-1].inputs[0], operator)])
        weights = graph.maker(dense.inputs[1], DEQUANTISE)
        if len(path) < 5 or not weights or any(len(graph.readers(node.output)) > 1 for node in [weights, *path[1:4]]):
            continue
        flatten, source, codes = path[3], path[4], graph.constants[weights.inputs[0]]
        shape = graph.shapes.get(flatten.inputs[0], ())
        if len(shape) != 3:
            continue
        by_time = codes.reshape(len(codes), *shape[1:]).swapaxes(1, 2).reshape(codes.shape)
        nodes[nodes.index(weights)] = weights._replace(inputs=(graph.constant(by_time), *weights.inputs[1:]))
        turned, at = f"{flatten.output}/turned", nodes.index(flatten)
        nodes[at : at + 1] = [
            Node("Transpose", flatten.inputs, turned, {"perm": [0, 2, 1]}),
            *pair(turned, source, f"{turned}/again"),
            flatten._replace(inputs=(f"{turned}/again",)),
        ]
    return nodes


def make_unsigned(graph: Graph) -> list[Node]:
    """Make activations uint8. OpenVINO silently miscomputes some padded 1-D convolutions of int8 ones."""

    def unsigned(node: Node) -> Node:
        if node.operator not in (QUANTISE, DEQUANTISE) or node.inputs[0] in graph.constants:
            return node
        zero = np.array(zero_code(graph.constants[node.inputs[2]]), np.uint8)
        return node._replace(inputs=(*node.inputs[:2], graph.constant(zero)))

    return list(map(unsigned, graph.nodes))


def write(graph: Graph, like: onnx.ModelProto) -> onnx.ModelProto:
    """Write a graph with another's metadata. Names are short, or they would outweigh the weights."""
    opset = INT8_OPSET if any(node.operator == QUANTISE for node in graph.nodes) else OPSET
    names: dict[object, str] = {INPUT: INPUT, OUTPUT: OUTPUT, "": ""}
    constants: dict[str, np.ndarray] = {}

    def short(name: str) -> str:
        value = graph.constants.get(name)
        is_shared = value is not None and (value.ndim == 0 or value.dtype == np.int64)
        key = (value.dtype, value.shape, value.tobytes()) if value is not None and is_shared else name
        names.setdefault(key, f"t{len(names)}")
        if value is not None:
            constants[names[key]] = value
        return names[key]

    nodes = [graph.proto(node, opset) for node in graph.nodes]
    for number, node in enumerate(nodes):
        node.input[:], node.output[:] = [*map(short, node.input)], [*map(short, node.output)]
        node.name = f"n{number}"
    tensors = [numpy_helper.from_array(value, name) for name, value in constants.items()]
    window = helper.make_tensor_value_info(INPUT, onnx.TensorProto.FLOAT, ["batch", *graph.shapes[INPUT][1:]])
    score = helper.make_tensor_value_info(OUTPUT, onnx.TensorProto.FLOAT, ["batch"])
    model = helper.make_model(
        helper.make_graph(nodes, "falldl", [window], [score], tensors),
        opset_imports=[helper.make_opsetid("", opset)],
        ir_version=IR_VERSIONS[opset],
        producer_name=PRODUCER,
    )
    model.metadata_props.extend(like.metadata_props)
    return model
