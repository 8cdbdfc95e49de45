"""Detectors fitted by scikit-learn and scored from plain tables, so that they need no pickle."""

import warnings
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from torch import Tensor

from falldl.models.detector import Detector, FitData, Rule, SearchSpace, keep
from falldl.models.inputs import FeatureSet, Inputs
from falldl.signals.windows import WindowSpec

Metric = Literal["euclidean", "minkowski", "chebyshev", "cosine"]
Kernel = Literal["linear", "quadratic", "cubic", "rbf"]
DEGREES = {"linear": 1, "quadratic": 2, "cubic": 3}


class Shallow(Detector):
    """A subclass fits on feature vectors in `fit_vectors`, `keep`s its tables, and scores in `score_vectors`."""

    class Settings(Detector.Settings):
        features: FeatureSet = "statistical"

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        self.inputs = Inputs(settings.features, spec)

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        """Fit and keep the tables. Returns the scikit-learn estimator, where there is one."""
        raise NotImplementedError

    def score_vectors(self, vectors: Tensor) -> Tensor:
        raise NotImplementedError

    def learn(self, data: FitData) -> None:
        from sklearn.exceptions import ConvergenceWarning

        train = data.train.adls if self.one_class else data.train
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # iteration caps are deliberate
            self.fit_vectors(self.inputs.fit(train, data).astype(float), train.is_fall, data.seed)

    def forward(self, windows: Tensor) -> Tensor:
        return self.score_vectors(self.inputs(windows))


class OneClass(Shallow):
    """Trained on ADLs alone; the score says how unlike them a window is."""

    class Settings(Shallow.Settings):
        threshold: Rule = "gmean"
        features: FeatureSet = "bcdfgik"

    one_class = True
    search_space: ClassVar[SearchSpace] = {"model.features": ["bcdfgik", "twelve", "posture"]}


def squared_distances(vectors: Tensor, table: Tensor) -> Tensor:
    squares = (vectors * vectors).sum(1, keepdim=True) + (table * table).sum(1)
    return torch.relu(squares - 2 * vectors @ table.T)


def distances(vectors: Tensor, table: Tensor, metric: Metric = "euclidean") -> Tensor:
    """Measure every vector against every row. Minkowski has order 3, since order 2 is the Euclidean."""
    if metric == "euclidean":
        return squared_distances(vectors, table).sqrt()
    if metric == "cosine":
        return 1 - torch.nn.functional.normalize(vectors) @ torch.nn.functional.normalize(table).T
    gaps = (vectors[:, None] - table).abs()
    return gaps.amax(2) if metric == "chebyshev" else (gaps * gaps * gaps).sum(2) ** (1 / 3)


def nearest(between: Tensor, k: int) -> tuple[Tensor, Tensor]:
    return between.topk(min(k, int(between.shape[1])), largest=False)


def kernel_options(kernel: Kernel, gamma: float | None, features: int) -> dict[str, Any]:
    """Translate to scikit-learn. The default gamma is MATLAB's "medium Gaussian": 1 / features."""
    gamma = gamma or 1 / features
    if kernel == "rbf":
        return {"kernel": "rbf", "gamma": gamma}
    return {"kernel": "poly", "degree": DEGREES[kernel], "gamma": gamma, "coef0": float(kernel != "linear")}


class KernelSum(torch.nn.Module):
    """The decision function of a fitted support vector machine."""

    support: Tensor
    weights: Tensor
    bias: Tensor
    gamma: Tensor

    def __init__(self, kernel: Kernel) -> None:
        super().__init__()
        self.kernel = kernel

    def adopt(self, svm: Any) -> None:
        keep(self, support=svm.support_vectors_, weights=svm.dual_coef_[0], bias=svm.intercept_, gamma=svm.gamma)

    def forward(self, vectors: Tensor) -> Tensor:
        if self.kernel == "rbf":
            similarity = torch.exp(-self.gamma * squared_distances(vectors, self.support))
        else:
            products = self.gamma * (vectors @ self.support.T) + float(self.kernel != "linear")
            similarity = products ** DEGREES[self.kernel]
        return similarity @ self.weights + self.bias
