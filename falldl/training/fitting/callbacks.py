"""The Lightning callbacks that falldl adds to a fit."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import WeightAveraging
from torch import Tensor

from falldl.training.fitting.checkpoints import HISTORY_KEY

FAIR_STEPS = 200  # before these, or half of a shorter fit, a low validation loss is luck
AVERAGE_EVERY_STEPS = 4
RECENCY = 9  # a step counts by this power of its number, less one: the last tenth of a fit of any length has 61 %


class SeedEachEpoch(Callback):
    """So that a resumed fit repeats an unbroken one."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, network: Any) -> None:
        seeds = np.random.SeedSequence([self.seed, trainer.current_epoch, trainer.global_rank])
        torch.manual_seed(int(seeds.generate_state(1)[0]))


class History(Callback):
    """Records each epoch in the network's `history`, keeps the best weights, stops early, and saves a checkpoint."""

    state_key = HISTORY_KEY

    def __init__(self, patience: int | None, checkpoint: Path | None, origin: dict[str, Any]) -> None:
        self.patience, self.checkpoint, self.origin = patience or math.inf, checkpoint, origin
        self.epochs: list[dict[str, float]] = []
        self.best_weights: dict[str, Tensor] = {}
        self.validated_weights: dict[str, Tensor] = {}  # of the epoch's last validation, which may be before its end

    def epochs_since_best(self, trainer: Trainer) -> int:
        steps_each = math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
        too_early = math.ceil(min(FAIR_STEPS, trainer.estimated_stepping_batches / 2) / steps_each) - 1
        losses = [epoch.get("val_loss", math.inf) for epoch in self.epochs[too_early:]]
        return len(losses) - 1 - int(np.argmin(losses)) if min(losses, default=math.inf) < math.inf else 0

    def setup(self, trainer: Trainer, network: Any, stage: str) -> None:
        network.history = self.epochs

    def on_train_start(self, trainer: Trainer, network: Any) -> None:
        trainer.should_stop |= self.epochs_since_best(trainer) >= self.patience

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if 0 < trainer.max_steps <= trainer.global_step:
            trainer.should_stop = True  # which has the unfinished epoch validated like any other

    def on_validation_end(self, trainer: Trainer, network: Any) -> None:
        self.validated_weights = {name: value.detach().cpu().clone() for name, value in network.state_dict().items()}

    def on_train_epoch_end(self, trainer: Trainer, network: Any) -> None:
        summary = network.epoch_summary()
        if not summary:
            return
        self.epochs.append({"epoch": trainer.current_epoch + 1} | summary)
        since_best = self.epochs_since_best(trainer)
        if not since_best:
            self.best_weights = self.validated_weights if "val_loss" in summary else {}
        trainer.should_stop |= since_best >= self.patience
        if self.checkpoint:
            trainer.save_checkpoint(self.checkpoint, weights_only=False)

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.epochs, "best_weights": self.best_weights, "origin": self.origin}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.epochs[:], self.best_weights = state["history"], state["best_weights"]


class ShowProgress(Callback):
    def __init__(self, advance: Callable[[str], None]) -> None:
        self.advance = advance

    def on_train_epoch_end(self, trainer: Trainer, network: Any) -> None:
        if epoch := network.epoch_summary():
            shown = [key for key in ("train_loss", "val_loss", "val_gmean") if key in epoch]
            self.advance(" ".join(f"{key} {epoch[key]:.3f}" for key in shown))


def recent_mean(mean: Tensor, latest: Tensor, count: Tensor | int) -> Tensor:
    return mean + (latest - mean) * (RECENCY / (count + RECENCY))


class Averaging(WeightAveraging):
    """`trainer.keep: average`. The mean of late weights holds better on new data than those of any one step."""

    def __init__(self) -> None:
        super().__init__(avg_fn=recent_mean)

    def should_update(self, step_idx: int | None = None, epoch_idx: int | None = None) -> bool:
        return step_idx is not None and step_idx % AVERAGE_EVERY_STEPS == 0

    def on_fit_end(self, trainer: Trainer, network: LightningModule) -> None:
        self.on_train_end(trainer, network)  # which Lightning skips when a resumed fit has no epoch left
