"""InceptionTime (Ismail Fawaz et al. 2020): kernels of three lengths and a pool, side by side. One small member."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Count, Head, Size, convolution, stem


class Module(nn.Module):
    def __init__(self, channels: int, width: int) -> None:
        super().__init__()
        self.bottleneck = nn.Conv1d(channels, width, 1, bias=False)
        self.branches = nn.ModuleList(convolution(width, width, kernel) for kernel in (5, 9, 17))
        self.pooled = nn.Sequential(nn.MaxPool1d(3, 1, 1), *convolution(channels, width, 1))

    def forward(self, sequence: Tensor) -> Tensor:
        narrow = self.bottleneck(sequence)
        return torch.cat([*(branch(narrow) for branch in self.branches), self.pooled(sequence)], 1)


class Inception(nn.Sequential):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [4, 8, 12], "model.blocks": [1, 2, 3]}

    def __init__(
        self, channels: int, samples: int, width: Size = 8, blocks: Count = 2, steps: Size = 42, dropout: Fraction = 0.1
    ) -> None:
        modules = (Module((4 if block else 2) * width, width) for block in range(blocks))
        super().__init__(stem(channels, samples, 2 * width, steps), *modules, Head(4 * width, dropout))
