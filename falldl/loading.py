"""Opening a MODEL: a run folder, a checkpoint, an `.onnx` file, or a built-in one. Only the first two need torch."""

import copy
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from falldl.common.errors import FalldlError
from falldl.runtime.model import ExportedModel, Scorer, is_exported

if TYPE_CHECKING:
    from falldl.models.networks.network import Network
    from falldl.training.runs.run import Run

Model: TypeAlias = "str | Path | Network | Run"
# The models whose scores are distances or margins. The registry would import torch.
UNBOUNDED = ("autoencoder", "gmm", "parzen", "oc_knn", "oc_svm", "nearest", "lof", "vote")


def load_run(model: Model) -> "Run":
    """Open a finished run's folder, or a network or a `.ckpt` that a Trainer of your own has made.

    Args:
        model: Its path, or the network itself.

    Returns:
        The run, with its model, its scores and its tables.

    Raises:
        FalldlError: If the folder holds no finished run, or a damaged one.

    Examples:
        >>> falldl.load_run("runs/mine").metrics["test"]["gmean"]
    """
    from falldl.training.runs.opening import open_run

    return open_run(model)


def load_model(model: Model = "builtin") -> Scorer:
    """Load a run folder, a `.ckpt` or `.onnx` file, `builtin` or `builtin-wrist`, for scoring and streaming.

    Args:
        model: Its path or name, or a `Run`.

    Returns:
        A detector with `score(windows)`, `threshold` and `spec`.

    Raises:
        FalldlError: If it is missing, damaged, or of a newer format.

    Examples:
        >>> model = falldl.load_model("builtin")
        >>> alarms = model.score(falldl.cut_windows(dataset, model.spec).x) >= model.threshold
    """
    return ExportedModel.load(str(model)) if is_exported(model) else load_run(model).detector


def at_threshold(model: Any, threshold: float | None) -> Scorer:
    if threshold is not None and math.isnan(threshold):
        raise FalldlError("The threshold is not a number. Give one such as 0.5.")
    scorer = copy.copy(model) if hasattr(model, "score") else load_model(model)
    if threshold is not None and not 0 <= threshold <= 1 and is_probability(scorer):
        raise FalldlError(f"This model scores from 0 to 1, so {threshold:g} is no threshold. Give one such as 0.5.")
    scorer.threshold = scorer.threshold if threshold is None else threshold
    return scorer


def is_probability(scorer: Any) -> bool:
    if isinstance(scorer, ExportedModel):
        return scorer.provenance.model not in UNBOUNDED
    return getattr(scorer, "is_probability", False)
