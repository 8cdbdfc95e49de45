"""A fitted detector as a single-file ONNX graph."""

import io
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import numpy as np
import onnx
import torch
from torch import nn

from falldl.common.console import silence
from falldl.common.errors import FalldlError, first_line
from falldl.graphs.batch import for_any_batch
from falldl.graphs.fusing import fused
from falldl.graphs.graph import OPSET, Unsupported
from falldl.graphs.plain import plain, write
from falldl.graphs.probing import count_macs
from falldl.graphs.reading import read
from falldl.graphs.traceable import Traceable
from falldl.models.detector import Detector
from falldl.models.networks.network import Network
from falldl.models.stored import StoredNetwork
from falldl.runtime.model import INPUT, OUTPUT, Metadata, open_session
from falldl.runtime.provenance import Provenance
from falldl.signals.windows import WindowSpec

TOLERANCE = 1e-2  # rounding gives far less, and a branch that the trace has frozen far more


class NotExportable(FalldlError):
    def __init__(self, reason: str) -> None:
        super().__init__(f"This model has no ONNX form: {reason}. Use its run folder as the MODEL.")
        self.reason = reason


def is_network(detector: Detector) -> bool:
    return isinstance(detector, Network | StoredNetwork)


def to_onnx(detector: Detector, provenance: Provenance) -> onnx.ModelProto:
    if detector.not_exportable:
        raise NotExportable(detector.not_exportable)
    if isinstance(detector, StoredNetwork):
        model, macs = onnx.load_from_string(detector.graph.content), detector.graph.metadata.macs
    else:
        traced = trace(detector, sample_windows(detector.spec, 2), any_batch=not is_network(detector))
        model = checked(detector, traced) if is_network(detector) else traced
        macs = counted(detector, traced)
    metadata = Metadata(detector.spec, detector.trigger, detector.threshold, macs, provenance)
    onnx.helper.set_model_props(model, metadata.to_properties())
    return model


def counted(detector: Detector, for_two: onnx.ModelProto) -> int:
    try:
        return count_macs(for_two, sample_windows(detector.spec, 2)) + detector.steps()
    except Exception as error:  # ONNX Runtime's errors share no other base
        raise NotExportable(f"ONNX Runtime cannot run its graph ({first_line(error)})") from error


def macs_of(detector: Detector) -> int | None:
    """None for a model without a graph."""
    windows = sample_windows(detector.spec, 2)
    with suppress(NotExportable):
        return None if detector.not_exportable else counted(detector, trace(detector, windows))
    return None


def sample_windows(spec: WindowSpec, count: int) -> np.ndarray:
    """Noise about a posture, from calm to violent."""
    rng = np.random.default_rng(count)
    noise = rng.normal(size=(count, *spec.shape)) * np.geomspace(0.1, 2, count)[:, None, None]
    return (noise + rng.normal(0, 0.6, (count, spec.shape[0], 1))).astype(np.float32)


def in_plain_form(detector: Detector, for_two: onnx.ModelProto) -> onnx.ModelProto:
    """Traced with fixed sizes, a graph has no arithmetic on shapes. A second trace shows which sizes are the batch."""
    for_three = trace(detector, sample_windows(detector.spec, 3))
    return plain(write(for_any_batch(fused(read(for_two, 2)), fused(read(for_three, 3))), for_two))


def checked(detector: Detector, for_two: onnx.ModelProto) -> onnx.ModelProto:
    """Give a network's plain form, or else the tracer's own, whichever first scores other windows as torch does."""
    with suppress(Unsupported):
        model = in_plain_form(detector, for_two)
        if scores_alike(detector, model.SerializeToString()):
            return model
    model = trace(detector, sample_windows(detector.spec, 2), any_batch=True)
    if not scores_alike(detector, model.SerializeToString()):
        raise NotExportable("its trace scores otherwise, as when `forward` branches on values or mixes windows")
    return model


def scores_alike(detector: Detector, content: bytes) -> bool:
    windows = sample_windows(detector.spec, 5)
    try:
        session = open_session(content)
        found = np.concatenate([session.run([OUTPUT], {INPUT: part})[0] for part in (windows[:1], windows[1:])])
    except Exception:  # ONNX Runtime's errors share no other base
        return False
    expected = detector.score(windows)
    return found.shape == expected.shape and np.allclose(
        found, expected, TOLERANCE, TOLERANCE * np.ptp(expected) + 1e-5
    )


def trace(detector: Detector, windows: np.ndarray, any_batch: bool = False) -> onnx.ModelProto:
    """The newer exporter, on `torch.export`, gives graphs that the compiler cannot use: see docs/kernels.md."""
    try:
        return export(detector.cpu(), (torch.from_numpy(windows),), any_batch)
    except Exception as error:  # torch raises many kinds
        layer = innermost(detector, is_untraceable)
        raise NotExportable(f"{layer} cannot be traced ({first_line(error).partition('. ')[0].rstrip('.')})") from error


def export(module: nn.Module, inputs: tuple[Any, ...], any_batch: bool = False) -> onnx.ModelProto:
    unlogged = patch.object(torch._C, "_jit_onnx_log")  # which prints a graph that fails, among the results
    with io.BytesIO() as content, silence(), unlogged, torch.random.fork_rng(devices=[]), Traceable():
        modes = {layer: layer.training for layer in module.modules()}  # which the tracer would all set alike
        torch.onnx.export(
            module,
            inputs,
            content,  # type: ignore[arg-type]
            dynamo=False,
            external_data=False,
            opset_version=OPSET,
            input_names=[INPUT],
            output_names=[OUTPUT],
            dynamic_axes={INPUT: {0: "batch"}, OUTPUT: {0: "batch"}} if any_batch else None,
        )
        for layer, was_training in modes.items():
            layer.training = was_training
        return onnx.load_from_string(content.getvalue())


def is_untraceable(layer: nn.Module, inputs: tuple[Any, ...]) -> bool:
    try:
        export(layer, inputs)
    except Exception:  # torch raises many kinds
        return True
    return False


def innermost(detector: Detector, is_meant: Callable[[nn.Module, tuple[Any, ...]], bool]) -> str:
    """Name the first layer to finish of which `is_meant` holds, given its inputs."""
    calls: list[tuple[nn.Module, Any]] = []
    paths = {layer: path.partition(".")[2] for path, layer in detector.named_modules()}  # below its `net`
    hooks = [layer.register_forward_hook(lambda layer, given, _: calls.append((layer, given))) for layer in paths]
    with suppress(Exception):
        detector.score(sample_windows(detector.spec, 2))
    for hook in hooks:
        hook.remove()
    layer = next((layer for layer, given in calls if given and is_meant(layer, given)), detector)
    return f"the layer {paths[layer]} ({type(layer).__name__})" if paths[layer] else f"{type(layer).__name__}.forward"
