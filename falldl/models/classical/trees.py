"""Decision tree, random forest and AdaBoost, all stored as one table of nodes."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from falldl.models.classical.shallow import Shallow
from falldl.models.detector import SearchSpace, keep


class Trees(Shallow):
    """Sums the leaves that a vector reaches. A leaf points to itself, so all trees take the same steps."""

    is_probability = True
    roots: Tensor
    depth: Tensor
    feature: Tensor
    cut: Tensor
    left: Tensor
    right: Tensor
    leaf: Tensor

    def adopt(self, estimators: Sequence[Any], leaves: Sequence[np.ndarray]) -> None:
        trees = [estimator.tree_ for estimator in estimators]
        roots = np.cumsum([0] + [tree.node_count for tree in trees[:-1]])

        def children(side: str) -> np.ndarray:
            links = [getattr(tree, side) for tree in trees]
            return np.concatenate([np.where(to < 0, np.arange(len(to)), to) + root for to, root in zip(links, roots)])

        exact = np.concatenate([tree.threshold for tree in trees])
        rounded = exact.astype(np.float32)
        keep(
            self,
            roots=roots,
            depth=max(tree.max_depth for tree in trees),
            feature=np.concatenate([tree.feature.clip(0) for tree in trees]),
            cut=np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded),
            left=children("children_left"),
            right=children("children_right"),
            leaf=np.concatenate(leaves),
        )

    def steps(self) -> int:
        return int(self.depth) * len(self.roots)

    def score_vectors(self, vectors: Tensor) -> Tensor:
        node = torch.zeros_like(vectors[:, :1]).long() + self.roots
        for _ in range(min(int(self.depth), len(self.leaf))):
            goes_left = vectors.gather(1, self.feature[node]) <= self.cut[node]
            node = torch.where(goes_left, self.left[node], self.right[node])
        return self.leaf[node].sum(1)


def fall_share(estimator: Any) -> np.ndarray:
    return estimator.tree_.value[:, 0, 1]


class DecisionTree(Trees):
    class Settings(Shallow.Settings):
        max_depth: int = Field(8, ge=1, le=64)
        min_samples_split: int = Field(2, ge=2)
        max_features: float = Field(1.0, gt=0, le=1)

    search_space: ClassVar[SearchSpace] = {
        "model.max_depth": [3, 5, 8, 16],
        "model.min_samples_split": [2, 5, 10],
        "model.max_features": [0.3, 0.6, 1.0],
    }

    def options(self) -> dict[str, Any]:
        return self.settings.model_dump(include={"max_depth", "min_samples_split", "max_features"})

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn.tree import DecisionTreeClassifier

        fitted = DecisionTreeClassifier(random_state=seed, **self.options()).fit(vectors, is_fall)
        self.adopt([fitted], [fall_share(fitted)])
        return fitted


class RandomForest(DecisionTree):
    class Settings(DecisionTree.Settings):
        max_depth: int = Field(12, ge=1, le=64)
        max_features: float = Field(0.3, gt=0, le=1)
        trees: int = Field(50, ge=1, le=5000)

    search_space: ClassVar[SearchSpace] = DecisionTree.search_space | {"model.trees": [10, 30, 100]}

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier

        fitted = RandomForestClassifier(self.settings.trees, random_state=seed, **self.options()).fit(vectors, is_fall)
        self.adopt(fitted.estimators_, [fall_share(tree) / self.settings.trees for tree in fitted.estimators_])
        return fitted


class AdaBoost(Trees):
    """The weighted share of stumps that vote for a fall."""

    class Settings(Shallow.Settings):
        trees: int = Field(50, ge=1, le=5000)

    search_space: ClassVar[SearchSpace] = {"model.trees": [10, 25, 50, 100]}

    def fit_vectors(self, vectors: np.ndarray, is_fall: np.ndarray, seed: int) -> Any:
        from sklearn.ensemble import AdaBoostClassifier

        fitted = AdaBoostClassifier(n_estimators=self.settings.trees, random_state=seed).fit(vectors, is_fall)
        weights = fitted.estimator_weights_ / fitted.estimator_weights_.sum()
        self.adopt(fitted.estimators_, [(fall_share(s) > 0.5) * w for s, w in zip(fitted.estimators_, weights)])
        return fitted
