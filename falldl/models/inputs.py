"""From windows to the scaled vectors that feature models take, inside the exported graph."""

from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from falldl.common.errors import FalldlError
from falldl.datasets.windows import Windows
from falldl.models.detector import FitData, keep
from falldl.models.memo import Memo
from falldl.models.selection import rank_and_cluster, uncorrelated
from falldl.signals.features.sets import compute
from falldl.signals.windows import WindowSpec

FeatureSet = Literal["bcdfgik", "twelve", "selected", "statistical", "posture", "motion", "raw"]


class Inputs(nn.Module):
    """Computes a feature set, keeps the selected columns, and z-scores them.

    A raw window is scaled as a whole, so that distances between windows keep their shape.
    """

    up_axis: Tensor
    columns: Tensor
    mean: Tensor
    std: Tensor

    def __init__(self, features: FeatureSet, spec: WindowSpec) -> None:
        super().__init__()
        self.features, self.spec, self.memo = features, spec, Memo()
        if features != "raw":
            spec.require_centred_acceleration(f"The feature set {features}")
        if spec.channels == "smv" and features not in ("raw", "statistical"):
            raise FalldlError(f"The features {features} need three axes. Set data.channels: xyz.")

    def unscaled(self, windows: Tensor) -> Tensor:
        if self.features == "raw":
            return windows.flatten(1)
        if torch.jit.is_tracing() or not windows.is_cpu:
            return compute(self.features, windows, self.spec.rate_hz, self.up_axis)
        table = self.memo.call(compute, self.features, windows.numpy(), self.spec.rate_hz, self.up_axis.numpy()).copy()
        return torch.from_numpy(table)

    def table(self, windows: Windows) -> np.ndarray:
        return torch.cat([self.unscaled(batch) for batch in torch.from_numpy(windows.x).split(256)]).numpy()

    def fit(self, train: Windows, data: FitData) -> np.ndarray:
        """Fit on the windows that the model will train on, and return their vectors."""
        self.memo = data.memo
        keep(self, up_axis=np.abs(train.adls.x.mean(2)).mean(0).argmax())
        table = self.table(train)
        reference = table if data.scaling is None else self.table(data.scaling)
        if self.features == "raw":
            keep(self, mean=reference.mean(), std=reference.std())
            return (table - self.mean.numpy()) / self.std.numpy()
        columns = np.arange(table.shape[1])
        if self.features == "statistical":
            columns = uncorrelated(reference)
        elif self.features == "selected":
            labelled = data.scaling or data.train
            columns = self.memo.call(rank_and_cluster, self.table(labelled), labelled.is_fall, data.seed)
        std = reference[:, columns].std(0)
        keep(self, columns=columns, mean=reference[:, columns].mean(0), std=np.where(std > 1e-6, std, 1))
        return (table[:, columns] - self.mean.numpy()) / self.std.numpy()

    def forward(self, windows: Tensor) -> Tensor:
        table = self.unscaled(windows)
        return ((table if self.features == "raw" else table[:, self.columns]) - self.mean) / self.std
