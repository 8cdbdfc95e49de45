"""Features of (n, channels, length) windows, a row per window.

They are written against the array API, so the same lines run on NumPy arrays and trace into an ONNX graph.
"""
