"""A compiler from int8 ONNX graphs to C99. It imports no torch."""
