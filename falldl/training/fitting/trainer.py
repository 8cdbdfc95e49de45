"""Lightning's Trainer, as the `trainer` section asks for it."""

import logging
import math
import os
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from falldl.common.console import progress
from falldl.common.errors import FalldlError, first_line
from falldl.models.networks.network import Network
from falldl.training.batches.datamodule import VALIDATION_BATCH, DataModule
from falldl.training.config import Config
from falldl.training.fitting.callbacks import Averaging, History, SeedEachEpoch, ShowProgress
from falldl.training.fitting.checkpoints import SafeCheckpoints, check_belongs, epochs_in, read_checkpoint
from falldl.training.fitting.devices import device_of, using_device
from falldl.training.fitting.logs import make_callback
from falldl.training.trainer_keys import AVERAGING, Training

LOG_LEVELS = {
    "pytorch_lightning": logging.ERROR,
    "lightning_fabric": logging.ERROR,
    "pytorch_lightning.callbacks": logging.INFO,  # these two speak only when a config asks them to
    "pytorch_lightning.profilers": logging.INFO,
}


class TrainerRefusal(FalldlError):
    """Lightning cannot do what the config asks."""


@dataclass(frozen=True)
class FitOptions:
    """How a network's training is stored and watched. A study's fits have none of it.

    Attributes:
        checkpoint: Where to save the state after each epoch.
        resume: A checkpoint to go on from.
        origin: What the fit trains on. It is kept in the checkpoint, so that nothing else goes on from there.
    """

    checkpoint: Path | None = None
    resume: Path | None = None
    origin: dict[str, Any] = field(default_factory=dict)
    loggers: Sequence[Logger] = ()
    callbacks: Sequence[Callback] = ()
    shows_progress: bool = False


def train_network(network: Network, data: DataModule, config: Config, options: FitOptions) -> None:
    settings = config.trainer if options.checkpoint else config.trainer.unwatched()
    if options.resume:
        checkpoint = read_checkpoint(options.resume)
        check_belongs(options.resume, checkpoint, network)
        data.first_epoch = epochs_in(checkpoint)
    data.repeats_epoch = bool(settings.overfit_batches)
    saves = settings.enable_checkpointing is not False and not settings.fast_dev_run
    history = History(settings.patience, options.checkpoint if saves else None, options.origin)
    epochs = settings.max_epochs - data.first_epoch if settings.max_epochs > 0 else None
    with progress("Epoch", epochs, options.shows_progress) as advance, as_guest(), using_device(settings):
        callbacks = [SeedEachEpoch(config.seed_everything), history, ShowProgress(advance), *options.callbacks]
        trainer = make_trainer(settings, data, options, callbacks)
        try:
            trainer.fit(network, data, ckpt_path=options.resume, weights_only=True)
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit
                raise KeyboardInterrupt from None
            raise
    network.kept_epoch = len(network.history)
    keeps_best = settings.keep == "best" and not settings.has_callback(AVERAGING)
    if keeps_best and history.best_weights and len(data.validation):
        network.kept_epoch -= history.epochs_since_best(trainer)
        network.load_state_dict(history.best_weights)


def make_trainer(settings: Training, data: DataModule, options: FitOptions, callbacks: list[Callback]) -> Trainer:
    callbacks = [*callbacks, *map(make_callback, settings.callbacks)]
    callbacks += [Averaging()] if settings.keep == "average" else []
    # A lone process must not take a batch system's variables for those of a distributed fit.
    environment = [] if settings.is_distributed else [LightningEnvironment()]
    arguments = settings.model_dump(exclude={"patience", "keep", "overfit_batches"}, exclude_none=True)
    arguments |= {
        "accelerator": device_of(settings),
        "callbacks": callbacks,
        "plugins": [SafeCheckpoints(), *environment],
        "logger": options.loggers or False,
        "check_val_every_n_epoch": settings.check_val_every_n_epoch,  # whose None has a meaning
        "default_root_dir": settings.default_root_dir or (options.checkpoint and options.checkpoint.parent),
        "enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks),
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
    }
    return Trainer(**arguments | batch_limits(settings, data))


def batch_limits(settings: Training, data: DataModule) -> dict[str, Any]:
    processes = settings.num_nodes * (settings.devices if isinstance(settings.devices, int) else 1)
    training = round(data.epoch_size / data.data.batch_size / processes)
    validation = math.ceil(len(data.validation) / VALIDATION_BATCH / processes)
    return {
        "limit_train_batches": at_least_one(settings.overfit_batches or settings.limit_train_batches, training),
        "limit_val_batches": at_least_one(settings.limit_val_batches, validation) if validation else 0,
    }


def at_least_one(limit: int | float | None, batches: int) -> int | float | None:
    """Raise a share of the batches that rounds to none, which Lightning refuses, to one batch."""
    return 1 if isinstance(limit, float) and limit * batches < 1 else limit


def is_main_process(config: Config) -> bool:
    """Whether this process writes the run. Under DDP the others only train."""
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return not config.trainer.is_distributed or all(os.environ.get(name, "0") == "0" for name in ranks)


@contextmanager
def as_guest() -> Iterator[None]:
    """Quieten Lightning, put its refusals in our words, and leave the user's process as it was."""
    with ExitStack() as undo:
        for name, level in LOG_LEVELS.items():
            undo.callback(logging.getLogger(name).setLevel, logging.getLogger(name).level)
            logging.getLogger(name).setLevel(level)
        undo.callback(
            torch.use_deterministic_algorithms,
            torch.are_deterministic_algorithms_enabled(),
            warn_only=torch.is_deterministic_algorithms_warn_only_enabled(),
        )
        undo.callback(setattr, torch.backends.cudnn, "benchmark", torch.backends.cudnn.benchmark)
        undo.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        warnings.filterwarnings("ignore", category=FutureWarning)
        try:
            yield
        except (MisconfigurationException, ValueError, RuntimeError, TypeError) as error:
            raised_in = traceback.extract_tb(error.__traceback__)[-1].filename
            if {"pytorch_lightning", "lightning_fabric"}.isdisjoint(Path(raised_in).parts):
                raise
            raise TrainerRefusal(f"The trainer section cannot be used here: {first_line(error)}") from error
