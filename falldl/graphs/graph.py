"""A graph that knows the shape of each tensor, folds constants as it grows, and is rewritten rule by rule."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper, numpy_helper

from falldl.common.errors import FalldlError
from falldl.graphs import moves
from falldl.runtime.model import INPUT, OUTPUT

Shape = tuple[int, ...]
OPSET = 17
QUANTISE, DEQUANTISE = "QuantizeLinear", "DequantizeLinear"
RECURRENT = ("LSTM", "GRU")
DIRECTIONS = {b"forward": [False], b"reverse": [True], b"bidirectional": [False, True]}
LAYERS = ("Conv", "Gemm", *RECURRENT)
SMALL = 16  # a constant that may decide a shape, or that the tracer repeats


class Unsupported(Exception):
    """An operator is unknown, or not known in this form. The message names it."""


def refusal(who: str, error: Unsupported) -> FalldlError:
    return FalldlError(
        f"{who} does not support the operator {error}. Replace that layer (docs/networks.md lists those that "
        "are supported), or run the model with ONNX Runtime."
    )


def require(condition: Any) -> None:
    if not condition:
        raise Unsupported


class Node(NamedTuple):
    operator: str
    inputs: tuple[str, ...]
    output: str
    options: dict[str, Any]  # ONNX's attributes; a reduction always has `axes`, counted from 0, and `keepdims`


Rule = Callable[["Graph", Node], str | None]  # adds what takes a node's place, and names its result; or leaves it


@dataclass
class Graph:
    """What is left to compute once constants are folded and repeats are merged. Shapes are for one window."""

    shapes: dict[str, Shape]
    types: dict[str, int]
    nodes: list[Node] = field(default_factory=list)
    constants: dict[str, np.ndarray] = field(default_factory=dict)
    learned: set[str] = field(default_factory=set)  # the constants that come from a model's parameters
    uses: Counter[str] = field(default_factory=Counter)  # during a rewrite: each tensor's readers before it
    computed: dict[str, str] = field(default_factory=dict)

    def constant(self, value: Any, name: str | None = None) -> str:
        """Python's floats become float32."""
        array = np.asarray(value)
        array = array.astype(np.float32) if array.dtype == float and name is None else array
        name = name or f"constant/{len(self.shapes)}"
        self.constants[name], self.shapes[name] = array, array.shape
        self.types[name] = helper.np_dtype_to_tensor_dtype(array.dtype)
        return name

    def add(self, operator: str, *inputs: Any, **options: Any) -> str:
        """Add a node, whose inputs are names or values, and name its output."""
        names = tuple(value if isinstance(value, str) else self.constant(value) for value in inputs)
        return self.put(Node(operator, names, f"{operator}/{len(self.shapes)}", options))

    def put(self, node: Node) -> str:
        given = [name for name in node.inputs if name]
        if all(name in self.constants for name in given) and not self.unpacks(node):
            self.learned |= {node.output} if self.learned.intersection(given) else set()
            return self.constant(self.evaluate(node), node.output)
        same = self.computed.setdefault(self.signature(node), node.output)
        if same == node.output:
            self.shapes[same], self.types[same] = self.infer(node)
            self.nodes.append(node)
        return same

    def unpacks(self, node: Node) -> bool:
        """Whether a node turns integer weights into floats. Folded, they would be stored as those."""
        is_int8 = node.operator == "Cast" and self.types[node.inputs[0]] == onnx.TensorProto.INT8
        return is_int8 or node.operator == DEQUANTISE

    def signature(self, node: Node) -> str:
        """Say what a node computes. Small constants count by their values."""
        small = {name: self.constants[name] for name in node.inputs if self.is_small(name)}
        inputs = [(small[name].dtype, small[name].tolist()) if name in small else name for name in node.inputs]
        return repr((node.operator, inputs, sorted(node.options.items())))

    def is_small(self, name: str) -> bool:
        return name in self.constants and self.constants[name].size <= SMALL

    def proto(self, node: Node, opset: int = OPSET) -> onnx.NodeProto:
        operator, inputs, output, options = node
        if operator.startswith("Reduce") and (operator == "ReduceSum" or opset >= 18):
            inputs, options = (*inputs, self.constant(np.array(options["axes"], np.int64))), dict(options)
            del options["axes"]
        outputs = [output, f"{output}/indices"] if operator == "TopK" else [output]
        return helper.make_node(operator, inputs, outputs, **options)

    def infer(self, node: Node) -> tuple[Shape, int]:
        proto = self.proto(node)
        given = [name for name in proto.input if name]
        types = {name: helper.make_tensor_type_proto(self.types[name], self.shapes[name]) for name in given}
        values = {name: numpy_helper.from_array(self.constants[name]) for name in given if self.is_small(name)}
        try:
            schema, opsets = onnx.defs.get_schema(node.operator, OPSET), [helper.make_opsetid("", OPSET)]
            found = onnx.shape_inference.infer_node_outputs(schema, proto, types, values, opset_imports=opsets)
            tensor = found[node.output].tensor_type
        except Exception as error:  # onnx's errors share no other base
            raise Unsupported(node.operator) from error
        if not tensor.HasField("shape") or not all(size.HasField("dim_value") for size in tensor.shape.dim):
            raise Unsupported(node.operator)
        return tuple(size.dim_value for size in tensor.shape.dim), tensor.elem_type

    def evaluate(self, node: Node) -> np.ndarray:
        values = [self.constants.get(name) for name in node.inputs]
        if node.operator in moves.MOVES:
            return np.asarray(moves.moved(node.operator, self.infer(node)[0], *values, **node.options))
        from onnx.reference import ReferenceEvaluator  # slow to import

        proto = self.proto(node)
        given = {name: self.constants[name] for name in proto.input if name}
        return np.asarray(ReferenceEvaluator(proto, opsets={"": OPSET}).run(None, given)[0])  # type: ignore[index]

    def maker(self, name: str, *operators: str) -> Node | None:
        """Find the node that gives a tensor; only if it is one of `operators`, where those are named."""
        node = next((node for node in reversed(self.nodes) if node.output == name), None)
        return node if node and (node.operator in operators or not operators) else None

    def readers(self, name: str) -> list[Node]:
        return [node for node in self.nodes if name in node.inputs]

    def variables(self, node: Node) -> list[str]:
        return [name for name in node.inputs if name and name not in self.constants]

    def upstream(self, name: str) -> Iterator[Node]:
        """Yield the nodes that a tensor needs, from the last to the first."""
        needed = {name}
        for node in reversed(self.nodes):
            if node.output in needed:
                needed.update(node.inputs)
                yield node

    def ending_in(self, name: str) -> "Graph":
        """Make a tensor the score, and drop what that does not need."""
        nodes = list(self.upstream(name))[::-1]
        if not nodes:
            raise Unsupported("none, as its score does not depend on the window")
        self.nodes, self.shapes[OUTPUT] = [*nodes[:-1], nodes[-1]._replace(output=OUTPUT)], self.shapes[name]
        return self

    def rewritten(self, *rules: Rule) -> "Graph":
        """Apply each rule to every node, one rule after the other. A rule sees the new graph as it is so far."""
        if not rules:
            return self
        new = Graph(dict(self.shapes), dict(self.types), [], dict(self.constants), set(self.learned))
        uses, names = Counter(name for node in self.nodes for name in node.inputs), {INPUT: INPUT}
        for node in self.nodes:
            given = node._replace(inputs=tuple(names.get(name, name) for name in node.inputs))
            names[node.output] = rules[0](new, given) or new.put(given)
            new.uses[names[node.output]] += uses[node.output]
        return new.ending_in(names[OUTPUT]).rewritten(*rules[1:])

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


def integers(*values: int) -> np.ndarray:
    return np.array(values, np.int64)


def sliced(graph: Graph, name: str, axis: int, start: int, stop: int) -> str:
    return graph.add("Slice", name, integers(start), integers(stop), integers(axis))


def zero_code(zero_point: np.ndarray) -> int:
    """Give an activation's zero from 0 to 255, whether the file has it signed or not."""
    require(zero_point.dtype in (np.int8, np.uint8))
    return int(zero_point.item()) + (128 if zero_point.dtype == np.int8 else 0)


def is_plain_dense(options: dict[str, Any]) -> bool:
    """Whether a Gemm is torch's Linear."""
    return {"alpha": 1, "beta": 1, "transA": 0} | options == {"alpha": 1, "beta": 1, "transA": 0, "transB": 1}


def directions_of(layer: Node) -> list[bool]:
    """Say whether each direction of a recurrent layer runs backwards. It must be torch's kind, starting from zeros."""
    options = {key: value for key, value in layer.options.items() if key not in ("direction", "hidden_size")}
    require(options == ({"linear_before_reset": 1} if layer.operator == "GRU" else {}) and len(layer.inputs) <= 4)
    return DIRECTIONS[layer.options.get("direction", b"forward")]
