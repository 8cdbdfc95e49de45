"""Opening a MODEL: a run folder, a checkpoint, an `.onnx` file, or a built-in one. Only the first two need torch."""

from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from falldl.runtime.model import ExportedModel, Scorer, is_exported

if TYPE_CHECKING:
    from falldl.models.networks.network import Network
    from falldl.training.runs.run import Run

Model: TypeAlias = "str | Path | Network"


def load_run(model: Model) -> "Run":
    """Open a run folder, or what a Trainer of the user's own has made."""
    from falldl.training.runs.opening import open_run

    return open_run(model)


def load_model(model: str | Path = "builtin") -> Scorer:
    """Load a run folder, a `.ckpt` or `.onnx` file, `builtin` or `builtin-wrist`, for scoring and streaming."""
    return ExportedModel.load(model) if is_exported(model) else load_run(model).detector
