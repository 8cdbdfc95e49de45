"""Long short-term memory (Hochreiter and Schmidhuber 1997), on frames of raw samples."""

from typing import ClassVar

from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.networks.parts import DROPOUT, Count, Frames, Head, Size


class LSTM(nn.Module):
    defaults: ClassVar = {"lr": 2e-2}
    search_space: ClassVar = DROPOUT | {"model.hidden": [16, 32, 48], "model.steps": [16, 25, 40]}
    cell: ClassVar[type[nn.LSTM | nn.GRU]] = nn.LSTM

    def __init__(
        self,
        channels: int,
        samples: int,
        hidden: Size = 32,
        layers: Count = 1,
        bidirectional: bool = False,
        steps: Size = 25,
        dropout: Fraction = 0.1,
    ) -> None:
        super().__init__()
        self.frames = Frames(channels, samples, steps)
        self.recurrent = self.cell(self.frames.size, hidden, layers, batch_first=True, bidirectional=bidirectional)
        self.head = Head(hidden * (1 + bidirectional), dropout, time_axis=1)

    def forward(self, windows: Tensor) -> Tensor:
        return self.head(self.recurrent(self.frames(windows))[0])
