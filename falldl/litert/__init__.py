"""LiteRT (TensorFlow Lite) files, written from the int8 ONNX graph without TensorFlow."""
