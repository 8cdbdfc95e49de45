"""Convolutions, and then an LSTM: DeepConvLSTM (Ordóñez and Roggen 2016), cut down to fit a watch."""

from typing import ClassVar

from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DEFAULTS, DROPOUT, Head, Size, convolution, stem


class ConvLSTM(nn.Module):
    defaults: ClassVar = DEFAULTS
    search_space: ClassVar = DROPOUT | {"model.width": [8, 16, 24], "model.hidden": [16, 24, 32]}

    def __init__(
        self,
        channels: int,
        samples: int,
        width: Size = 16,
        hidden: Size = 24,
        steps: Size = 64,
        dropout: Fraction = 0.1,
    ) -> None:
        super().__init__()
        self.convolutions = nn.Sequential(stem(channels, samples, width, steps), convolution(width, 2 * width, 5, 3))
        self.recurrent = nn.LSTM(2 * width, hidden, batch_first=True)
        self.head = Head(hidden, dropout, time_axis=1)

    def forward(self, windows: Tensor) -> Tensor:
        return self.head(self.recurrent(self.convolutions(windows).transpose(1, 2))[0])
