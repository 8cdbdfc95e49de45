"""A fitted detector as a single-file ONNX graph."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from falldl.common.errors import FalldlError, first_line
from falldl.graphs.batch import for_any_batch
from falldl.graphs.fusing import fused
from falldl.graphs.graph import OPSET, Unsupported
from falldl.graphs.plain import plain, write
from falldl.graphs.probing import count_macs
from falldl.graphs.reading import read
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
        macs = count_macs(traced, sample_windows(detector.spec, 2)) + detector.steps()
    metadata = Metadata(detector.spec, detector.trigger, detector.threshold, macs, provenance)
    onnx.helper.set_model_props(model, metadata.to_properties())
    return model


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
        if scores_alike(detector, model):
            return model
    model = trace(detector, sample_windows(detector.spec, 2), any_batch=True)
    if not scores_alike(detector, model):
        raise NotExportable("its trace scores otherwise, as when `forward` branches on values or mixes windows")
    return model


def scores_alike(detector: Detector, model: onnx.ModelProto) -> bool:
    windows = sample_windows(detector.spec, 5)
    try:
        session = open_session(model.SerializeToString())
        found = np.concatenate([session.run([OUTPUT], {INPUT: part})[0] for part in (windows[:1], windows[1:])])
    except Exception:  # ONNX Runtime's errors share no other base
        return False
    expected = detector.score(windows)
    return found.shape == expected.shape and np.allclose(
        found, expected, TOLERANCE, TOLERANCE * np.ptp(expected) + 1e-5
    )


def trace(detector: Detector, windows: np.ndarray, any_batch: bool = False) -> onnx.ModelProto:
    """The newer exporter, on `torch.export`, gives graphs that the compiler cannot use: see docs/devices.md."""
    try:
        return export(detector.cpu(), (torch.from_numpy(windows),), any_batch)
    except Exception as error:  # torch raises many kinds
        layer = first_untraceable(detector, torch.from_numpy(windows))
        raise NotExportable(f"{layer} cannot be traced ({first_line(error).partition('. ')[0].rstrip('.')})") from error


def export(module: nn.Module, inputs: tuple[Any, ...], any_batch: bool = False) -> onnx.ModelProto:
    with io.BytesIO() as content, silence(), torch.random.fork_rng(devices=[]), Traceable():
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
        return onnx.load_from_string(content.getvalue())


def first_untraceable(detector: Detector, windows: Tensor) -> str:
    """Trace each layer alone, in the order in which they finish, so that the innermost one is named."""
    calls: list[tuple[nn.Module, Any]] = []
    names = {part: name for name, part in detector.named_modules()}
    hooks = [part.register_forward_hook(lambda part, given, _: calls.append((part, given))) for part in names]
    with suppress(Exception):
        detector.score(windows.numpy())
    for hook in hooks:
        hook.remove()
    for part, given in calls:
        try:
            export(part, given) if given else None
        except Exception:
            return layer_name(names[part], part)
    return "the network"


def layer_name(path: str, module: nn.Module) -> str:
    inner = path.partition(".")[2]  # a detector holds its network as `net`
    return f"the layer {inner} ({type(module).__name__})" if inner else f"{type(module).__name__}.forward"


class Traceable(TorchFunctionMode):
    """Spells out an adaptive pool whose stretches differ in length, which the tracer refuses.

    Under any such mode, torch's attention layers also leave their fused path, which has no ONNX form.
    """

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (functional.adaptive_avg_pool1d, functional.adaptive_max_pool1d) and len(args) == 2:
            signal, length, count = args[0], int(args[0].shape[-1]), int(np.ravel(args[1])[0])
            pool = torch.mean if function is functional.adaptive_avg_pool1d else torch.amax
            if count == 1 or length % count:
                spans = ((i * length // count, -(-(i + 1) * length // count)) for i in range(count))
                parts = [pool(signal[..., start:stop] if count > 1 else signal, -1, True) for start, stop in spans]
                return torch.cat(parts, -1) if count > 1 else parts[0]
        return function(*args, **kwargs or {})


@contextmanager
def silence() -> Iterator[None]:
    """The tracer warns of things that the parity check settles."""
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
