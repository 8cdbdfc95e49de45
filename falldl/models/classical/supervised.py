"""The two-class feature models of IANVS 2020 that are not trees."""

from typing import Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from falldl.models.classical.shallow import Kernel, KernelSum, Shallow, distances, kernel_options, nearest
from falldl.models.detector import SearchSpace, keep
from falldl.signals.windows import WindowSpec


class KNN(Shallow):
    """The share of falls among the k nearest training windows."""

    is_probability = True

    class Settings(Shallow.Settings):
        k: int = Field(5, ge=1)

    search_space: ClassVar[SearchSpace] = {"model.k": [1, 3, 5, 9, 15]}
    table: Tensor
    labels: Tensor

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> None:
        keep(self, table=vectors, labels=is_fall.astype(float))

    def score_vectors(self, vectors: Tensor) -> Tensor:
        return self.labels[nearest(distances(vectors, self.table), self.settings.k)[1]].mean(1)


class SVM(Shallow):
    """The margin of a class-weighted support vector machine, squashed so that 0.5 is its boundary."""

    is_probability = True

    class Settings(Shallow.Settings):
        kernel: Kernel = "rbf"
        c: float = Field(1.0, gt=0)
        gamma: float | None = Field(None, gt=0)

    search_space: ClassVar[SearchSpace] = {
        "model.kernel": ["linear", "quadratic", "cubic", "rbf"],
        "model.c": {"low": 0.1, "high": 100.0, "log": True},
    }

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        self.machine = KernelSum(settings.kernel)

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn.svm import SVC

        options = kernel_options(self.settings.kernel, self.settings.gamma, vectors.shape[1])
        fitted = SVC(C=self.settings.c, class_weight="balanced", max_iter=200_000, **options).fit(vectors, is_fall)
        self.machine.adopt(fitted)
        return fitted

    def score_vectors(self, vectors: Tensor) -> Tensor:
        return torch.sigmoid(self.machine(vectors))


class MLP(Shallow):
    """A perceptron with one hidden layer."""

    is_probability = True

    class Settings(Shallow.Settings):
        hidden: int = Field(20, ge=1, le=4096)
        activation: Literal["relu", "tanh"] = "relu"
        alpha: float = Field(1e-2, ge=0)
        lr: float = Field(1e-2, gt=0)

    search_space: ClassVar[SearchSpace] = {
        "model.hidden": [10, 20, 50],
        "model.activation": ["relu", "tanh"],
        "model.alpha": {"low": 1e-4, "high": 1.0, "log": True},
        "model.lr": {"low": 1e-3, "high": 3e-2, "log": True},
    }
    first: Tensor
    first_bias: Tensor
    second: Tensor
    second_bias: Tensor

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn.neural_network import MLPClassifier

        s = self.settings
        fitted = MLPClassifier(
            (s.hidden,), s.activation, alpha=s.alpha, learning_rate_init=s.lr, tol=1e-3, random_state=seed
        ).fit(vectors, is_fall)
        (first, second), (first_bias, second_bias) = fitted.coefs_, fitted.intercepts_
        keep(self, first=first, first_bias=first_bias, second=second[:, 0], second_bias=second_bias)
        return fitted

    def score_vectors(self, vectors: Tensor) -> Tensor:
        activation = torch.relu if self.settings.activation == "relu" else torch.tanh
        return torch.sigmoid(activation(vectors @ self.first + self.first_bias) @ self.second + self.second_bias)
