"""What every model is: fitted on windows, a score for each, a threshold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from pydantic import Field
from torch import nn

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.settings import Section
from falldl.datasets.windows import Windows
from falldl.models.memo import Memo
from falldl.signals.trigger import Trigger
from falldl.signals.windows import WindowSpec

SCORING_BATCH = 256
Rule = float | Literal["gmean", "specificity", "false_alarms", "inherited"]  # a threshold, or how to choose one
SearchSpace = dict[str, Any]  # a dotted key to a list of choices, or to {low, high, log}
Epoch = dict[str, float]  # its number, and its figures
FORMER_NAMES = {
    "loss_and_scores": "assess",
    "update_batch_norm": "settle",
    "freeze_norm_and_dropout": "freeze_noise",
    "add_missing_buffers": "make_room",
}


class Diverged(FalldlError):
    """Training ran away to numbers that are not finite."""


@dataclass(frozen=True)
class FitData:
    """All that a detector may learn from.

    Attributes:
        train: For weights.
        validation: For early stopping.
        deciding: For thresholds and selection: the validation windows, unless a paper's leak is on.
        scaling: Only under a paper's leak: what scalers are fitted on in place of the training windows.
        optimise: Trains a LightningModule on training and validation windows.
        seed: For anything random.
        memo: Features that other models of a study have computed already.
    """

    train: Windows
    validation: Windows
    deciding: Windows
    scaling: Windows | None
    optimise: Callable[[Any, Windows, Windows], None]
    seed: int
    memo: Memo


class Detector(nn.Module):
    """A model. `forward` maps (n, channels, length) windows in g to n scores; higher is more like a fall."""

    class Settings(Section):
        threshold: Rule = 0.5
        specificity: float = Field(0.95, gt=0, le=1)
        false_alarms_per_hour: float = Field(1.0, ge=0)

    search_space: ClassVar[SearchSpace] = {}
    one_class: ClassVar[bool] = False
    is_probability: ClassVar[bool] = False  # whether its scores run from 0 to 1
    not_exportable: ClassVar[str | None] = None  # the reason, for a model that has no ONNX form

    def __init_subclass__(cls, **options: Any) -> None:
        """Let a plug-in override or call a method by its former name."""
        super().__init_subclass__(**options)
        for names in FORMER_NAMES.items():
            nearest = next((vars(base)[name] for base in cls.__mro__ for name in names if name in vars(base)), None)
            for name in names:
                if getattr(cls, name, None) is not nearest:
                    setattr(cls, name, nearest)

    def __init__(self, settings: Any, spec: WindowSpec) -> None:
        super().__init__()
        self.settings, self.spec, self.trigger = settings, spec, Trigger()
        self.threshold = settings.threshold if isinstance(settings.threshold, float) else 0.5
        self.caveats: list[str] = []  # of its last fit, like the next two
        self.history: list[Epoch] = []
        self.kept_epoch = 0  # counted from 1

    def learn(self, data: FitData) -> None:
        raise NotImplementedError

    def fit(self, data: FitData) -> None:
        self.check_classes(data.train)
        self.learn(data)
        self.threshold = self.eval().choose_threshold(data.deciding)

    def check_classes(self, train: Windows) -> None:
        falls = int(train.is_fall.sum())
        if falls == len(train) or not (falls or self.one_class):
            remedy = "Add a dataset with ADLs" if falls else "Add a dataset with falls, or use a one-class model"
            raise FalldlError(f"The training windows hold no {'ADLs' if falls else 'falls'}. {remedy}.")

    @property
    def has_threshold_rule(self) -> bool:
        return isinstance(self.settings.threshold, str) and self.settings.threshold != "inherited"

    def choose_threshold(self, windows: Windows) -> float:
        if not self.has_threshold_rule:
            return self.threshold_by_rule(windows.is_fall, np.empty(0))
        if windows.is_fall.all():
            raise FalldlError(
                f"model.threshold: {self.settings.threshold} needs validation ADLs. Raise data.validation."
            )
        return self.threshold_by_rule(windows.is_fall, self.score(windows.x, windows.info.person))

    def threshold_by_rule(self, is_fall: np.ndarray, score: np.ndarray) -> float:
        rule = self.settings.threshold
        if not self.has_threshold_rule:
            return self.threshold if rule == "inherited" else rule
        if rule == "gmean" and is_fall.any():
            return metrics.best_threshold(is_fall, score)
        return metrics.threshold_for_specificity(score[~is_fall], self.settings.specificity)

    def score(self, windows: np.ndarray, people: np.ndarray | None = None) -> np.ndarray:
        """Score windows. `people` says whose each one is, for detectors that know their wearer."""
        was_training, device = self.training, next(self.parameters(), torch.empty(0)).device
        self.eval()
        with torch.no_grad():
            batches = torch.from_numpy(self.spec.checked(windows)).split(SCORING_BATCH) if len(windows) else ()
            score = torch.cat([torch.empty(0), *(self(batch.to(device)).cpu() for batch in batches)]).numpy()
        self.train(was_training)
        if not np.isfinite(score).all():
            raise Diverged("The model diverged: its scores are not finite. Lower model.lr.")
        return score

    def size(self) -> int:
        """Count the parameters of a network, or the stored numbers of any other model."""
        parameters = sum(parameter.numel() for parameter in self.parameters())
        return parameters or sum(table.numel() for table in self.buffers())

    def steps(self) -> int:
        """Count a window's comparisons and products that are in no matrix product, for its cost in MACs."""
        return 0

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy() for name, value in self.state_dict().items()}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        tensors = {name: torch.tensor(value) for name, value in arrays.items()}
        self.add_missing_buffers(tensors)
        self.load_state_dict(tensors)
        self.eval()

    def add_missing_buffers(self, tensors: Mapping[str, torch.Tensor]) -> None:
        """Add the tables that only a fit creates, so that a stored state can be loaded."""
        for name in tensors.keys() - self.state_dict().keys():
            owner, _, table = name.rpartition(".")
            self.get_submodule(owner).register_buffer(table, tensors[name])


def keep(module: nn.Module, **tables: Any) -> None:
    """Store what was fitted as buffers, so that it is saved without pickle and exported with the graph."""
    for name, value in tables.items():
        array = np.asarray(value)
        module.register_buffer(name, torch.tensor(array.astype(np.float32) if array.dtype.kind == "f" else array))
