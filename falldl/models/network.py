"""The LightningModules around the plain networks."""

import math
from typing import Any, ClassVar, Literal

import torch
from pydantic import Field
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torchmetrics import MeanMetric
from torchmetrics.classification import BinaryStatScores

from falldl.models.detector import Detector, Diverged, Parts, SearchSpace
from falldl.signals.windows import WindowSpec

WARM_UP = 0.2  # share of a one-cycle schedule


class Network(Detector, LightningModule):
    """A detector trained by gradient descent. A subclass defines `loss`."""

    class Settings(Detector.Settings):
        optimizer: Literal["adamw", "adam", "sgd"] = "adamw"
        lr: float = Field(3e-3, gt=0)
        weight_decay: float = Field(1e-2, ge=0)
        schedule: Literal["one_cycle", "constant"] = "one_cycle"

    search_space: ClassVar[SearchSpace] = {
        "model.optimizer": ["adamw", "adam", "sgd"],
        "model.lr": {"low": 3e-4, "high": 3e-2, "log": True},
        "model.weight_decay": {"low": 1e-6, "high": 1e-1, "log": True},
    }

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        self.fall_share = 0.5  # of the windows drawn for training; set by whoever draws them
        self.train_loss = MeanMetric(nan_strategy="disable")
        self.val_loss = MeanMetric(nan_strategy="disable")

    def loss(self, windows: Tensor, is_fall: Tensor) -> Tensor:
        raise NotImplementedError

    def training_step(self, batch: tuple[Tensor, Tensor]) -> Tensor:
        loss = self.loss(*batch)
        self.train_loss.update(loss.detach(), len(batch[0]))
        return loss

    def validation_step(self, batch: tuple[Tensor, Tensor]) -> None:
        self.val_loss.update(self.loss(*batch), len(batch[0]))

    def epoch_summary(self) -> dict[str, float]:
        """Collect the epoch's figures from all processes, and start afresh."""
        summary = {}
        for name, metric in (("train_loss", self.train_loss), ("val_loss", self.val_loss)):
            if metric.update_called:
                summary[name] = float(metric.compute())
                metric.reset()
        if not all(map(math.isfinite, summary.values())):
            raise Diverged(f"Training diverged in epoch {self.current_epoch + 1}. Lower model.lr.")
        return summary

    def configure_optimizers(self) -> Any:
        # A fused optimiser unscales the gradients of mixed precision itself, which leaves none to clip.
        fused = not (self.trainer.gradient_clip_val and self.trainer.precision != "32-true")
        options = {"lr": self.settings.lr, "weight_decay": self.settings.weight_decay, "fused": fused}
        kinds = {"adamw": torch.optim.AdamW, "adam": torch.optim.Adam, "sgd": torch.optim.SGD}
        if self.settings.optimizer == "sgd":
            options["momentum"] = 0.9
        optimizer = kinds[self.settings.optimizer](self.parameters(), **options)
        if self.settings.schedule == "constant":
            return optimizer
        steps = self.trainer.estimated_stepping_batches
        # A plain function keeps no total in the checkpoint, so a resumed run may be given more epochs.
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: one_cycle((step + 0.5) / steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def one_cycle(done: float) -> float:
    if done < WARM_UP:
        return done / WARM_UP
    return (1 + math.cos(math.pi * min(1, (done - WARM_UP) / (1 - WARM_UP)))) / 2


class Classifier(Network):
    """A network that tells falls from ADLs. A subclass's `build` gives a module from windows to (n, 1) logits."""

    class Settings(Network.Settings):
        class_weight: bool = True

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__(settings, spec)
        self.net = self.build()
        self.val_counts = BinaryStatScores(validate_args=False)

    def build(self) -> nn.Module:
        raise NotImplementedError

    def learn(self, parts: Parts) -> None:
        parts.optimise(self, parts.train, parts.validation)

    def forward(self, windows: Tensor) -> Tensor:
        return torch.sigmoid(self.net(windows)).reshape(-1)

    def loss(self, windows: Tensor, is_fall: Tensor) -> Tensor:
        logits = self.net(windows).flatten()
        if not self.training:
            self.val_counts.update((logits >= 0).long(), is_fall.long())
        share = self.fall_share if self.settings.class_weight else 0.5
        weight = torch.where(is_fall, 0.5 / share, 0.5 / (1 - share))
        return nn.functional.binary_cross_entropy_with_logits(logits, is_fall.to(logits.dtype), weight)

    def epoch_summary(self) -> dict[str, float]:
        summary = super().epoch_summary()
        if self.val_counts.update_called:
            tp, fp, tn, fn, _ = self.val_counts.compute().tolist()
            self.val_counts.reset()
            summary["val_windows"] = tp + fp + tn + fn
            if tp + fn and tn + fp:
                summary["val_gmean"] = math.sqrt(tp / (tp + fn) * tn / (tn + fp))
        return summary
