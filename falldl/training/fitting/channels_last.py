"""One-dimensional layers, run as channels-last 2-D ones of height 1. On a CPU a step is about 1.5 times as fast.

The sums are rounded in another order, so a seed gives other weights than without it. A sweep's trials take it, since
their weights are not kept.
"""

from collections.abc import Callable
from typing import Any

from pytorch_lightning import Callback, Trainer
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from falldl.models.networks.network import Classifier


def as_image(signal: Tensor) -> Tensor:
    return signal.mT.contiguous().unsqueeze(1).permute(0, 3, 1, 2)


def with_height(size: Any, height: int) -> Any:
    return size if isinstance(size, str) else (height, size if isinstance(size, int) else size[0])


def conv1d(
    signal: Tensor,
    weight: Tensor,
    bias: Any = None,
    stride: Any = 1,
    padding: Any = 0,
    dilation: Any = 1,
    groups: int = 1,
) -> Tensor:
    steps = with_height(stride, 1), with_height(padding, 0), with_height(dilation, 1)
    return functional.conv2d(as_image(signal), weight.unsqueeze(2), bias, *steps, groups).squeeze(2)


def max_pool1d(
    signal: Tensor, kernel_size: Any, stride: Any = None, padding: Any = 0, dilation: Any = 1, *rest: Any, **more: Any
) -> Tensor:
    steps = with_height(stride or kernel_size, 1), with_height(padding, 0), with_height(dilation, 1)
    return functional.max_pool2d(as_image(signal), with_height(kernel_size, 1), *steps, *rest, **more).squeeze(2)


def batch_norm(signal: Tensor, *statistics: Any, **options: Any) -> Tensor:
    return functional.batch_norm(as_image(signal), *statistics, **options).squeeze(2)


IN_PLACE_OF: dict[Callable[..., Any], Callable[..., Any]] = {
    functional.conv1d: conv1d,
    functional.max_pool1d: max_pool1d,
    functional.batch_norm: batch_norm,
}


class AsImages(TorchFunctionMode):
    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in IN_PLACE_OF and args and args[0].ndim == 3:
            function = IN_PLACE_OF[function]
        elif function is Tensor.view:  # which needs the usual layout
            args = (args[0].contiguous(), *args[1:])
        return function(*args, **kwargs or {})


class ChannelsLast(Callback):
    def on_fit_start(self, trainer: Trainer, network: Any) -> None:
        if isinstance(network, Classifier):
            usual = network.net.forward

            def forward(windows: Tensor) -> Tensor:
                with AsImages():
                    return usual(windows)

            network.net.forward = forward
