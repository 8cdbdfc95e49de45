"""Opening a MODEL: a run folder, an `.onnx` file, or `builtin`. Only a run folder needs torch."""

from pathlib import Path

from falldl.runtime.model import BUILTINS, ExportedModel, Scorer


def is_run(model: str | Path) -> bool:
    return model not in BUILTINS and Path(model).expanduser().is_dir()


def load_model(model: str | Path = "builtin") -> Scorer:
    """Load a run folder, an `.onnx` file, or `builtin`, for scoring and streaming."""
    if not is_run(model):
        return ExportedModel.load(model)
    from falldl.training.run import open_run

    return open_run(model).detector


def load_exported(model: str | Path) -> ExportedModel:
    """Load a model as ONNX. A run folder is converted in memory, to int8 if it is a network."""
    if not is_run(model):
        return ExportedModel.load(model)
    from falldl.export.conversion import convert
    from falldl.training.run import open_run

    run = open_run(model)
    exported = convert(run, run.fold())
    return exported.get("int8", exported["fp32"])
