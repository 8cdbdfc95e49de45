"""The one-class autoencoder of Santoyo-Ramón, Casilari and Cano-García 2021, Table 3."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from torch import Tensor, nn

from falldl.datasets.windows import Windows
from falldl.models.detector import FitData, Rule, SearchSpace, keep
from falldl.models.inputs import FeatureSet, Inputs
from falldl.models.networks.network import Network
from falldl.signals.windows import WindowSpec

TARGET_ACTIVITY = 0.05  # of a hidden unit; MATLAB's default, as the paper names none


class AutoencoderNet(nn.Module):
    """One sigmoid hidden layer and a sigmoid output, stretched over the range of the training inputs."""

    low: Tensor
    span: Tensor

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__()
        self.encoder, self.decoder = nn.Linear(inputs, hidden), nn.Linear(hidden, inputs)

    def forward(self, vectors: Tensor) -> tuple[Tensor, Tensor]:
        """Return each vector's mean squared error, and the hidden activity."""
        hidden = self.encoder((vectors - self.low) / self.span).sigmoid()
        error = self.decoder(hidden).sigmoid() * self.span + self.low - vectors
        return (error * error).mean(1), hidden


class Autoencoder(Network):
    class Settings(Network.Settings):
        threshold: Rule = "gmean"
        optimizer: Literal["adamw", "adam", "sgd"] = "adam"
        lr: float = Field(3e-2, gt=0)
        weight_decay: float = Field(0.0, ge=0)
        features: FeatureSet = "bcdfgik"
        hidden: int = Field(6, ge=1, le=1024)
        l2: float = Field(1e-3, ge=0)
        sparsity: float = Field(1.0, ge=0)

    one_class = True
    search_space: ClassVar[SearchSpace] = Network.search_space | {
        "model.hidden": [6, 10, 12, 15],
        "model.features": ["bcdfgik", "twelve", "posture"],
    }

    def __init__(self, settings: Any, spec: WindowSpec | Mapping[str, Any]) -> None:
        super().__init__(settings, spec)
        self.inputs = Inputs(self.settings.features, self.spec)

    def fit_scalers(self, data: FitData) -> None:
        vectors = self.inputs.fit(data.train.adls, data)
        axis = None if self.settings.features == "raw" else 0
        self.net = AutoencoderNet(vectors.shape[1], self.settings.hidden)
        keep(self.net, low=vectors.min(axis), span=vectors.max(axis) - vectors.min(axis) + 1e-6)

    def as_inputs(self, windows: Windows) -> Windows:
        """Take the ADLs, and compute their features once, not once an epoch."""
        adls = windows.adls
        return replace(adls, x=self.inputs(torch.from_numpy(adls.x)).numpy()) if len(adls) else adls

    def add_missing_buffers(self, tensors: Mapping[str, Tensor]) -> None:
        if not hasattr(self, "net"):
            self.net = AutoencoderNet(len(tensors["net.decoder.bias"]), self.settings.hidden)
        super().add_missing_buffers(tensors)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.add_missing_buffers(checkpoint["state_dict"])

    def forward(self, windows: Tensor) -> Tensor:
        return self.net(self.inputs(windows))[0]

    def loss_and_scores(self, windows: Tensor, is_fall: Tensor) -> tuple[Tensor, Tensor]:
        """Take windows, or their vectors. Falls are scored, and count for nothing in the loss."""
        vectors = self.inputs(windows) if windows.ndim == 3 else windows
        error, hidden = self.net(vectors)
        share = ~is_fall / (~is_fall).sum().clamp(min=1)
        activity, target = (share @ hidden).clamp(1e-6, 1 - 1e-6), TARGET_ACTIVITY
        divergence = target * torch.log(target / activity) + (1 - target) * torch.log((1 - target) / (1 - activity))
        weights = self.net.encoder.weight.square().sum() + self.net.decoder.weight.square().sum()
        summed = (share * error).sum() * vectors.shape[1]  # MATLAB sums over features; the coefficients assume it
        loss = summed + self.settings.l2 * weights / 2 + self.settings.sparsity * divergence.sum()
        return loss * share.sum(), error.detach()
