"""Windows in memory, served to Lightning a batch at a time."""

from collections.abc import Iterator
from dataclasses import replace
from multiprocessing import current_process
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import DataLoader, DistributedSampler, TensorDataset

from falldl.datasets.windows import Windows
from falldl.models.detector import Detector
from falldl.models.networks.network import TrainingData
from falldl.training.batches.augment import augment
from falldl.training.batches.decoys import add_decoys
from falldl.training.batches.sampling import draw_chances, with_hard_negatives
from falldl.training.config import Data

VALIDATION_BATCH, NORM_BATCH, NORM_WINDOWS = 512, 256, 2048
LEAST_BATCHES = 10  # in an epoch, so that a recipe's epochs train a network on a small dataset too


class DataModule(TrainingData):
    """Serves (windows, is_fall) batches. It holds tensors and no file, so spawned workers can take it."""

    def __init__(self, train: Windows, validation: Windows, data: Data, seed: int = 0) -> None:
        super().__init__()
        self.train, self.validation, self.test, self.data, self.seed = train, validation, validation[:0], data, seed
        self.chances = draw_chances(train.info, data)
        self.fall_share = float(np.average(train.is_fall, weights=self.chances))
        self.origin, self.objective = {}, None
        self.first_epoch = 0  # of a resumed fit, whose workers ask for batches before Lightning has counted on
        self.repeats_epoch = False  # Lightning's own `overfit_batches` would swap the sampler for one of single windows

    @property
    def epoch_size(self) -> int:
        return self.data.epoch_windows or max(len(self.train), LEAST_BATCHES * self.data.batch_size)

    @property
    def shard(self) -> tuple[int, int]:
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def train_dataloader(self) -> DataLoader:
        return self.loader(self.train, EpochBatches(self))

    def val_dataloader(self) -> DataLoader:
        return self.in_order(self.validation)

    def test_dataloader(self) -> DataLoader:
        return self.in_order(self.test)

    def predict_dataloader(self) -> DataLoader:
        return self.in_order(self.test)

    def in_order(self, windows: Windows) -> DataLoader:
        return self.loader(windows, OrderedBatches(len(windows), *self.shard))

    def loader(self, windows: Windows, batches: DistributedSampler) -> DataLoader:
        workers = 0 if current_process().daemon else self.data.num_workers  # a Dask worker may have no children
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
            return self.varied(windows, is_fall)
        return windows, is_fall

    def varied(self, windows: Tensor, is_fall: Tensor) -> tuple[Tensor, Tensor]:
        windows, is_fall = add_decoys(windows, is_fall, self.data.augment, self.train.spec)
        return augment(windows, self.data.augment, self.train.spec), is_fall

    def batch_norm_windows(self, model: Detector) -> tuple[Tensor, ...]:
        """Draw windows like an epoch's, for the statistics of batch normalisation. No later draw is changed by it."""
        size = min(NORM_WINDOWS, max(NORM_BATCH, self.epoch_size // 4))
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.seed)
            return torch.from_numpy(self.drawn(size, model).x).tensor_split(size // NORM_BATCH)

    def order(self, size: int, epoch: int, model: Any = None) -> np.ndarray:
        """Draw the indices of an epoch. `model` says which non-falls are hard."""
        rng, chances, count = np.random.default_rng([self.seed, epoch]), self.chances, len(self.train)
        if self.data.mine and isinstance(model, Detector) and not model.one_class:
            chances = with_hard_negatives(chances, self.train, model, self.data.mine, rng)
        if chances is not None:
            return rng.choice(count, size, p=chances)
        return np.concatenate([rng.permutation(count) for _ in range(-(-size // count))])[:size]

    def drawn(self, size: int, model: Detector | None = None) -> Windows:
        """Draw and vary windows once, as a network's batches are, for a model that is fitted in one go."""
        windows = self.train[self.order(size, 0, model)]
        x, is_fall = torch.from_numpy(windows.x), torch.from_numpy(windows.is_fall)
        batches = zip(x.split(self.data.batch_size), is_fall.split(self.data.batch_size))
        varied = [self.varied(*batch) for batch in batches]
        x, is_fall = torch.cat([x for x, _ in varied]), torch.cat([is_fall for _, is_fall in varied])
        windows.info.is_fall[:] = is_fall.numpy()
        return replace(windows, x=x.numpy())


# Both give this process's share already. Lightning would shard any sampler but a DistributedSampler again.
class OrderedBatches(DistributedSampler):
    """Batches without padding: each window is counted by exactly one process."""

    def __init__(self, windows: int, rank: int, processes: int) -> None:
        own = torch.arange(windows)[rank::processes]
        self.batches = own.split(VALIDATION_BATCH) if len(own) else ()

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Tensor]:
        return iter(self.batches)


class EpochBatches(DistributedSampler):
    """Batches of indices that depend on the seed, the epoch and the weights alone, so a resumed run repeats them."""

    def __init__(self, module: DataModule) -> None:
        self.module = module
        self.size = module.epoch_size

    def __len__(self) -> int:
        return max(1, round(self.size / self.module.shard[1] / self.module.data.batch_size))

    def __iter__(self) -> Iterator[Tensor]:
        module, (rank, processes) = self.module, self.module.shard
        trainer = module.trainer
        epoch = 0 if module.repeats_epoch else max(module.first_epoch, trainer.current_epoch if trainer else 0)
        order = module.order(self.size, epoch, trainer.lightning_module if trainer and epoch else None)
        # Near-equal batches: a last one of a single window would break batch normalisation.
        yield from torch.from_numpy(order[rank::processes]).tensor_split(len(self))
