"""Lightning's loggers and callbacks for a fit: those that the config names, and the user's own loggers."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from pytorch_lightning import Callback, callbacks, loggers
from pytorch_lightning.loggers import Logger
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from falldl.common.errors import FalldlError, first_line
from falldl.training.trainer_keys import MONITORS, Named, NamedLogger, Training

FOLDER = "logs"
Loggers = Logger | Iterable[Logger] | bool | None


def make_loggers(settings: Training, given: Loggers, run_folder: Path) -> list[Logger]:
    """As in Lightning, `given` may be one logger, several, True for CSV, or False for none."""
    if given is False or settings.fast_dev_run:
        return []
    own = list(given) if isinstance(given, Iterable) else [] if given in (None, True) else [given]
    if not all(isinstance(logger, Logger) for logger in own):
        raise FalldlError('logger takes Lightning loggers. To name one, override {"trainer.logger": "csv"}.')
    named = settings.logger or given is True or (not own and settings.has_callback(MONITORS))
    if not isinstance(named, list):
        named = [NamedLogger(class_path="TensorBoardLogger" if named == "tensorboard" else "CSVLogger")] * bool(named)
    in_run = {"save_dir": run_folder, "name": FOLDER}
    defaults = {"CSVLogger": in_run, "TensorBoardLogger": in_run | {"default_hp_metric": False}}
    return [make(loggers, logger, defaults[logger.name]) for logger in named] + own


def make_callback(named: Named) -> Callback:
    return make(callbacks, named, {})


def make(module: ModuleType, named: Named, defaults: Mapping[str, Any]) -> Any:
    try:
        return getattr(module, named.name)(**{**defaults, **named.init_args})
    except ModuleNotFoundError as error:
        package = "tensorboard" if named.kind == "logger" else error.name or "rich"
        raise FalldlError(f"{named.name} needs {package}. Run: pip install {package}") from error
    except (MisconfigurationException, TypeError, ValueError, AttributeError) as error:
        raise FalldlError(f"The {named.kind} {named.name}: {first_line(error)}. Correct its init_args.") from error


def log_test(targets: list[Logger], scores: Mapping[str, Any] | None) -> None:
    """Add the kept weights' test scores, which are known only after Lightning has finished."""
    keys = ("sensitivity", "specificity", "gmean", "auc")
    figures = {f"test_{key}": scores[key] for key in keys if scores and scores[key] is not None}
    for logger in targets if figures else ():
        logger.log_metrics(figures)
        logger.finalize("success")
