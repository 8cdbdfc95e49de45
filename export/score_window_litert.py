"""Score the highest peak of a recording with nothing but LiteRT and NumPy.

    python score_window_litert.py model.tflite samples.csv

The CSV has a header line, then x,y,z in g at the model's own rate.
"""

import json
import sys
from pathlib import Path

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from ai_edge_litert.schema_py_generated import ModelT

content = Path(sys.argv[1]).read_bytes()
model = ModelT.InitFromPackedBuf(content)
metadata = {entry.name.decode(): json.loads(bytes(model.buffers[entry.buffer].data)) for entry in model.metadata}
spec, threshold = metadata["falldl.window"], metadata["falldl.threshold"]
if metadata["falldl.format_version"] != 1:
    sys.exit("This example is for three axes around a peak. For other models, see vectors/README.txt in the export.")

# The peak of the magnitude is the middle sample. Past either end of the recording, its edge repeats.
samples = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1, dtype=np.float32)
magnitude = np.linalg.norm(samples, axis=1, keepdims=True)
rows = magnitude.argmax() + np.arange(spec["samples"]) - spec["samples"] // 2
window = (samples if spec["channels"] == "xyz" else magnitude).take(rows, axis=0, mode="clip")

# The model takes channel after channel: every x, then every y, then every z.
run, window = Interpreter(model_content=content).get_signature_runner(), window.T[None].copy()
scale, zero = run.get_input_details()["window"]["quantization"]
if scale:  # exported with --integer
    codes = np.clip(np.rint(window / scale) + zero, -128, 127).astype(np.int8)
    score = (run(window=codes)["score"].item() + 128) / 256
else:
    score = run(window=window)["score"].item()
print("fall" if score >= threshold else "no fall", f"(score {score:.3f}, read at {spec['rate_hz']:g} Hz)")
