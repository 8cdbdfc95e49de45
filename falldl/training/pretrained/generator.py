"""A generative model of a network's training windows: Gaussian mixtures for its hard non-falls and for its falls.

It holds no recording, only the means and principal components of clusters of windows. Replay draws from it where a user
has no everyday hours, or no falls. `python -m falldl.training.pretrained.generator RUN FILE` writes that of a run.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from falldl.common.files import write_arrays
from falldl.datasets.windows import Windows
from falldl.runtime.model import Scorer
from falldl.training.batches.decoys import SHAKING_S, aligned, length, posture
from falldl.training.batches.sampling import hard_chances
from falldl.training.runs.run import read_run

SUFFIX = ".sketch.npz"  # in place of its model's own
NON_FALL_CLUSTERS, FALL_CLUSTERS, COMPONENTS = 48, 16, 12
LEAST_CLUSTER = 2 * COMPONENTS  # from fewer windows, the components would give single ones back
HARDEST_KEPT = 6000
STRETCHES = 10  # of a window, by which windows are clustered


@dataclass(frozen=True)
class Mixture:
    """`rows` is (clusters, 2 + COMPONENTS, 3, length): a cluster's mean, what its components leave over, and those."""

    sizes: Tensor
    rows: Tensor

    @classmethod
    def of(cls, windows: Tensor, clusters: int, rate_hz: float) -> "Mixture":
        from sklearn.cluster import KMeans

        windows, stretch = aligned(windows), windows.shape[2] // STRETCHES
        shaking = length(windows - posture(windows, rate_hz, SHAKING_S))
        outline = avg_pool1d(torch.cat([windows, 2 * shaking], 1), stretch).flatten(1)
        looks = torch.cat([outline, 2 * length(windows).amax(2).log()], 1)
        clusters = max(1, min(clusters, len(windows) // (2 * LEAST_CLUSTER)))
        labels = KMeans(clusters, n_init=1, random_state=0).fit_predict(looks.numpy())
        members = [windows[labels == label] for label in np.flatnonzero(np.bincount(labels) >= LEAST_CLUSTER)]
        return cls(
            torch.tensor([float(len(cluster)) for cluster in members]),
            torch.stack(list(map(principal_components, members))),
        )

    def draw(self, count: int) -> Tensor:
        cluster = torch.multinomial(self.sizes, count, replacement=True)
        windows = torch.empty(count, *self.rows.shape[2:])
        for number, rows in enumerate(self.rows):
            mean, rest, components, own = rows[0], rows[1], rows[2:], int((cluster == number).sum())
            noise = torch.randn(own, 3, rest.shape[1] + 1)
            smooth_noise = (noise[:, :, 1:] + noise[:, :, :-1]) / 2**0.5
            varied = torch.tensordot(torch.randn(own, len(components)), components, 1)
            windows[cluster == number] = mean + varied + rest * smooth_noise
        return windows


def principal_components(cluster: Tensor) -> Tensor:
    mean = cluster.mean(0, keepdim=True)
    centred = (cluster - mean).flatten(1)
    _, strengths, directions = torch.linalg.svd(centred, full_matrices=False)
    main = directions[:COMPONENTS]
    rest = (centred - centred @ main.T @ main).std(0, keepdim=True)
    components = main * strengths[:COMPONENTS, None] / len(cluster) ** 0.5
    return torch.cat([mean.flatten(1), rest, components]).unflatten(1, cluster.shape[1:])


@dataclass(frozen=True)
class WindowGenerator:
    non_falls: Mixture
    falls: Mixture

    @classmethod
    def of(cls, model: Scorer, train: Windows) -> "WindowGenerator":
        peaks = length(torch.from_numpy(train.x)).amax((1, 2)).numpy()
        others = train[~train.is_fall & (peaks >= model.trigger.peak_g)]
        kept = min(HARDEST_KEPT, max(LEAST_CLUSTER, len(others) // 3))
        hard = np.random.default_rng(0).choice(len(others), kept, replace=False, p=hard_chances(model, others))
        parts = ((others.x[hard], NON_FALL_CLUSTERS), (train.x[train.is_fall], FALL_CLUSTERS))
        return cls(*(Mixture.of(torch.from_numpy(x), clusters, train.spec.rate_hz) for x, clusters in parts))

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {}
        for name, mixture in vars(self).items():
            scales = mixture.rows.abs().amax((2, 3), keepdim=True).clamp(min=1e-6) / 127
            parts = {"sizes": mixture.sizes, "scales": scales, "rows": (mixture.rows / scales).round().to(torch.int8)}
            arrays |= {f"{name}.{part}": values.numpy() for part, values in parts.items()}
        write_arrays(path, arrays)

    @classmethod
    def load(cls, path: Path) -> "WindowGenerator":
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name: torch.from_numpy(values) for name, values in stored.items()}
        names = ("non_falls", "falls")
        return cls(*(Mixture(arrays[f"{n}.sizes"], arrays[f"{n}.rows"] * arrays[f"{n}.scales"]) for n in names))


def write_generator(run_folder: Path, out: Path) -> None:
    """Fit one on a run's training windows at the positions that it is for."""
    run = read_run(run_folder)
    train = run.fold().train
    meant = np.isin(train.info.position, run.config.data.test_position or run.provenance.positions)
    WindowGenerator.of(run.detector, train[meant]).save(out)


if __name__ == "__main__":
    write_generator(*map(Path, sys.argv[1:]))
