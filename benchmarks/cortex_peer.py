"""falldl's C against emx-onnx-cgen's on a Cortex-M4: python benchmarks/cortex_peer.py EXPORT_FOLDER

Needs: pip install emx-onnx-cgen==1.4.0
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import onnx

import falldl
from falldl.firmware.cost import Cost
from falldl.firmware.program import array_definition
from falldl.firmware.sources import check_windows
from falldl.firmware.targets import TARGETS

MAIN = """
#include <string.h>
#include "board.h"
#include "peer.c"
%s
int main(void) {
    float score[1];
    uint32_t bits;
    board_start_counting();
    model((const void *)input, score);
    board_report("instructions", board_instructions());
    memcpy(&bits, score, 4);
    board_report("score", bits);
    return 0;
}
"""


def peer_instructions(path):
    model, graph = falldl.load_model(path), onnx.load(path)
    window = check_windows(model)[1:2]
    for value in (*graph.graph.input, *graph.graph.output):
        value.type.tensor_type.shape.dim[0].dim_value = 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        onnx.save(onnx.shape_inference.infer_shapes(graph), folder / "model.onnx")
        command = ["emx-onnx-cgen", "compile", "model.onnx", "peer.c", "--large-weight-threshold", "0"]
        command += ["--large-temp-threshold", "0"]  # the board has no heap
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        (folder / "main.c").write_text(MAIN % array_definition("input", window))
        found = TARGETS["cortex-m4"].run(folder, ["main.c"], ["-O2"])
    assert abs(np.uint32(found["score"][0]).view(np.float32) - model.score(window)[0]) < 0.05
    return found["instructions"][0]


export = Path(sys.argv[1])
int8 = falldl.load_model(export / "model.int8.onnx")
counts = {
    "falldl, tuned": Cost.measure(int8, "cortex-m4").report()["instructions"],
    "falldl, portable C": Cost.measure(int8, "cortex-m4", flags=["-DFALLDL_PORTABLE"]).report()["instructions"],
    "emx-onnx-cgen, same int8 graph": peer_instructions(export / "model.int8.onnx"),
    "emx-onnx-cgen, fp32 graph": peer_instructions(export / "model.onnx"),
}
for name, count in counts.items():
    per_mac, ratio = count / int8.metadata.macs, count / counts["falldl, tuned"]
    print(f"{name}: {count:,} instructions, {per_mac:.2f} per MAC, {ratio:.1f} times ours")
