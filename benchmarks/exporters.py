"""Would `torch.export` give the compiler the same graphs as the tracer? python benchmarks/exporters.py

It needs the package onnxscript.
"""

import time
from unittest.mock import patch

import torch

import falldl
from falldl.common.console import print_table, silence
from falldl.firmware.compiler import compile_graph
from falldl.graphs import tracing
from falldl.graphs.graph import Unsupported
from falldl.graphs.quantising import quantise
from falldl.models.registry import build
from falldl.runtime.model import INPUT, OUTPUT
from falldl.runtime.provenance import Provenance

NETWORKS = ("cnn4", "portable", "lstm", "gru", "tcn", "transformer")
SPEC = falldl.WindowSpec(2.5, 25)


def by_torch_export(module, inputs, any_batch=False):
    with silence():
        names = {"input_names": [INPUT], "output_names": [OUTPUT]}
        return torch.onnx.export(module.eval(), inputs, dynamo=True, verbose=False, **names).model_proto


def converted(network):
    """Give the seconds to a float graph, and its operators, or what stopped it on the way to C."""
    began = time.perf_counter()
    try:
        graph = tracing.to_onnx(network, Provenance())
        seconds = time.perf_counter() - began
        compile_graph(quantise(graph, tracing.sample_windows(SPEC, 8)))
    except (Unsupported, falldl.FalldlError) as error:
        return time.perf_counter() - began, f"refused: {str(error)[:70]}"
    return seconds, [node.op_type for node in graph.graph.node]


rows = []
for name in ("cnn2", *NETWORKS):  # the first pays for the imports
    network = build({"name": name}, SPEC).eval()
    traced_s, traced = converted(network)
    with patch.object(tracing, "export", by_torch_export):
        exported_s, exported = converted(network)
    outcome = exported if isinstance(exported, str) else f"{len(exported)} nodes for {len(traced)}"
    rows.append(
        {
            "network": name,
            "times as long": exported_s / traced_s,
            "graph": "the same" if exported == traced else outcome,
        }
    )
print_table(rows[1:])
