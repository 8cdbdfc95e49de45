"""A small network that does not care how the sensor is mounted."""

from typing import ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from falldl.common.errors import FalldlError
from falldl.common.settings import Fraction
from falldl.models.detector import SearchSpace
from falldl.models.networks.network import Classifier

EPSILON = 1e-4
REFERENCE_S = 1.0
GYRO_SCALE = 0.5  # so that its channels share int8's range with those in g


def dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(1, keepdim=True)


def cross(a: Tensor, b: Tensor) -> Tensor:
    return a[:, [1, 2, 0]] * b[:, [2, 0, 1]] - a[:, [2, 0, 1]] * b[:, [1, 2, 0]]


def direction(stretch: Tensor) -> Tensor:
    mean = stretch.mean(2, keepdim=True)
    return mean / torch.sqrt(dot(mean, mean) + EPSILON)


class BodyFrame(nn.Module):
    """Re-expresses three axes by lengths and dot products alone, which no rotation changes.

    The references are the directions of gravity before the fall and after it.
    """

    channels = 6

    def __init__(self, reference: int) -> None:
        super().__init__()
        self.reference = reference  # samples at either end

    def forward(self, windows: Tensor) -> Tensor:
        if torch.jit.is_tracing():
            return self.in_few_nodes(windows)
        before, after = direction(windows[:, :, : self.reference]), direction(windows[:, :, -self.reference :])
        power = dot(windows, windows)
        magnitude = torch.sqrt(power + EPSILON)
        along_before, along_after = dot(windows, before), dot(windows, after)
        across = torch.sqrt(torch.relu(power - along_before * along_before) + EPSILON)
        tilt = along_before / (magnitude + 0.1)
        turn = dot(before, after) + 0 * magnitude  # repeated along the window
        return torch.cat([magnitude - 1, along_before, along_after, across, tilt, turn], 1)

    def in_few_nodes(self, windows: Tensor) -> Tensor:
        """Give the same channels by matrix products, for export: a runtime spends more on a node than on its work."""
        length = int(windows.shape[2])
        ends = np.zeros((length, 2), np.float32)
        ends[: self.reference, 0] = ends[-self.reference :, 1] = 1 / self.reference
        means = (windows @ torch.from_numpy(ends)).transpose(1, 2)
        # Written as an RMS norm, which ONNX Runtime fuses.
        directions = means / torch.sqrt((means**2).mean(-1, keepdim=True) + EPSILON / 3) * torch.full([3], 3**-0.5)
        before, after = directions[:, :1], directions[:, 1:]
        power = dot(windows, windows) + EPSILON
        magnitude, along_before = torch.sqrt(power), before @ windows
        across = torch.sqrt((power - along_before * along_before).clamp(min=EPSILON))
        tilt = along_before / (magnitude + 0.1)
        turn = (before * after) @ torch.ones(3, length)
        return torch.cat([magnitude - 1, along_before, after @ windows, across, tilt, turn], 1)


class TurningBodyFrame(BodyFrame):
    """Adds a gyroscope's size, and its parts about both directions of gravity and about the axis of the turn."""

    channels = 10

    def forward(self, windows: Tensor) -> Tensor:
        force, turn = windows[:, :3], GYRO_SCALE * windows[:, 3:]
        before, after = direction(force[:, :, : self.reference]), direction(force[:, :, -self.reference :])
        parts = [dot(turn, axis) for axis in (before, after, cross(before, after))]
        return torch.cat([super().forward(force), torch.sqrt(dot(turn, turn) + EPSILON), *parts], 1)


class PortableNet(nn.Sequential):
    def __init__(self, length: int, front: BodyFrame, widths: list[int], kernel: int, dropout: float) -> None:
        super().__init__(front)
        channels = front.channels
        for filters in widths:
            convolution = nn.Conv1d(channels, filters, kernel, stride=2, padding=kernel // 2, bias=False)
            self.extend([convolution, nn.BatchNorm1d(filters), nn.ReLU()])
            channels, length = filters, (length - kernel % 2) // 2 + 1
        self.extend([nn.Flatten(), nn.Dropout(dropout), nn.Linear(channels * length, 1)])


class Portable(Classifier):
    class Settings(Classifier.Settings):
        width: int = Field(12, ge=1, le=128)
        kernel: int = Field(5, ge=1, le=31)
        dropout: Fraction = 0.1

    search_space: ClassVar[SearchSpace] = Classifier.search_space | {
        "model.dropout": {"low": 0.0, "high": 0.4},
        "model.width": [6, 8, 12],
        "model.kernel": [3, 5],
        "data.rate_hz": [20.0, 25.0, 50.0],
    }

    def build(self) -> nn.Module:
        s, spec = self.settings, self.spec
        if spec.channels != "xyz":
            raise FalldlError("The portable network needs three axes. Set data.channels: xyz.")
        reference = max(1, min(round(REFERENCE_S * spec.rate_hz), spec.shape[1] // 4))
        front = (TurningBodyFrame if spec.has_gyro else BodyFrame)(reference)
        widths = [s.width, s.width * 4 // 3, s.width * 2, s.width * 8 // 3]
        return PortableNet(spec.shape[1], front, widths, s.kernel, s.dropout)
