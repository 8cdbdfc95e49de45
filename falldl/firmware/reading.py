"""The one reading of an ONNX graph, from which the plain ONNX form, the C and the LiteRT file are all made."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from falldl.common.errors import FalldlError
from falldl.runtime.model import INPUT, OUTPUT

Shape = tuple[int, ...]


class Unsupported(Exception):
    """An operator is unknown, or not known in this form. The message names it."""


def refusal(who: str, error: Unsupported) -> FalldlError:
    return FalldlError(
        f"{who} does not support the operator {error}. It covers cnn4, cnn2, portable, and the autoencoder with "
        "model.features: bcdfgik, twelve, posture or raw. Run other models with ONNX Runtime."
    )


def require(condition: Any) -> None:
    if not condition:
        raise Unsupported


class Node(NamedTuple):
    operator: str
    inputs: tuple[str, ...]
    output: str
    options: dict[str, Any]  # ONNX's attributes; a reduction always has `axes`, counted from 0, and `keepdims`


@dataclass
class Graph:
    """What is left to compute once constants are folded and repeats are merged. Shapes are for one window."""

    shapes: dict[str, Shape]
    nodes: list[Node] = field(default_factory=list)
    constants: dict[str, np.ndarray] = field(default_factory=dict)

    def constant(self, value: np.ndarray) -> str:
        name = f"constant/{len(self.constants)}"
        self.constants[name] = value
        return name

    def maker(self, name: str) -> Node | None:
        return next((node for node in self.nodes if node.output == name), None)

    def readers(self, name: str) -> list[Node]:
        return [node for node in self.nodes if name in node.inputs]

    def translate(self, known: Collection[str], step: Any, window: Any) -> Any:
        """Give the score, as `step(node, inputs)` makes it of the window. Constants are passed as arrays."""
        if foreign := sorted({node.operator for node in self.nodes}.difference(known)):
            raise Unsupported(", ".join(foreign))
        values: dict[str, Any] = self.constants | {INPUT: window, "": None}
        for node in self.nodes:
            try:
                values[node.output] = step(node, [values[name] for name in node.inputs])
            except (Unsupported, TypeError, AttributeError, ValueError, LookupError) as error:
                raise Unsupported(f"{node.operator} in this form") from error
        return values[OUTPUT]


def zero_code(zero_point: np.ndarray) -> int:
    """Give an activation's zero from 0 to 255, whether the file has it signed or not."""
    require(zero_point.dtype in (np.int8, np.uint8))
    return int(zero_point.item()) + (128 if zero_point.dtype == np.int8 else 0)


def is_plain_dense(options: dict[str, Any]) -> bool:
    """Whether a Gemm is torch's Linear."""
    return {"alpha": 1, "beta": 1, "transA": 0} | options == {"alpha": 1, "beta": 1, "transA": 0, "transB": 1}


def is_int8(model: onnx.ModelProto) -> bool:
    return any(tensor.data_type == onnx.TensorProto.INT8 and len(tensor.dims) > 1 for tensor in model.graph.initializer)


def shapes_of(model: onnx.ModelProto) -> dict[str, Shape]:
    single = onnx.ModelProto.FromString(model.SerializeToString())
    for value in (*single.graph.input, *single.graph.output):
        value.type.tensor_type.shape.dim[0].dim_value = 1
    graph = onnx.shape_inference.infer_shapes(single, data_prop=True).graph
    typed = [v for v in (*graph.input, *graph.value_info, *graph.output) if v.type.tensor_type.HasField("shape")]
    shapes = {v.name: tuple(d.dim_value or 1 for d in v.type.tensor_type.shape.dim) for v in typed}
    return shapes | {tensor.name: tuple(tensor.dims) for tensor in graph.initializer}


def read(model: onnx.ModelProto) -> Graph:
    graph, opset = Graph(shapes_of(model)), model.opset_import[0].version
    graph.constants = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    aliases: dict[str, str] = {}
    seen: dict[str, str] = {}
    for proto in model.graph.node:
        options = {attribute.name: helper.get_attribute_value(attribute) for attribute in proto.attribute}
        if len(proto.output) != 1 or any(isinstance(value, onnx.GraphProto) for value in options.values()):
            raise Unsupported(proto.op_type)
        if proto.op_type != "DequantizeLinear" and all(name in graph.constants for name in proto.input if name):
            graph.constants[proto.output[0]] = evaluate(proto, options, graph.constants, opset)
            continue
        inputs = tuple(aliases.get(name, name) for name in proto.input)
        node = normalised(Node(proto.op_type, inputs, proto.output[0], options), graph)
        same = inputs[0] if does_nothing(node, graph) else seen.setdefault(signature(node, graph), node.output)
        if same == node.output or node.output == OUTPUT:
            graph.nodes.append(node)
        else:
            aliases[node.output] = same
    return graph


def evaluate(node: onnx.NodeProto, options: dict[str, Any], constants: dict[str, np.ndarray], opset: int) -> np.ndarray:
    if node.op_type == "Constant" and "value" in options:
        return numpy_helper.to_array(options["value"])
    from onnx.reference import ReferenceEvaluator  # slow to import, and seldom needed

    given = {name: constants[name] for name in node.input if name}
    return np.asarray(ReferenceEvaluator(node, opsets={"": opset}).run(None, given)[0])  # type: ignore[index]


def normalised(node: Node, graph: Graph) -> Node:
    last = graph.constants.get(node.inputs[-1])
    if node.operator == "Pow" and last is not None and last.tolist() == 0.5:
        return node._replace(operator="Sqrt", inputs=node.inputs[:1])
    if not node.operator.startswith("Reduce"):
        return node
    if node.inputs[0] not in graph.shapes or (len(node.inputs) > 1 and last is None):
        raise Unsupported(f"{node.operator} in this form")
    rank = len(graph.shapes[node.inputs[0]])
    axes = node.options.get("axes", range(rank)) if last is None else last.tolist()
    options = {"axes": sorted(axis % rank for axis in axes), "keepdims": node.options.get("keepdims", 1)}
    return node._replace(inputs=node.inputs[:1], options=options)


def does_nothing(node: Node, graph: Graph) -> bool:
    if node.operator == "Gather" and (axis := node.options.get("axis", 0)) and node.inputs[0] in graph.shapes:
        return np.array_equal(graph.constants.get(node.inputs[1], ()), range(graph.shapes[node.inputs[0]][axis]))
    return node.operator == "Identity"


def signature(node: Node, graph: Graph) -> str:
    """Say what a node computes. Small constants count by their values, as the exporter repeats them."""
    small = {name: value for name in node.inputs if (value := graph.constants.get(name)) is not None and value.size < 4}
    inputs = [(small[name].dtype, small[name].tolist()) if name in small else name for name in node.inputs]
    return repr((node.operator, inputs, sorted(node.options.items())))
