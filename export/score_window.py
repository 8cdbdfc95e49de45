"""Score the highest peak of a recording with nothing but ONNX Runtime and NumPy.

    python score_window.py model.int8.onnx samples.csv

The CSV has a header line, then x,y,z in g at the model's own rate.
"""

import json
import os
import sys

# ONNX Runtime reports its use to Microsoft unless this is set before it loads. Windows needs the call below.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import numpy as np
import onnxruntime

if os.environ["ORT_DISABLE_TELEMETRY"] != "0":
    onnxruntime.disable_telemetry_events()

session = onnxruntime.InferenceSession(sys.argv[1])
metadata = session.get_modelmeta().custom_metadata_map
spec, threshold = json.loads(metadata["falldl.window"]), float(metadata["falldl.threshold"])

samples = np.loadtxt(sys.argv[2], delimiter=",", skiprows=1, dtype=np.float32)
magnitude = np.linalg.norm(samples, axis=1, keepdims=True)
if metadata["falldl.format_version"] != "1":
    sys.exit("This example is for three axes around a peak. For other models, see vectors/README.txt in the export.")
rows = magnitude.argmax() + np.arange(spec["samples"]) - spec["samples"] // 2
window = (samples if spec["channels"] == "xyz" else magnitude).take(rows, axis=0, mode="clip").T

score = session.run(["score"], {"window": window[None]})[0].item()
print("fall" if score >= threshold else "no fall", f"(score {score:.3f}, read at {spec['rate_hz']:g} Hz)")
