"""The LightningModules around the plain networks."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Protocol

import numpy as np
import torch
from pydantic import Field
from pytorch_lightning import LightningDataModule, LightningModule
from pytorch_lightning.trainer.states import TrainerFn
from torch import Tensor, nn
from torch.optim.swa_utils import update_bn
from torchmetrics import MeanMetric

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.files import check_format
from falldl.common.settings import Fraction
from falldl.datasets.windows import Windows
from falldl.models.detector import Detector, Diverged, FitData, SearchSpace
from falldl.models.networks.tally import Tally
from falldl.signals.trigger import format_version
from falldl.signals.windows import WindowSpec

Batch = tuple[Tensor, Tensor]  # windows, is_fall
FORMAT_VERSION = 2  # the newest of the `falldl` entry in a checkpoint
WARM_UP = 0.2  # share of a one-cycle schedule


class Objective(Protocol):
    """Takes the place of a network's own loss in training."""

    def training_loss(self, network: Any, windows: Tensor, is_fall: Tensor) -> Tensor: ...

    def margins(self, logits: Tensor, is_fall: Tensor) -> Tensor:
        """Give what a classifier's loss takes for its logits."""


class TrainingData(LightningDataModule):
    """What a network may know of the DataModule that serves it."""

    train: Windows
    fall_share: float  # of the windows that are drawn
    origin: dict[str, Any]  # what a network that is trained on it will have seen
    objective: Objective | None

    def batch_norm_windows(self, model: Detector) -> tuple[Tensor, ...]:
        raise NotImplementedError


class Network(Detector, LightningModule):
    """A detector trained by gradient descent. A subclass defines `loss_and_scores`."""

    class Settings(Detector.Settings):
        optimizer: Literal["adamw", "adam", "sgd"] = "adamw"
        lr: float = Field(3e-3, gt=0)
        weight_decay: float = Field(1e-2, ge=0)
        schedule: Literal["one_cycle", "constant"] = "one_cycle"
        lr_floor: Fraction = 0  # the share of lr below which one cycle does not fall

    search_space: ClassVar[SearchSpace] = {
        "model.optimizer": ["adamw", "adam", "sgd"],
        "model.lr": {"low": 3e-4, "high": 3e-2, "log": True},
        "model.weight_decay": {"low": 1e-6, "high": 1e-1, "log": True},
    }

    def __init__(self, settings: Any, spec: WindowSpec | Mapping[str, Any]) -> None:
        # A checkpoint holds both as plain values, so that loading it unpickles no object.
        settings = self.Settings.parse(settings, "model.") if isinstance(settings, Mapping) else settings
        super().__init__(settings, WindowSpec(**spec) if isinstance(spec, Mapping) else spec)
        self.save_hyperparameters({"settings": self.settings.model_dump(), "spec": self.spec.stored()})
        self.fall_share = 0.5  # of the windows drawn for training
        self.recipe: dict[str, Any] = {}  # the config that `build_model` was given
        self.trained_on: list[dict[str, Any]] = []  # the `origin` of each DataModule; empty for other data
        self.train_loss, self.tally = MeanMetric(nan_strategy="disable"), Tally()
        self.validated: dict[str, float] = {}

    def loss_and_scores(self, windows: Tensor, is_fall: Tensor) -> tuple[Tensor, Tensor]:
        """Give a batch's loss and its scores."""
        raise NotImplementedError

    def loss(self, windows: Tensor, is_fall: Tensor) -> Tensor:
        return self.loss_and_scores(windows, is_fall)[0]

    def fit_scalers(self, data: FitData) -> None:
        """Fit whatever must stand before gradient descent begins."""

    def as_inputs(self, windows: Windows) -> Windows:
        """Give what its training steps take of these windows."""
        return windows

    def learn(self, data: FitData) -> None:
        self.fit_scalers(data)
        data.optimise(self, self.as_inputs(data.train), self.as_inputs(data.validation))

    @property
    def served_by(self) -> TrainingData | None:
        data = self._trainer and self._trainer.datamodule  # type: ignore[attr-defined]
        return data if isinstance(data, TrainingData) else None

    @property
    def objective(self) -> Objective | None:
        return self.served_by.objective if self.served_by else None

    def setup(self, stage: str) -> None:
        data = self.served_by
        if data and data.train.spec != self.spec:
            raise FalldlError(
                f"The network takes windows of {self.spec}, and the DataModule serves others. "
                "Give build_model and from_config the same config and overrides."
            )
        if stage == TrainerFn.FITTING:
            self.fall_share = data.fall_share if data else self.fall_share
            self.trained_on.append(data.origin if data else {})

    def on_train_epoch_start(self) -> None:
        self.train_loss.reset()
        self.validated = {}

    def training_step(self, batch: Batch) -> Tensor:
        loss = self.objective.training_loss(self, *batch) if self.objective else self.loss(*batch)
        self.train_loss.update(loss.detach(), len(batch[0]))
        return loss

    def validation_step(self, batch: Batch) -> None:
        self.tally.update(*self.loss_and_scores(*batch), batch[1])

    def test_step(self, batch: Batch) -> None:
        self.tally.update(*self.loss_and_scores(*batch), batch[1])

    def predict_step(self, batch: Batch | Tensor) -> Tensor:
        return self(batch if isinstance(batch, Tensor) else batch[0])

    def update_batch_norm(self) -> None:
        """Compute its statistics afresh, since running means lag behind the weights. An objective sees to its own."""
        if self.norms and self.served_by and not self.objective:
            with torch.random.fork_rng(devices=[]):  # dropout draws
                update_bn(self.served_by.batch_norm_windows(self), self, self.device)

    def freeze_norm_and_dropout(self) -> None:
        for module in (*self.norms, *(module for module in self.modules() if isinstance(module, nn.Dropout))):
            module.eval()

    @property
    def norms(self) -> list[nn.Module]:
        return [module for module in self.modules() if isinstance(module, nn.modules.batchnorm._BatchNorm)]

    @property
    def in_fit(self) -> bool:
        return self.trainer.state.fn == TrainerFn.FITTING and not self.trainer.sanity_checking

    def on_validation_epoch_start(self) -> None:
        if self.in_fit:  # callbacks have had their turn, so these may be averaged weights
            self.update_batch_norm()

    def on_fit_end(self) -> None:
        self.update_batch_norm()

    def on_train_epoch_end(self) -> None:
        if self.trainer.checkpoint_callback and not self.validated:
            self.update_batch_norm()
        if summary := self.epoch_summary():
            self.log("train_loss", summary["train_loss"], prog_bar=True, sync_dist=True)

    def on_validation_epoch_end(self) -> None:
        loss, score, is_fall = self.tally.collect()
        if self.in_fit and not is_fall.all() and np.isfinite(score).all():
            self.threshold = self.threshold_by_rule(is_fall, score)
        self.validated = self.log_figures("val", loss, score, is_fall) | {"val_windows": len(score)}

    def on_test_epoch_end(self) -> None:
        self.log_figures("test", *self.tally.collect())

    def log_figures(self, part: str, loss: float, score: np.ndarray, is_fall: np.ndarray) -> dict[str, float]:
        figures = {f"{part}_loss": loss}
        if metrics.has_both_classes(is_fall):
            right = metrics.alarms(score, self.threshold) == is_fall
            figures[f"{part}_gmean"] = math.sqrt(right[is_fall].mean() * right[~is_fall].mean())
        self.log_dict(figures, prog_bar=True, sync_dist=True)
        return figures

    def epoch_summary(self) -> dict[str, float]:
        """Give the figures of the epoch that is ending, over all processes. A resumed fit ends an empty one first."""
        if not self.train_loss.update_called:
            return {}
        summary = {"train_loss": float(self.train_loss.compute())} | self.validated
        if not all(map(math.isfinite, summary.values())):
            raise Diverged(f"Training diverged in epoch {self.current_epoch + 1}. Lower model.lr.")
        return summary

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        known = {"recipe": self.recipe, "trained_on": self.trained_on, "fall_share": self.fall_share}
        version = format_version(self.spec, self.trigger)
        checkpoint["falldl"] = {"format_version": version, "threshold": float(self.threshold)} | known

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if stored := checkpoint.get("falldl"):
            check_format(stored.get("format_version"), FORMAT_VERSION, "The checkpoint")
            self.recipe, self.fall_share = self.recipe or stored["recipe"], stored["fall_share"]
            self.trained_on = [*stored["trained_on"], *self.trained_on]
            if isinstance(self.settings.threshold, str):
                self.threshold = stored["threshold"]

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
        steps, floor = self.trainer.estimated_stepping_batches, self.settings.lr_floor
        if math.isinf(steps):
            raise FalldlError("One cycle needs an end. Set trainer.max_steps, or model.schedule constant.")
        # A plain function keeps no total in the checkpoint, so a resumed run may be given more epochs.
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: one_cycle((step + 0.5) / steps, floor))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def one_cycle(done: float, floor: float) -> float:
    if done < WARM_UP:
        return done / WARM_UP
    cooled = min(1, (done - WARM_UP) / (1 - WARM_UP))
    return max(floor, (1 + math.cos(math.pi * cooled)) / 2)


