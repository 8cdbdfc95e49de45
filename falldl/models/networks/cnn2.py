"""The 2-layer CNN of the IANVS lab validation report (Silva 2020)."""

from typing import ClassVar, Literal

from pydantic import Field
from torch import Tensor, nn

from falldl.common.settings import Fraction
from falldl.models.detector import SearchSpace
from falldl.models.networks.network import Classifier


class UnitRange(nn.Module):
    """Scales each channel of each window to [0, 1]."""

    def forward(self, windows: Tensor) -> Tensor:
        low = windows.amin(2, keepdim=True)
        return (windows - low) / (windows.amax(2, keepdim=True) - low + 1e-6)


class TwoLayerNet(nn.Sequential):
    def __init__(self, shape: tuple[int, int], width: int, kernel: int, pool: int, dropout: float) -> None:
        super().__init__(UnitRange())
        channels, length = shape
        for _ in range(2):
            length += 1 - kernel % 2
            size = min(pool, length)
            self.extend([nn.Conv1d(channels, width, kernel, padding=kernel // 2), nn.Tanh()])
            self.extend([nn.MaxPool1d(size), nn.Dropout(dropout)])
            channels, length = width, length // size
        self.extend([nn.Flatten(), nn.Linear(channels * length, 1)])


class TwoLayerCNN(Classifier):
    class Settings(Classifier.Settings):
        optimizer: Literal["adamw", "adam", "sgd"] = "adam"
        weight_decay: float = Field(0.0, ge=0)
        width: int = Field(4, ge=1, le=256)
        kernel: int = Field(5, ge=1, le=63)
        pool: int = Field(2, ge=1, le=64)
        dropout: Fraction = 0.25

    search_space: ClassVar[SearchSpace] = Classifier.search_space | {
        "model.dropout": {"low": 0.0, "high": 0.5},
        "model.width": [4, 8, 16],
        "model.kernel": [3, 5, 7],
        "data.channels": ["xyz", "smv"],
    }

    def build(self) -> nn.Module:
        s = self.settings
        return TwoLayerNet(self.spec.shape, s.width, s.kernel, s.pool, s.dropout)
