"""Rules that bring a float graph's layers into the few forms that are quantised: Conv in one dimension, and Gemm."""

import numpy as np

from falldl.graphs.graph import Graph, Node, integers, is_plain_dense
from falldl.graphs.moves import spans

GEOMETRY = {"strides": [1, 1], "dilations": [1, 1], "pads": [0, 0, 0, 0]}


def fused(graph: Graph) -> Graph:
    return graph.rewritten(in_one_dimension, absorb_margins, as_gemm, as_gemm_alone, absorb_norm)


def has_weights(graph: Graph, node: Node, rank: int) -> bool:
    return node.inputs[1] in graph.constants and len(graph.shapes[node.inputs[1]]) == rank


def sole_maker(graph: Graph, name: str, *operators: str) -> Node | None:
    """Find a tensor's maker, if the node at hand is its only reader."""
    return graph.maker(name, *operators) if graph.uses[name] == 1 else None


def in_one_dimension(graph: Graph, node: Node) -> str | None:
    """Take the longer side of an image for time, and fold the other into the channels."""
    if node.operator != "Conv" or not has_weights(graph, node, 4):
        return None
    source, weights = node.inputs[0], graph.constants[node.inputs[1]]
    time = 1 if graph.shapes[source][3] >= graph.shapes[source][2] else 0
    if not time:
        source, weights = graph.add("Transpose", source, perm=[0, 1, 3, 2]), weights.swapaxes(2, 3)
    (_, channels, rows, length), (filters, shared, high, taps) = graph.shapes[source], weights.shape
    strides, dilations, pads = (node.options.get(key, usual) for key, usual in GEOMETRY.items())
    new_rows, groups = graph.infer(node)[0][3 - time], node.options.get("group", 1)
    banded = np.zeros((filters, new_rows, shared, rows, taps), np.float32)
    for row, tap in np.ndindex(new_rows, high):
        read = row * strides[1 - time] + tap * dilations[1 - time] - pads[1 - time]
        if 0 <= read < rows:
            banded[:, row, :, read] = weights[:, :, tap]
    biases = [np.repeat(graph.constants[name], new_rows) for name in node.inputs[2:]]
    geometry = {"strides": [strides[time]], "dilations": [dilations[time]], "pads": pads[time::2], "group": groups}
    flat = graph.add("Reshape", source, integers(-1, channels * rows, length))
    found = graph.add("Conv", flat, banded.reshape(filters * new_rows, -1, taps), *biases, **geometry)
    image = graph.add("Reshape", found, integers(-1, filters, new_rows, graph.shapes[found][2]))
    return image if time else graph.add("Transpose", image, perm=[0, 1, 3, 2])


def absorb_margins(graph: Graph, node: Node) -> str | None:
    """A causal convolution is written as padding before it, or as too much padding and a cut after it."""
    if node.operator == "Conv" and has_weights(graph, node, 3) and (pad := graph.maker(node.inputs[0], "Pad")):
        margins, *fill = (graph.constants.get(name, np.ones(6)) for name in pad.inputs[1:] if name)
        is_zeros = pad.options.get("mode", b"constant") == b"constant" and not np.any(fill)
        if is_zeros and margins.min() >= 0 and not margins[[0, 1, 3, 4]].any():
            pads = (margins[[2, 5]] + node.options.get("pads", [0, 0])).tolist()
            return graph.add("Conv", pad.inputs[0], *node.inputs[1:], **node.options | {"pads": pads})
    layer = sole_maker(graph, node.inputs[0], "Conv") if node.operator == "Slice" else None
    if layer and has_weights(graph, layer, 3) and layer.options.get("strides", [1]) == [1]:
        (_, filters, length), (before, after) = graph.shapes[layer.output], layer.options.get("pads", [0, 0])
        channels, steps = spans(3, *map(graph.constants.get, node.inputs[1:]))[1:]
        kept = range(length)[steps]
        pads = [before - kept.start, after - (length - kept.stop)]
        if range(filters)[channels] == range(filters) and kept.step == 1 and min(pads) >= 0:
            return graph.add("Conv", *layer.inputs, **layer.options | {"pads": pads})
    return None


def is_linear(graph: Graph, node: Node | None) -> bool:
    return bool(node and node.operator == "MatMul" and node.inputs[1] in graph.learned and has_weights(graph, node, 2))


def as_gemm(graph: Graph, node: Node) -> str | None:
    """A linear layer over a sequence is traced as a product, and then a bias."""
    for product, bias in (node.inputs, node.inputs[::-1]) if node.operator == "Add" else ():
        layer = sole_maker(graph, product, "MatMul")
        if layer and is_linear(graph, layer) and np.shape(graph.constants.get(bias, 0)) == graph.shapes[product][-1:]:
            return gemm(graph, layer, bias)
    return None


def as_gemm_alone(graph: Graph, node: Node) -> str | None:
    return gemm(graph, node) if is_linear(graph, node) else None


def gemm(graph: Graph, product: Node, *bias: str) -> str:
    source, weights = product.inputs[0], graph.constants[product.inputs[1]]
    if len(graph.shapes[source]) == 2:
        return graph.add("Gemm", source, weights.T, *bias, transB=1)
    rows = graph.add("Gemm", graph.add("Reshape", source, integers(-1, len(weights))), weights.T, *bias, transB=1)
    return graph.add("Reshape", rows, integers(*graph.shapes[product.output]))


def absorb_norm(graph: Graph, node: Node) -> str | None:
    """Batch normalisation becomes part of the layer before it, or else a gain and an offset."""
    if node.operator != "BatchNormalization" or len(graph.variables(node)) > 1:
        return None
    weight, bias, mean, variance = (graph.constants[name] for name in node.inputs[1:])
    gain = weight / np.sqrt(variance + np.float32(node.options.get("epsilon", 1e-5)))
    offset, layer = bias - mean * gain, sole_maker(graph, node.inputs[0], "Conv", "Gemm")
    if layer and len(graph.variables(layer)) == 1 and (layer.operator == "Conv" or is_plain_dense(layer.options)):
        weights, *biases = (graph.constants[name] for name in layer.inputs[1:])
        scaled = (weights.T * gain).T, sum(biases) * gain + offset
        return graph.add(layer.operator, layer.inputs[0], *scaled, **layer.options)
    column = (-1, *[1] * (len(graph.shapes[node.inputs[0]]) - 2))
    return graph.add("Add", graph.add("Mul", node.inputs[0], gain.reshape(column)), offset.reshape(column))
