"""From a config to its fold, its model and its DataModule: for `fit`, for studies, and for the user's own Trainer."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch

from falldl.common.errors import FalldlError
from falldl.datasets.windows import Windows, join
from falldl.models.detector import Detector, FitData
from falldl.models.memo import Memo
from falldl.models.networks.network import Network
from falldl.models.registry import MODELS, build
from falldl.training.batches.datamodule import DataModule
from falldl.training.config import Config, Data, Recipe, load_config
from falldl.training.fitting.trainer import FitOptions, train_network
from falldl.training.pretrained.model import Pretrained, find_pretrained
from falldl.training.pretrained.replay import Replay
from falldl.training.splitting.folds import Fold, Folds
from falldl.training.thresholds import set_threshold


class Experiment:
    """A config with its folds, and the model that it starts from."""

    def __init__(self, config: Config) -> None:
        self.config, self.folds = config, Folds(config)
        self.pretrained, self.why_from_scratch = find_pretrained(config, self.folds.positions, self.folds.spec)
        self.ancestors = [self.pretrained.ancestor] if self.pretrained else []

    @cached_property
    def fold(self) -> Fold:
        """The one that a single fit takes."""
        if not self.pretrained:
            return self.folds[0]
        return self.folds.holding_out_everyday_people(self.folds[0], self.pretrained.provenance.people_seen)

    @property
    def scratch_caveats(self) -> list[str]:
        reason = self.why_from_scratch
        return [f"it was trained from scratch, since {reason}, so expect many more false alarms"] if reason else []

    @property
    def caveats(self) -> list[str]:
        """How the scores of all its folds may mislead."""
        leakage = [caveat for one in self.ancestors for caveat in one.leakage_caveats(self.folds.tested_trials)]
        return self.scratch_caveats + self.folds.caveats + leakage


@dataclass(frozen=True)
class Assembly:
    """Makes the parts of one fit. The fold's test windows reach them only through `data.leaks`."""

    config: Config
    fold: Fold
    pretrained: Pretrained | None
    memo: Memo = field(default_factory=Memo)

    @cached_property
    def replay(self) -> Replay | None:
        if not (self.pretrained and self.config.data.rehearse):
            return None
        return Replay.of(self.config, self.pretrained, self.fold.train)

    def model(self) -> Detector:
        """Build it from torch's seed. A network gets its scalers and its first weights."""
        detector = build(self.config.model, self.fold.train.spec)
        detector.trigger = self.config.trigger.build()
        if not (self.replay and self.replay.generator):  # which stands in for a class that is missing
            detector.check_classes(self.fold.train)
        if isinstance(detector, Network):
            detector.fit_scalers(self.fit_data(detector, FitOptions()))
            if self.pretrained:
                self.pretrained.load_into(detector, self.fold.train)
        return detector

    def datamodule(self, train: Windows, validation: Windows) -> "WindowDataModule":
        return WindowDataModule(train, validation, self.config.data, self.config.seed_everything, self.replay)

    def fit_data(self, detector: Detector, options: FitOptions) -> FitData:
        """Give what a model learns from if it has a `learn` of its own."""
        config, fold = self.config, self.fold

        def optimise(network: Network, train: Windows, validation: Windows) -> None:
            own_options = options if network is detector else FitOptions()  # or it is a member of the detector
            train_network(network, self.datamodule(train, validation), config, own_options)

        scaling = join([fold.train, fold.validation, fold.test]) if "scaler" in config.data.leaks else None
        seed = config.seed_everything
        return FitData(fold.train, fold.validation, fold.deciding(config), scaling, optimise, seed, self.memo)


