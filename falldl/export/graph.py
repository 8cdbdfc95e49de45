"""A fitted detector as a single-file ONNX graph, in float and in int8."""

import io
import logging
import math
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import onnx
import torch

from falldl.common.errors import FalldlError
from falldl.datasets.windows import Windows
from falldl.export.plain import OPSET, plain, write
from falldl.firmware.reading import Node, Unsupported, read, shapes_of
from falldl.models.detector import Detector
from falldl.models.networks.network import Network
from falldl.runtime.model import INPUT, OUTPUT, Metadata, load_onnxruntime
from falldl.runtime.provenance import Provenance

CALIBRATION_WINDOWS = 512
FEW_WEIGHTS = 512  # so few take less time to multiply than their inputs take to quantise


def to_onnx(detector: Detector, provenance: Provenance) -> onnx.ModelProto:
    if detector.not_exportable:
        raise FalldlError(f"This model has no ONNX form: {detector.not_exportable}. Use its run folder as the MODEL.")
    with io.BytesIO() as content, silence():
        # The tracing exporter: the newer one takes ten times as long, and cannot follow the trees' loop.
        torch.onnx.export(
            detector.cpu().eval(),
            (torch.rand(2, *detector.spec.shape),),
            content,  # type: ignore[arg-type]
            dynamo=False,
            external_data=False,
            opset_version=OPSET,
            input_names=[INPUT],
            output_names=[OUTPUT],
            dynamic_axes={INPUT: {0: "batch"}, OUTPUT: {0: "batch"}},
        )
        model = onnx.load_from_string(content.getvalue())
    macs = count_macs(model) + detector.steps()
    metadata = Metadata(detector.spec, detector.trigger, detector.threshold, macs, provenance)
    onnx.helper.set_model_props(model, metadata.to_properties())
    return plain(model) if isinstance(detector, Network) else model


def count_macs(model: onnx.ModelProto) -> int:
    """Count the multiply-accumulates of one window's matrix products and convolutions, after any front end."""
    shapes, operators = shapes_of(model), [node.op_type for node in model.graph.node]
    total = 0
    for node in model.graph.node[operators.index("Conv") if "Conv" in operators else 0 :]:
        if node.op_type == "Conv":
            total += math.prod(shapes[node.output[0]]) * math.prod(shapes[node.input[1]][1:])
        elif node.op_type in ("Gemm", "MatMul"):
            total += math.prod(shapes.get(node.input[1], [0]))
    return total


def calibration_windows(train: Windows) -> np.ndarray:
    """Draw evenly from falls and ADLs, so that the ranges cover impacts."""
    rng = np.random.default_rng(0)
    sides = (
        rng.permutation(np.flatnonzero(side))[: CALIBRATION_WINDOWS // 2] for side in (train.is_fall, ~train.is_fall)
    )
    return train.x[np.concatenate(list(sides))]


def quantise(model: onnx.ModelProto, windows: np.ndarray) -> onnx.ModelProto:
    """Quantise the convolutions and dense layers statically. Front ends and the score stay in float."""
    if small := with_int8_weights(model):
        return small
    load_onnxruntime()
    from onnxruntime import quantization

    class Batches(quantization.CalibrationDataReader):
        batches = iter(np.array_split(windows, -(-len(windows) // 64)))

        def get_next(self) -> dict[str, np.ndarray] | None:
            batch = next(self.batches, None)
            return None if batch is None else {INPUT: batch}

    layers = {node.output[0] for node in model.graph.node if node.op_type == "Conv"}
    front_end = [n.name for n in model.graph.node if n.op_type == "Relu" and n.input[0] not in layers]
    with tempfile.TemporaryDirectory() as folder, silence():
        source, target = Path(folder, "fp32.onnx"), Path(folder, "int8.onnx")
        onnx.save(model, source)
        quantization.quantize_static(
            source,
            target,
            Batches(),
            quant_format=quantization.QuantFormat.QDQ,
            op_types_to_quantize=["Conv", "Gemm", "Relu", "MaxPool"],
            nodes_to_exclude=front_end,
            per_channel=True,
            reduce_range=True,  # 7-bit weights: CPUs without VNNI saturate on 8
            extra_options={"OpTypesToExcludeOutputQuantization": ["Gemm"]},
        )
        quantised = onnx.load(target)
    onnx.helper.set_model_props(quantised, {entry.key: entry.value for entry in model.metadata_props})
    return plain(quantised)


def with_int8_weights(model: onnx.ModelProto) -> onnx.ModelProto | None:
    """Give a tiny dense network int8 weights and leave its arithmetic in float. None for any other network."""
    try:
        graph = read(model)
    except Unsupported:
        return None
    layers = [node for node in graph.nodes if node.operator in ("Conv", "Gemm")]
    weights = {n.inputs[1]: graph.constants.get(n.inputs[1], np.empty(0)) for n in layers if n.operator == "Gemm"}
    if len(weights) < len(layers) or not 0 < sum(values.size for values in weights.values()) <= FEW_WEIGHTS:
        return None
    for name, values in weights.items():
        scale = np.abs(values).max(1, keepdims=True, initial=1e-12) / np.float32(127)
        codes = graph.constant(np.rint(values / scale).astype(np.int8))
        # Runtimes fold Cast and Mul as they load. They keep a DequantizeLinear, in the hope of fusing it.
        graph.nodes[:0] = [
            Node("Cast", (codes,), f"{name}/cast", {"to": onnx.TensorProto.FLOAT}),
            Node("Mul", (f"{name}/cast", graph.constant(scale)), f"{name}/float", {}),
        ]
    graph.nodes = [n._replace(inputs=tuple(f"{i}/float" if i in weights else i for i in n.inputs)) for n in graph.nodes]
    return write(graph, model)


@contextmanager
def silence() -> Iterator[None]:
    """Both tools warn of things that the parity check settles."""
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
