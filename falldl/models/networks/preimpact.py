"""A small network for the moments before an impact. Like `portable`, it does not care how the sensor is mounted."""

from itertools import pairwise
from typing import ClassVar

import torch
from torch import Tensor, nn

from falldl.common.errors import FalldlError
from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Size, convolution
from falldl.models.networks.portable import EPSILON, GYRO_SCALE, cross, direction, dot

LEAST_LEAN = 0.01  # squared; a direction that is less marked fades out


def across(vector: Tensor, up: Tensor) -> Tensor:
    level = vector - dot(vector, up) * up
    return level / torch.sqrt(dot(level, level) + LEAST_LEAN)


def size_across(power: Tensor, along: Tensor) -> Tensor:
    return torch.sqrt((power - along * along).clamp(min=EPSILON))


class LeaningFrame(nn.Module):
    """Measures along the body's own directions: up at the window's start, and where it leans and tips at its end."""

    def __init__(self, channels: int, samples: int) -> None:
        super().__init__()
        if channels not in (3, 6):
            raise FalldlError("The preimpact network needs three axes of each sensor. Set data.channels: xyz.")
        self.has_gyro, self.channels = channels == 6, 10 if channels == 6 else 6
        self.upright, self.now, self.tipping = (max(1, samples // parts) for parts in (4, 12, 5))

    def forward(self, windows: Tensor) -> Tensor:
        force = windows[:, :3]
        up, now = direction(force[:, :, : self.upright]), direction(force[:, :, -self.now :])
        power, along = dot(force, force), dot(force, up)
        size = torch.sqrt(power + EPSILON)
        parts = [size - 1, along - 1, size_across(power, along), along / (size + 0.1)]
        parts += [dot(force, now), dot(force, across(now, up))]
        if self.has_gyro:
            turn = GYRO_SCALE * windows[:, 3:]
            twist, axis = dot(turn, up), across(windows[:, 3:, -self.tipping :].mean(2, keepdim=True), up)
            parts += [size_across(dot(turn, turn), twist), twist.abs(), dot(turn, axis), dot(force, cross(up, axis))]
        return torch.cat(parts, 1)


class PreImpact(nn.Sequential):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [8, 12, 16]}

    def __init__(self, channels: int, samples: int, width: Size = 16, dropout: Fraction = 0.1) -> None:
        frame, widths = LeaningFrame(channels, samples), [width, 3 * width // 2, 2 * width, 3 * width]
        layers = [convolution(before, after, 5, stride=2) for before, after in pairwise([frame.channels, *widths])]
        steps = -(-samples // 2 ** len(layers))
        super().__init__(frame, *layers, nn.Flatten(), nn.Dropout(dropout), nn.Linear(widths[-1] * steps, 1))
