"""A residual network (He et al. 2016), in one dimension as Wang, Yan and Oates (2017) have it."""

from itertools import pairwise
from typing import ClassVar, Literal

import torch
from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Count, Head, Size, convolution, stem


class Block(nn.Module):
    def __init__(self, channels: int, filters: int, kernel: int) -> None:
        super().__init__()
        self.path = convolution(channels, filters, kernel, stride=2) + convolution(filters, filters, kernel)[:-1]
        self.shortcut = convolution(channels, filters, 1, stride=2)[:-1]

    def forward(self, sequence: Tensor) -> Tensor:
        return torch.relu(self.path(sequence) + self.shortcut(sequence))


class ResNet(nn.Sequential):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [8, 12, 16], "model.blocks": [1, 2, 3]}

    def __init__(
        self,
        channels: int,
        samples: int,
        width: Size = 16,
        blocks: Count = 2,
        kernel: Literal[3, 5, 7] = 5,
        steps: Size = 64,
        dropout: Fraction = 0.1,
    ) -> None:
        widths = [width + width // 2 * block for block in range(blocks)]
        residual = (Block(before, after, kernel) for before, after in pairwise([width, *widths]))
        super().__init__(stem(channels, samples, width, steps), *residual, Head(widths[-1], dropout))
