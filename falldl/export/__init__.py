"""ONNX, int8, C, and what each costs."""
