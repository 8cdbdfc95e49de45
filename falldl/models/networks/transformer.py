"""A transformer's encoder (Vaswani et al. 2017), on patches of samples as in Dosovitskiy et al. (2021)."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Count, Head, Size, stem, stride_for


class Transformer(nn.Module):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [16, 24, 32], "model.layers": [1, 2]}

    def __init__(
        self,
        channels: int,
        samples: int,
        width: Size = 24,
        layers: Count = 1,
        heads: Count = 2,
        steps: Size = 21,
        dropout: Fraction = 0.1,
    ) -> None:
        super().__init__()
        self.patches = stem(channels, samples, width, steps)
        count = (samples - 1) // stride_for(samples, steps) + 1
        self.positions = nn.Parameter(0.2 * torch.randn(count, width))
        encoder = (nn.TransformerEncoderLayer(width, heads, 2 * width, 0.0, batch_first=True) for _ in range(layers))
        self.encoder, self.head = nn.Sequential(*encoder), Head(width, dropout, time_axis=1)

    def forward(self, windows: Tensor) -> Tensor:
        return self.head(self.encoder(self.patches(windows).transpose(1, 2) + self.positions))