def fit_detector(config: Config, fold: Fold, options: FitOptions | None = None, memo: Memo | None = None) -> Detector:
    """Fit the config's model on one fold. `memo` has the features that other fits have computed already."""
    positions = np.unique(fold.train.info.position[np.isin(fold.train.info.dataset, config.data.dataset)])
    pretrained, _ = find_pretrained(config, list(positions), fold.train.spec)
    assembly, options = Assembly(config, fold, pretrained, memo or Memo()), options or FitOptions()
    torch.manual_seed(config.seed_everything)
    detector = assembly.model()
    if not isinstance(detector, Network):
        fit_in_one_go(detector, assembly.fit_data(detector, options), config.data)
    elif type(detector).learn is not Network.learn:  # a plug-in's
        detector.learn(assembly.fit_data(detector, options))
    else:
        data = assembly.datamodule(detector.as_inputs(fold.train), detector.as_inputs(fold.validation))
        train_network(detector, data, config, options)
    set_threshold(detector, config, fold)
    return detector


def fit_in_one_go(detector: Detector, data: FitData, settings: Data) -> None:
    """With `drawn_windows`, it gets what a network gets: balance, decoys, augmentation and hard non-falls."""
    if not settings.drawn_windows:
        detector.fit(data)
        return
    module = DataModule(data.train, data.validation, settings, data.seed)
    detector.fit(replace(data, train=module.drawn(settings.drawn_windows)))
    if settings.mine and not detector.one_class:
        detector.fit(replace(data, train=module.drawn(settings.drawn_windows, detector)))


class WindowDataModule(DataModule):
    """A LightningDataModule of (windows, is_fall) batches."""

    def __init__(
        self, train: Windows, validation: Windows, data: Data, seed: int = 0, rehearsal: Replay | None = None
    ) -> None:
        super().__init__(rehearsal.own if rehearsal else train, validation, data, seed)
        self.objective = rehearsal

    @classmethod
    def from_config(cls, config: Recipe, overrides: Mapping[str, Any] | None = None) -> "WindowDataModule":
        """Crop and split the windows of a config, for a Lightning Trainer of your own.

        Args:
            config: A YAML file, the name of a shipped recipe, or the same sections as a mapping.
            overrides: Values by dotted key.

        Returns:
            A module with training, validation and test loaders.

        Raises:
            FalldlError: If a key is wrong, or the data cannot be split.

        Examples:
            >>> trainer.fit(model, falldl.WindowDataModule.from_config("simulated_cnn.yaml"))
        """
        experiment = Experiment(load_config(config, overrides))
        settings, fold = experiment.config, experiment.fold
        replay = Assembly(settings, fold, experiment.pretrained).replay
        module = cls(fold.train, fold.validation, settings.data, settings.seed_everything, replay)
        module.test, module.origin = fold.test, experiment.folds.origin(fold)
        return module


def build_model(config: Recipe, overrides: Mapping[str, Any] | None = None) -> Network:
    """Build a config's network, for your own Trainer and `WindowDataModule.from_config`.

    It is untrained, unless the config has an `init`.
    It logs `train_loss`, `val_loss`, `val_gmean`, `test_loss` and `test_gmean`, and predicts scores.

    Args:
        config: A YAML file, the name of a shipped recipe, or the same sections as a mapping.
        overrides: Values by dotted key, such as `{"model.width": 8}`.

    Returns:
        A LightningModule.

    Raises:
        FalldlError: If the config's model is no network.

    Examples:
        >>> model = falldl.build_model("simulated_cnn.yaml", {"model.width": 8})
    """
    settings = load_config(config, overrides)
    if not issubclass(MODELS[settings.model["name"]], Network):
        raise FalldlError(f"{settings.model['name']} is fitted in one go, without a Trainer. Use falldl.fit.")
    experiment = Experiment(settings)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(settings.seed_everything)
        network = Assembly(settings, experiment.fold, experiment.pretrained).model()
    assert isinstance(network, Network)
    network.recipe = settings.to_recipe()
    network.trained_on += [{"split_hash": None} | asdict(ancestor) for ancestor in experiment.ancestors]
    if network.one_class:  # its scalers have seen this fold
        network.trained_on.append(experiment.folds.origin(experiment.fold))
    return network
