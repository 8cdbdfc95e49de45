"""int8 for a graph that falldl cannot read, by ONNX Runtime's own quantiser."""

import tempfile
from pathlib import Path

import numpy as np
import onnx

from falldl.common.console import silence
from falldl.runtime.model import INPUT, load_onnxruntime


def by_onnx_runtime(model: onnx.ModelProto, windows: np.ndarray) -> onnx.ModelProto:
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
            reduce_range=True,
            extra_options={"OpTypesToExcludeOutputQuantization": ["Gemm"]},
        )
        quantised = onnx.load(target)
    onnx.helper.set_model_props(quantised, {entry.key: entry.value for entry in model.metadata_props})
    return quantised
