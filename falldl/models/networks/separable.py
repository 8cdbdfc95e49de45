"""Depthwise separable convolutions, as in MobileNet (Howard et al. 2017)."""

from typing import ClassVar, Literal

from torch import nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Count, Head, Size, convolution, stem


class Separable(nn.Sequential):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [16, 24, 32], "model.blocks": [2, 3, 4]}

    def __init__(
        self,
        channels: int,
        samples: int,
        width: Size = 24,
        blocks: Count = 3,
        kernel: Literal[3, 5, 7] = 5,
        steps: Size = 64,
        dropout: Fraction = 0.1,
    ) -> None:
        super().__init__(stem(channels, samples, width, steps))
        for _ in range(blocks):
            self.extend([convolution(width, width, kernel, stride=2, groups=width), convolution(width, width, 1)])
        self.append(Head(width, dropout))
