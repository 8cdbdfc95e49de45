from functools import cache
from pathlib import Path
from unittest.mock import patch

from falldl.export.conversion import convert
from falldl.firmware.sources import simulated_windows
from falldl.graphs.graph import Unsupported
from falldl.graphs.quantising import quantise
from falldl.graphs.tracing import to_onnx
from falldl.models.networks.portable import BodyFrame
from falldl.runtime.model import ExportedModel
from falldl.runtime.provenance import Provenance

AUTOENCODER = {"model": "autoencoder", "data__half_width_s": 2.5}
NETWORKS = {
    "cnn4": {},
    "cnn2": {"model": "cnn2", "data__channels": "smv"},
    "portable": {"model": "portable", "data__half_width_s": 2.5},
    "autoencoder": AUTOENCODER,
    "twelve": AUTOENCODER | {"model__features": "twelve", "model__hidden": 30, "trainer__max_epochs": 2},
    "posture": AUTOENCODER | {"model__features": "posture", "trainer__max_epochs": 2},
    "raw": {"model": "autoencoder", "model__features": "raw", "trainer__max_epochs": 2},
}
OLD_FILES = sorted(
    path
    for name in ("model.int8.onnx", "personal.onnx")
    for path in (Path(__file__).parents[1] / "fixtures").glob(f"*/export/{name}")
)


@cache
def forms(fitted, name):
    """A fitted network, its ONNX forms, and windows for them."""
    run = fitted(**NETWORKS[name])
    return run.detector, convert(run, run.fold()), simulated_windows(run.detector.spec, subjects=3)


def in_old_form(detector, windows):
    """A network in int8 as 0.2.0 wrote it: straight from torch's tracer and ONNX Runtime's quantiser."""

    def as_in_training(front, windows):
        with patch("torch.jit.is_tracing", lambda: False):
            return front.forward(windows)

    with patch.object(BodyFrame, "in_few_nodes", as_in_training):
        return ExportedModel(quantise(as_traced(detector), windows).SerializeToString())


def as_traced(detector, model=None):
    with patch("falldl.graphs.tracing.in_plain_form", side_effect=Unsupported):
        return to_onnx(detector, Provenance(model=model))
