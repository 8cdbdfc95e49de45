"""A researcher's own network, for someone who lacks its code: the run folder holds its graph."""

import torch
from torch import Tensor

from falldl.models.detector import Detector
from falldl.runtime.model import ExportedModel


class StoredNetwork(Detector):
    """It scores and is exported, but cannot be trained."""

    is_probability = True

    def __init__(self, graph: ExportedModel, parameters: int) -> None:
        super().__init__(self.Settings(), graph.spec)
        self.graph, self.parameter_count = graph, parameters

    def forward(self, windows: Tensor) -> Tensor:
        return torch.from_numpy(self.graph.score(windows.numpy()))

    def size(self) -> int:
        return self.parameter_count
