"""The one-class detectors of Santoyo-Ramón 2021 (Tables 3 and 4) and Medrano 2016."""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from falldl.models.classical.shallow import (
    Kernel,
    KernelSum,
    Metric,
    OneClass,
    distances,
    kernel_options,
    nearest,
)
from falldl.models.detector import SearchSpace, keep
from falldl.models.inputs import FeatureSet
from falldl.signals.windows import WindowSpec


class OneClassKNN(OneClass):
    """The distance to the k-th nearest ADL."""

    class Settings(OneClass.Settings):
        k: int = Field(5, ge=1)
        metric: Metric = "euclidean"

    search_space: ClassVar[SearchSpace] = OneClass.search_space | {
        "model.k": [1, 5, 10, 50],
        "model.metric": ["euclidean", "minkowski", "chebyshev", "cosine"],
    }
    table: Tensor

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> None:
        keep(self, table=vectors)

    def steps(self) -> int:
        return self.table.numel() if self.settings.metric in ("minkowski", "chebyshev") else 0

    def score_vectors(self, vectors: Tensor) -> Tensor:
        return nearest(distances(vectors, self.table, self.settings.metric), self.settings.k)[0][:, -1]


class NearestNeighbour(OneClassKNN):
    """Medrano's detector: the distance to the nearest raw ADL window."""

    class Settings(OneClassKNN.Settings):
        features: FeatureSet = "raw"
        k: int = Field(1, ge=1)

    search_space: ClassVar[SearchSpace] = {"model.k": [1, 2, 5]}


class LocalOutlierFactor(OneClass):
    class Settings(OneClass.Settings):
        k: int = Field(10, ge=1)

    search_space: ClassVar[SearchSpace] = OneClass.search_space | {"model.k": [2, 5, 10, 20, 50]}
    table: Tensor
    reach: Tensor
    density: Tensor

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> None:
        from sklearn.neighbors import NearestNeighbors

        between, index = NearestNeighbors().fit(vectors).kneighbors(n_neighbors=min(self.settings.k, len(vectors) - 1))
        reach = between[:, -1]
        keep(self, table=vectors, reach=reach, density=1 / (np.maximum(between, reach[index]).mean(1) + 1e-10))

    def score_vectors(self, vectors: Tensor) -> Tensor:
        between, index = nearest(distances(vectors, self.table), min(self.settings.k, len(self.table) - 1))
        return self.density[index].mean(1) * torch.maximum(between, self.reach[index]).mean(1)


class GaussianMixture(OneClass):
    """The negative log-likelihood under a mixture with diagonal covariances."""

    class Settings(OneClass.Settings):
        components: int = Field(5, ge=1)

    search_space: ClassVar[SearchSpace] = OneClass.search_space | {"model.components": [1, 3, 5, 7]}
    means: Tensor
    variances: Tensor
    log_weights: Tensor

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn import mixture

        components = min(self.settings.components, len(vectors))
        fitted = mixture.GaussianMixture(components, covariance_type="diag", random_state=seed).fit(vectors)
        log_weights = np.log(fitted.weights_) - np.log(2 * math.pi * fitted.covariances_).sum(1) / 2
        keep(self, means=fitted.means_, variances=fitted.covariances_, log_weights=log_weights)
        return fitted

    def steps(self) -> int:
        return 2 * self.means.numel()

    def score_vectors(self, vectors: Tensor) -> Tensor:
        spread = ((vectors[:, None] - self.means) ** 2 / self.variances).sum(2)
        return -torch.logsumexp(self.log_weights - spread / 2, 1)


class Parzen(OneClass):
    """A probabilistic neural network: the window function exp(x - 1) of the cosine to each ADL."""

    class Settings(OneClass.Settings):
        sigma: float = Field(1.0, gt=0)

    search_space: ClassVar[SearchSpace] = OneClass.search_space | {
        "model.sigma": {"low": 0.05, "high": 2.0, "log": True}
    }
    table: Tensor

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> None:
        keep(self, table=vectors)

    def score_vectors(self, vectors: Tensor) -> Tensor:
        closeness = -distances(vectors, self.table, "cosine") / self.settings.sigma**2
        return math.log(len(self.table)) - torch.logsumexp(closeness, 1)


class OneClassSVM(OneClass):
    class Settings(OneClass.Settings):
        kernel: Kernel = "rbf"
        gamma: float | None = Field(None, gt=0)
        nu: float = Field(0.1, gt=0, lt=1)

    search_space: ClassVar[SearchSpace] = OneClass.search_space | {
        "model.kernel": ["linear", "quadratic", "cubic", "rbf"],
        "model.nu": {"low": 0.01, "high": 0.5, "log": True},
    }

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        self.machine = KernelSum(settings.kernel)

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn import svm

        options = kernel_options(self.settings.kernel, self.settings.gamma, vectors.shape[1])
        fitted = svm.OneClassSVM(nu=self.settings.nu, max_iter=200_000, **options).fit(vectors)
        self.machine.adopt(fitted)
        return fitted

    def score_vectors(self, vectors: Tensor) -> Tensor:
        return -self.machine(vectors)
