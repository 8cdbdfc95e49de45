"""ONNX graphs: tracing a model, reading its graph, rewriting and quantising it. Only `tracing` needs torch."""
