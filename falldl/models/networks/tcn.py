"""A temporal convolutional network (Bai, Kolter and Koltun 2018): causal, dilated, residual convolutions."""

from typing import ClassVar

from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Count, Head, Size, stem


class Block(nn.Sequential):
    def __init__(self, width: int, kernel: int, dilation: int) -> None:
        super().__init__()
        for _ in range(2):
            layer = nn.Conv1d(width, width, kernel, dilation=dilation, bias=False)
            self.extend([nn.ConstantPad1d(((kernel - 1) * dilation, 0), 0), layer, nn.BatchNorm1d(width), nn.ReLU()])

    def forward(self, sequence: Tensor) -> Tensor:
        return sequence + super().forward(sequence)


class TCN(nn.Sequential):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [8, 16, 24], "model.blocks": [2, 3, 4]}

    def __init__(
        self,
        channels: int,
        samples: int,
        width: Size = 16,
        blocks: Count = 3,
        kernel: Count = 3,
        steps: Size = 42,
        dropout: Fraction = 0.1,
    ) -> None:
        residual = (Block(width, kernel, 2**block) for block in range(blocks))
        super().__init__(stem(channels, samples, width, steps), *residual, Head(width, dropout))
