"""Opening a run: its folder, or a network or a checkpoint that a Trainer of the user's own has made."""

import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from falldl.common.errors import FalldlError, first_line
from falldl.common.results import Table
from falldl.models.networks.network import Network
from falldl.models.registry import MODELS
from falldl.runtime.model import predictions
from falldl.runtime.provenance import Ancestor
from falldl.training.config import Config
from falldl.training.runs.run import Run, provenance_of, read_run
from falldl.training.splitting.folds import Fold, Folds
from falldl.training.thresholds import set_threshold

UNKNOWN_DATA = "it was not trained on WindowDataModule.from_config alone, so it may have seen the test subjects"


def open_run(model: str | Path | Network | Run) -> Run:
    if isinstance(model, Run):  # a copy, since the caller may set its threshold
        return replace(model, detector=copy.deepcopy(model.detector))
    if not isinstance(model, str | Path):
        return as_run(model)
    path = Path(model).expanduser()
    return as_run(load_network(path), path) if path.suffix == ".ckpt" and not path.is_dir() else read_run(path)


def load_network(path: Path) -> Network:
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # torch raises many kinds for a damaged or unsafe file
        reason = first_line(error) if isinstance(error, OSError) else type(error).__name__
        raise FalldlError(f"{path} is missing, damaged or holds pickled objects ({reason}). Check the path.") from error
    if not isinstance(checkpoint, dict) or not checkpoint.get("falldl", {}).get("recipe"):
        raise FalldlError(f"{path} holds no network of falldl.build_model. If it is a run's, give its folder.")
    kind = MODELS[checkpoint["falldl"]["recipe"]["model"]["name"]]
    assert issubclass(kind, Network)
    return kind.load_from_checkpoint(path, map_location="cpu", weights_only=True)


@dataclass(frozen=True, repr=False)
class OwnRun(Run):
    """A run without a folder."""

    trained_fold: Fold

    @property
    def predictions(self) -> Table:
        return predictions(self.detector, self.trained_fold.test)

    @property
    def history(self) -> Table:
        return Table()

    def fold(self) -> Fold:
        return self.trained_fold


def as_run(trained: Network, path: Path = Path("the network")) -> Run:
    """Cut the fold that a network was last trained on again, and set a copy's threshold as `fit` would."""
    if not isinstance(trained, Network) or not trained.recipe:
        raise FalldlError("This is no network of falldl.build_model. Give one, or the path of a run folder.")
    network = copy.deepcopy(trained).cpu().eval()
    known = [origin for origin in network.trained_on if origin]
    last: dict[str, Any] = next((origin for origin in reversed(known) if origin["split_hash"]), {})
    config = Config.parse(network.recipe | last.get("recipe", {}) | {"init": None})  # `known` has what that had seen
    folds = Folds(config.changed({"data.rate_hz": network.spec.rate_hz, "data.sensors": [*network.spec.sensors]}))
    fold = folds[0]
    if last and last["split_hash"] != fold.fingerprint():  # some supporting people were held out
        seen = set(last["people_seen"])
        fold = fold.training_on([not row.subject or row.person in seen for row in fold.train.info])
    if last and last["split_hash"] != fold.fingerprint():
        raise FalldlError(f"The data has changed since {path} was trained. Prepare the same files, or train again.")
    network.trigger = config.trigger.build()
    set_threshold(network, config, fold)
    earlier = [origin for origin in known if not last or origin["split_hash"] != last["split_hash"]]
    provenance = provenance_of(folds, fold, network, (Ancestor.read({"name": "an earlier fit"} | o) for o in earlier))
    if not last or not all(network.trained_on):
        provenance.caveats.append(UNKNOWN_DATA)
    return OwnRun(path, network, {}, config, provenance, fold)
