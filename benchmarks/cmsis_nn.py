"""falldl's C against CMSIS-NN on the same int8 graph: python benchmarks/cmsis_nn.py CMSIS_NN_FOLDER [MODEL...]

Without a MODEL it takes the zoo's networks, untrained, since instructions hardly depend on weights. CMSIS-NN is given
its best for each call: the fastest of its functions, of both orientations, of -O2 and -Ofast, and of a padded input.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import onnx
import torch
from cmsis_program import Peer

import falldl
from falldl.common.console import print_table, track
from falldl.export.folder import load_exported
from falldl.firmware.cost import Cost
from falldl.firmware.sources import check_windows, simulated_windows
from falldl.firmware.targets import TARGETS
from falldl.graphs.graph import Unsupported
from falldl.graphs.quantising import quantise
from falldl.graphs.reading import read
from falldl.graphs.tracing import to_onnx
from falldl.models.registry import MODELS, build
from falldl.runtime.model import ExportedModel
from falldl.runtime.provenance import Provenance

NETWORKS = ("cnn4", "lstm", "gru", "cnn_lstm", "tcn", "resnet", "inception", "separable", "transformer")
WINDOWS = (falldl.WindowSpec(2.5, 25), falldl.WindowSpec(1, 200))
CORES, LEVELS = ("cortex-m4", "cortex-m55"), ("-O2", "-Ofast")
FAMILIES = ("Convolution", "NNSupport", "BasicMath", "Pooling", "LSTM", "Activation", "Concatenation", "Transpose")


def untrained(name, spec):
    torch.manual_seed(0)
    network, windows = build({"name": name}, spec), simulated_windows(spec, subjects=1)
    for layer in network.modules():
        layer.momentum = 1.0  # so that one pass shows the norms the signal's scale
    network.train()(torch.from_numpy(windows))
    graph = quantise(to_onnx(network.eval(), Provenance()), windows)
    return ExportedModel(graph.SerializeToString(), f"{name}, {spec.shape[1]} samples")


def built(source, core, level, work):
    """Compile the library's integer functions once."""
    folder = work / f"{core}{level}"
    if not folder.exists():
        folder.mkdir(parents=True)
        files = [file for family in FAMILIES for file in (source / "Source" / f"{family}Functions").glob("*.c")]
        wanted = [str(file) for file in files if not any(kind in file.name for kind in ("_f16", "_f32", "_s4"))]
        TARGETS[core].gcc(folder, level, f"-I{source / 'Include'}", "-c", *wanted)
    return folder


def peer_instructions(model, source, core, work):
    graph, window, calls = read(onnx.load_from_string(model.content)), check_windows(model)[1:2], {}
    for spare in (0, 1):
        text = Peer(graph, window, spare).text
        for level in LEVELS:
            folder = built(source, core, level, work)
            (folder / "main.c").write_text(text)
            objects = [file.name for file in folder.glob("*.o")]
            found = TARGETS[core].run(folder, ["main.c", *objects], [level, f"-I{source / 'Include'}"])
            gap = abs(np.uint32(found.pop("score")[0]).view(np.float32) - model.score(window)[0])
            if not gap < 0.1 * np.ptp(model.score(check_windows(model))):
                raise SystemExit(f"CMSIS-NN's score for {model.name} is off by {gap:.3g}")
            calls = {name: min(*counts, calls.get(name, np.inf)) for name, counts in found.items()}
    return sum(calls.values())


def measure(model, source, work):
    row = {"": model.name, "MACs": model.metadata.macs}
    for core in CORES:
        ours, short = Cost.measure(model, core).report(), core.removeprefix("cortex-").upper()
        if not ours["passed"]:
            raise SystemExit(f"{model.name} failed its checks on {core}")
        try:
            theirs = peer_instructions(model, source, core, work)
        except Unsupported:
            theirs = None
        row[f"{short}, a MAC"] = f"{ours['instructions_per_mac']:.2f}"
        row[f"{short}, CMSIS-NN's"] = theirs and f"{theirs / model.metadata.macs:.2f}"
        row[f"{short}, ratio"] = theirs and f"{ours['instructions'] / theirs:.2f}"
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="a checkout of CMSIS-NN")
    parser.add_argument("models", nargs="*", default=NETWORKS, help="runs, exported models, or networks' names")
    parser.add_argument("--build", type=Path, help="keep the compiled library here")
    args = parser.parse_args()
    models = [
        model
        for name in args.models
        for model in ([untrained(name, spec) for spec in WINDOWS] if name in MODELS else [load_exported(name)])
    ]
    with tempfile.TemporaryDirectory() as temporary:
        work = (args.build or Path(temporary)).absolute()
        print_table([measure(model, args.source.absolute(), work) for model in track(models, "Models", len(models))])
