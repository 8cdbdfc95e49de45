"""Looking inside a graph as ONNX Runtime runs it: for its ranges, and for its cost."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import onnx

from falldl.graphs.graph import LAYERS, RECURRENT
from falldl.runtime.model import INPUT, open_session

BATCH = 64
PRODUCTS = ("Conv", "ConvTranspose", "Gemm", "MatMul", "Einsum", "RNN", *RECURRENT)


def tensors(model: onnx.ModelProto, names: Sequence[str]) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
    """Make a function from windows to the named tensors."""
    opened = onnx.ModelProto.FromString(model.SerializeToString())
    known = {t.name: onnx.numpy_helper.to_array(t) for t in model.graph.initializer if t.name in names}
    inner = [name for name in dict.fromkeys(names) if name not in (INPUT, *known)]
    present = [output.name for output in opened.graph.output]
    opened.graph.output.extend(onnx.ValueInfoProto(name=name) for name in inner if name not in present)
    session = open_session(opened.SerializeToString())
    return lambda windows: known | {INPUT: windows} | dict(zip(inner, session.run(inner, {INPUT: windows})))


def ranges(model: onnx.ModelProto, names: Sequence[str], windows: np.ndarray) -> list[tuple[float, float]]:
    batches = map(tensors(model, names), np.array_split(windows, -(-len(windows) // BATCH)))
    found = np.array([[(batch[name].min(), batch[name].max()) for name in names] for batch in batches])
    return list(zip(found[..., 0].min(0).tolist(), found[..., 1].max(0).tolist()))


def count_macs(traced: onnx.ModelProto, windows: np.ndarray) -> int:
    """Count one window's multiply-accumulates. A front end, in which nothing is learned, is left out."""
    learned, products = {tensor.name for tensor in traced.graph.initializer}, []
    for node in traced.graph.node:
        if learned.intersection(node.input):
            learned.update(node.output)
            products += [node] * (node.op_type in PRODUCTS)
    names = [name for node in products for name in (*node.input[:3], node.output[0]) if name]
    shapes = {name: value.shape for name, value in tensors(traced, names)(windows).items()} if names else {}
    total = sum(products_in(node, list(map(shapes.get, node.input)), shapes[node.output[0]]) for node in products)
    return total // len(windows)


def products_in(node: onnx.NodeProto, inputs: list[Any], output: tuple[int, ...]) -> int:
    options = {attribute.name: onnx.helper.get_attribute_value(attribute) for attribute in node.attribute}
    match node.op_type:
        case "Conv":
            return math.prod(output) * math.prod(inputs[1][1:])
        case "ConvTranspose":
            return math.prod(inputs[0]) * math.prod(inputs[1][1:])
        case "Gemm" | "MatMul":
            return math.prod(output) * inputs[0][0 if options.get("transA") else -1]
        case "Einsum":
            terms = options["equation"].decode().replace(" ", "").partition("->")[0].split(",")
            sizes = {axis: size for term, shape in zip(terms, inputs) for axis, size in zip(term[::-1], shape[::-1])}
            return math.prod(sizes.values())
    return math.prod(inputs[0][:2]) * (math.prod(inputs[1]) + math.prod(inputs[2]))


def float_layers(model: onnx.ModelProto) -> list[int]:
    """Number, from 1, the convolutions and dense layers whose weights are stored in float."""
    stored = {tensor.name for tensor in model.graph.initializer}
    layers = [node for node in model.graph.node if node.op_type in LAYERS]
    return [number for number, layer in enumerate(layers, 1) if layer.input[1] in stored]


def int8_share(model: onnx.ModelProto) -> float:
    """Give the share of the layers' weights that are stored as int8. Biases and gains are not counted."""
    layers = [node for node in model.graph.node if node.op_type in (*LAYERS, "ConvTranspose", "RNN")]
    weights = {name for node in layers for name in node.input[1 : 3 if node.op_type in ("RNN", *RECURRENT) else 2]}
    stored = [tensor for tensor in model.graph.initializer if len(tensor.dims) > 1]
    small = sum(math.prod(tensor.dims) for tensor in stored if tensor.data_type == onnx.TensorProto.INT8)
    large = sum(math.prod(tensor.dims) for tensor in stored if tensor.name in weights)
    return small / (small + large) if small else 0.0
