"""What the networks of the zoo share. Each first brings a window of any rate down to a few dozen steps."""

from typing import Annotated

from pydantic import Field
from torch import Tensor, nn

Size = Annotated[int, Field(ge=1, le=512)]
Count = Annotated[int, Field(ge=1, le=8)]
DEFAULTS = {"lr": 1e-2}
DROPOUT = {"model.dropout": {"low": 0.0, "high": 0.4}}


def stride_for(samples: int, steps: int) -> int:
    return max(1, round(samples / steps))


def convolution(channels: int, filters: int, kernel: int, stride: int = 1, groups: int = 1) -> nn.Sequential:
    """With batch normalisation and a ReLU."""
    layer = nn.Conv1d(channels, filters, kernel, stride, padding=kernel // 2, groups=groups, bias=False)
    return nn.Sequential(layer, nn.BatchNorm1d(filters), nn.ReLU())


def stem(channels: int, samples: int, filters: int, steps: int) -> nn.Sequential:
    stride = stride_for(samples, steps)
    return convolution(channels, filters, 2 * stride + 1, stride)


class Frames(nn.Module):
    """Cuts (n, channels, samples) into about `steps` frames, each a vector of its samples: (n, count, size)."""

    def __init__(self, channels: int, samples: int, steps: int) -> None:
        super().__init__()
        self.length = stride_for(samples, steps)
        self.count, self.size = samples // self.length, channels * self.length
        self.start = samples % self.length // 2

    def forward(self, windows: Tensor) -> Tensor:
        whole = windows[:, :, self.start : self.start + self.count * self.length]
        return whole.transpose(1, 2).reshape(-1, self.count, self.size)


class Head(nn.Module):
    """A logit from each feature's maximum over time: a fall is short, and a mean or the last step would dilute it."""

    def __init__(self, features: int, dropout: float, time_axis: int = 2) -> None:
        super().__init__()
        self.time_axis, self.dropout, self.dense = time_axis, nn.Dropout(dropout), nn.Linear(features, 1)

    def forward(self, sequence: Tensor) -> Tensor:
        return self.dense(self.dropout(sequence.amax(self.time_axis)))
