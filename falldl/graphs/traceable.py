"""Layers and functions that torch's tracer cannot write, spelt with those that it can."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

ADAPTIVE: dict[Any, Any] = {functional.adaptive_avg_pool1d: torch.mean, functional.adaptive_max_pool1d: torch.amax}


class Traceable(TorchFunctionMode):
    """Spells out what the tracer refuses, or writes in a form that ONNX Runtime does.

    Under any such mode, torch's attention layers also leave their fused path, which has no ONNX form.
    """

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in SPELT_OTHERWISE:
            return SPELT_OTHERWISE[function](*args, **kwargs or {})
        if function in ADAPTIVE and len(args) == 2:
            return adaptive_pool(function, *args)
        if function in (functional.conv1d, functional.conv2d) and len(args) == 7 and isinstance(args[4], str):
            return with_margins(function, *args)
        return function(*args, **kwargs or {})


def adaptive_pool(function: Any, signal: Tensor, size: Any) -> Tensor:
    length, count = int(signal.shape[-1]), int(np.ravel(size)[0])
    if count == 1:
        return ADAPTIVE[function](signal, -1, True)
    if length % count == 0:
        return function(signal, size)
    spans = ((index * length // count, -(-(index + 1) * length // count)) for index in range(count))
    return torch.cat([ADAPTIVE[function](signal[..., start:stop], -1, True) for start, stop in spans], -1)


def with_margins(function: Any, signal: Tensor, weight: Tensor, *options: Any) -> Tensor:
    """Write the padding "same" in numbers."""
    bias, stride, padding, dilation, groups = options
    reaches = (np.array([int(taps) for taps in weight.shape[2:]]) - 1) * dilation * (padding == "same")
    if (reaches % 2).any():
        signal = functional.pad(signal, [side for reach in reaches[::-1].tolist() for side in (0, reach % 2)])
    return function(signal, weight, bias, stride, (reaches // 2).tolist(), dilation, groups)


def differences(signal: Tensor, n: int = 1, dim: int = -1, prepend: Any = None, append: Any = None) -> Tensor:
    signal = torch.cat([part for part in (prepend, signal, append) if part is not None], dim)
    for _ in range(n):
        steps = int(signal.shape[dim]) - 1
        signal = signal.narrow(dim, 1, steps) - signal.narrow(dim, 0, steps)
    return signal


def rms_norm(signal: Tensor, shape: Any, weight: Tensor | None = None, eps: float | None = None) -> Tensor:
    power = signal.square().mean(tuple(range(-len(shape), 0)), keepdim=True)
    scaled = signal / torch.sqrt(power + (torch.finfo(signal.dtype).eps if eps is None else eps))
    return scaled if weight is None else scaled * weight


SPELT_OTHERWISE: dict[Any, Callable[..., Tensor]] = {
    getattr(Tensor.mT, "__get__"): lambda tensor: tensor.transpose(-2, -1),  # noqa: B009  mypy takes it for a tensor
    functional.rms_norm: rms_norm,
}
SPELT_OTHERWISE |= dict.fromkeys((Tensor.swapaxes, Tensor.swapdims, torch.swapaxes, torch.swapdims), torch.transpose)
SPELT_OTHERWISE |= dict.fromkeys((Tensor.diff, torch.diff), differences)