class Classifier(Network):
    """A network that tells falls from ADLs. A subclass's `build` gives a module from windows to (n, 1) logits."""

    is_probability = True

    class Settings(Network.Settings):
        class_weight: bool = True
        label_smoothing: float = Field(0, ge=0, lt=0.5)  # how far each label moves towards the other
        loss: Literal["bce", "focal"] = "bce"
        focal_gamma: float = Field(2.0, ge=0, le=10)

    def __init__(self, settings: Any, spec: WindowSpec | Mapping[str, Any]) -> None:
        super().__init__(settings, spec)
        self.net = self.build()

    def build(self) -> nn.Module:
        """Make the module, from `self.spec.shape` and `self.settings`."""
        raise NotImplementedError

    def forward(self, windows: Tensor) -> Tensor:
        return torch.sigmoid(self.net(windows)).reshape(-1)

    def logits(self, windows: Tensor) -> Tensor:
        return self.net(windows).flatten()

    def loss_and_scores(self, windows: Tensor, is_fall: Tensor) -> tuple[Tensor, Tensor]:
        logits = self.logits(windows)
        margins = self.objective.margins(logits, is_fall) if self.objective else logits
        share = self.fall_share if self.settings.class_weight and 0 < self.fall_share < 1 else 0.5
        weight = torch.where(is_fall, 0.5 / share, 0.5 / (1 - share))
        target = torch.where(is_fall, 1 - self.settings.label_smoothing, self.settings.label_smoothing)
        if self.settings.loss == "focal":  # Lin et al. 2017: a window counts less the better it is told already
            log_error = nn.functional.logsigmoid(torch.where(is_fall, -margins, margins))
            entropy = nn.functional.binary_cross_entropy_with_logits(margins, target.to(logits.dtype), reduction="none")
            return (weight * (self.settings.focal_gamma * log_error).exp() * entropy).mean(), logits.detach().sigmoid()
        loss = nn.functional.binary_cross_entropy_with_logits(margins, target.to(logits.dtype), weight)
        return loss, logits.detach().sigmoid()
