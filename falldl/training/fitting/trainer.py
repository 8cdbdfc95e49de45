"""Lightning's Trainer, as the `trainer` section asks for it."""

import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar
from pytorch_lightning.loggers import Logger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from falldl.common.console import progress
from falldl.common.errors import FalldlError, first_line
from falldl.models.networks.network import Network
from falldl.training.batches.datamodule import DataModule
from falldl.training.config import Config
from falldl.training.fitting.callbacks import Averaging, History, SeedEachEpoch, ShowProgress
from falldl.training.fitting.checkpoints import SafeCheckpoints, check_belongs, epochs_in, read_checkpoint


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
    settings = config.trainer
    if options.resume:
        checkpoint = read_checkpoint(options.resume)
        check_belongs(options.resume, checkpoint, network)
        data.first_epoch = epochs_in(checkpoint)
    history = History(settings.patience, options.checkpoint, options.origin)
    with progress("Epoch", settings.max_epochs - data.first_epoch, options.shows_progress) as advance, as_guest():
        callbacks = [SeedEachEpoch(config.seed_everything), history, ShowProgress(advance), *options.callbacks]
        trainer = make_trainer(config, data, options, callbacks)
        try:
            trainer.fit(network, data, ckpt_path=options.resume, weights_only=True)
        except SystemExit:
            if trainer.interrupted:  # Lightning turns Ctrl-C into an exit
                raise KeyboardInterrupt from None
            raise
    network.kept_epoch = len(network.history)
    if history.best_weights and settings.keep == "best" and len(data.validation):
        network.kept_epoch -= history.epochs_since_best(trainer)
        network.load_state_dict(history.best_weights)


def make_trainer(config: Config, data: DataModule, options: FitOptions, callbacks: list[Callback]) -> Trainer:
    callbacks = [*callbacks, *([Averaging()] if config.trainer.keep == "average" else [])]
    # A lone process must not take a batch system's variables for those of a distributed fit.
    environment = [] if config.trainer.is_distributed else [LightningEnvironment()]
    try:
        return Trainer(
            **config.trainer.for_lightning(),
            limit_train_batches=whole_batches(config, data),
            callbacks=callbacks,
            plugins=[SafeCheckpoints(), *environment],
            limit_val_batches=None if len(data.validation) else 0,
            num_sanity_val_steps=0,
            logger=options.loggers or False,
            default_root_dir=options.checkpoint.parent if options.checkpoint else None,
            enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in callbacks),
            enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in callbacks),
            enable_model_summary=False,
        )
    except (MisconfigurationException, ValueError) as error:
        raise FalldlError(f"The trainer section cannot be used here: {first_line(error)}") from error


def whole_batches(config: Config, data: DataModule) -> int | float | None:
    """Raise a share of the batches that rounds to none, which Lightning refuses, to one batch."""
    limit, devices = config.trainer.limit_train_batches, config.trainer.devices
    processes = config.trainer.num_nodes * (devices if isinstance(devices, int) else 1)
    batches = round(data.epoch_size / config.data.batch_size / processes)
    return 1 if isinstance(limit, float) and limit * batches < 1 else limit


def is_main_process(config: Config) -> bool:
    """Whether this process writes the run. Under DDP the others only train."""
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return not config.trainer.is_distributed or all(os.environ.get(name, "0") == "0" for name in ranks)


@contextmanager
def as_guest() -> Iterator[None]:
    for name in ("pytorch_lightning", "lightning_fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        warnings.filterwarnings("ignore", category=FutureWarning)
        yield
