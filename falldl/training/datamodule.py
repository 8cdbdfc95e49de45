"""Windows in memory, served to Lightning a batch at a time."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch import Tensor
from torch.utils.data import DataLoader, TensorDataset

from falldl.datasets.windows import Windows
from falldl.training.augment import augment
from falldl.training.config import Data, Recipe, load_config
from falldl.training.decoys import add_decoys
from falldl.training.folds import Folds

VALIDATION_BATCH = 512


class WindowDataModule(LightningDataModule):
    """Serves (windows, is_fall) batches. It holds tensors and no file, so spawned workers can take it."""

    def __init__(self, train: Windows, validation: Windows, data: Data, seed: int = 0) -> None:
        super().__init__()
        self.train, self.validation, self.data, self.seed = train, validation, data, seed
        self.test = validation[:0]
        self.chances = draw_chances(train.info, data.balance)

    @classmethod
    def from_config(cls, config: Recipe, overrides: Mapping[str, Any] | None = None) -> "WindowDataModule":
        """Crop and split the windows of a config, for a Lightning Trainer of your own."""
        settings = load_config(config, overrides)
        fold = Folds(settings)[0]
        module = cls(fold.train, fold.validation, settings.data, settings.seed_everything)
        module.test = fold.test
        return module

    @property
    def fall_share(self) -> float:
        return float(np.average(self.train.is_fall, weights=self.chances))

    @property
    def shard(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def train_dataloader(self) -> DataLoader:
        return self.loader(self.train, EpochBatches(self))

    def val_dataloader(self) -> DataLoader:
        return self.in_order(self.validation)

    def test_dataloader(self) -> DataLoader:
        return self.in_order(self.test)

    def in_order(self, windows: Windows) -> DataLoader:
        # No padding, unlike DistributedSampler: each window is counted by exactly one process.
        rank, processes = self.shard
        return self.loader(windows, list(torch.arange(len(windows))[rank::processes].split(VALIDATION_BATCH)))

    def loader(self, windows: Windows, batches: "EpochBatches | list[Tensor]") -> DataLoader:
        workers = self.data.num_workers
        return DataLoader(
            TensorDataset(torch.from_numpy(windows.x), torch.from_numpy(windows.is_fall)),
            batch_size=None,  # the sampler gives whole batches, which one indexing gathers
            sampler=batches,
            num_workers=workers,
            multiprocessing_context="spawn" if workers else None,
            persistent_workers=workers > 0,
            generator=torch.Generator(),  # so that starting workers does not move the seeded generator
        )

    def on_after_batch_transfer(self, batch: tuple[Tensor, Tensor], dataloader_idx: int) -> tuple[Tensor, Tensor]:
        windows, is_fall = batch
        if self.trainer and self.trainer.training and windows.ndim == 3:  # feature vectors are left alone
            windows, is_fall = add_decoys(windows, is_fall, self.data.augment, self.train.spec.rate_hz)
            windows = augment(windows, self.data.augment, self.train.spec.rate_hz)
        return windows, is_fall


class EpochBatches:
    """Batches of indices that depend on the seed and the epoch alone, so a resumed run repeats them."""

    def __init__(self, module: WindowDataModule) -> None:
        self.module = module
        self.size = module.data.epoch_windows or len(module.train)

    def __len__(self) -> int:
        return max(1, round(self.size / self.module.shard[1] / self.module.data.batch_size))

    def __iter__(self) -> Iterator[Tensor]:
        module, (rank, processes) = self.module, self.module.shard
        rng = np.random.default_rng([module.seed, module.trainer.current_epoch if module.trainer else 0])
        if module.chances is None:
            rounds = -(-self.size // len(module.train))
            order = np.concatenate([rng.permutation(len(module.train)) for _ in range(rounds)])[: self.size]
        else:
            order = rng.choice(len(module.train), self.size, p=module.chances)
        # Near-equal batches: a last one of a single window would break batch normalisation.
        yield from torch.from_numpy(order[rank::processes]).tensor_split(len(self))


def draw_chances(info: np.recarray, balance: str) -> np.ndarray | None:
    """Weigh the classes equally, datasets by the root of their size, and on request rare ADLs and near-falls more.

    Rare kinds of fall get no more: some, such as a slide down a wall, look like sitting down.
    """
    if balance == "none":
        return None
    weights = np.ones(len(info))
    if balance == "activities":
        kinds = list(zip(info.dataset, info.activity, info.extra))
        sizes = Counter(kinds)
        weights = np.array([sizes[kind] ** -0.5 for kind in kinds]) * np.where(info.near_fall, 3, 1)
        weights = np.where(info.is_fall, 1, weights * np.where(info.extra, 0.25, 1))
    for dataset, trials in zip(*np.unique(info.dataset[~info.extra], return_counts=True)):
        for side in (info.is_fall, ~info.is_fall):
            group = side & (info.dataset == dataset)
            weights[group] *= np.sqrt(trials) / weights[group].sum() if group.any() else 0
    return weights / weights.sum()
