"""One fit, from a config to a run folder."""

import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pytorch_lightning import Callback

from falldl.common.console import note
from falldl.common.errors import FalldlError
from falldl.models.networks.network import Network
from falldl.models.registry import MODELS
from falldl.runtime.provenance import Provenance, united
from falldl.training.config import Config, Recipe, load_config
from falldl.training.fitting.assembly import Experiment, fit_detector
from falldl.training.fitting.devices import check_device, device_of, precision_of
from falldl.training.fitting.folder import RunFolder
from falldl.training.fitting.logs import Loggers, log_test, make_loggers
from falldl.training.fitting.preview import preview
from falldl.training.fitting.results import evaluate_fit
from falldl.training.fitting.trainer import FitOptions, is_main_process
from falldl.training.runs.run import Run


def fit(
    config: Recipe,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    ckpt_path: str | Path | None = None,
    init: str | Path | Run | None = None,
    logger: Loggers = None,
    callbacks: Callback | Iterable[Callback] | None = None,
) -> Run:
    """Fit a model, test it, and write its run folder.

    Args:
        config: A YAML file, the name of a shipped recipe, or the same sections as a mapping.
        out: The run folder.
        overrides: Values by dotted key, such as `{"trainer.max_epochs": 5}`.
        overwrite: Replace a finished run in `out`. It stays whole until training has ended.
        ckpt_path: A `last.ckpt` to go on from, with the same data, split and optimiser.
        init: A run folder, an `.onnx` file or a built-in model, whose weights a new fit starts from.
            It replaces the config's `init`.
        logger: Any Lightning logger, or several. They get each epoch's figures, and the test scores.
        callbacks: Lightning callbacks, for a network.

    Returns:
        The run, with its scores in `metrics`.

    Raises:
        FalldlError: If a key is wrong, the data cannot be split, `out` holds another run, or the device fails.

    Examples:
        >>> run = falldl.fit("simulated_cnn.yaml", "runs/mine", {"model": "resnet", "trainer.max_epochs": 5})
        >>> run.plot()
    """
    settings, path = load_config(config, overrides), Path(out).expanduser()
    check_arguments(settings, ckpt_path, init, callbacks)
    settings = settings.changed({"init": init}) if init else settings
    loggers = make_loggers(settings.trainer, logger, path)
    own_callbacks = [callbacks] if isinstance(callbacks, Callback) else list(callbacks or ())

    experiment, started = Experiment(settings), time.monotonic()
    folder = RunFolder(path, experiment, overwrite, Path(ckpt_path).expanduser() if ckpt_path else None)
    is_main = is_main_process(settings)
    shows_progress = is_main and settings.trainer.enable_progress_bar
    options = FitOptions(folder.checkpoint, folder.resume, folder.origin, loggers, own_callbacks, shows_progress)
    if not is_main:
        return Run(path, fit_detector(settings, experiment.fold, options), {}, settings, Provenance())

    announce(experiment)
    with folder.locked():
        detector = fit_detector(settings, experiment.fold, options)
        results, provenance = evaluate_fit(experiment, detector, folder.ancestor, started)
        run = Run(path, detector, results, settings, provenance)
        folder.store(run, experiment.fold)
        log_test(loggers, results["test"])
    return run


def check_arguments(config: Config, ckpt_path: object, init: object, callbacks: object) -> None:
    if (ckpt_path or init or callbacks) and not issubclass(MODELS[config.model["name"]], Network):
        unwanted = "callbacks" if callbacks else "--ckpt_path and --init"
        raise FalldlError(f"{config.model['name']} is fitted in one go. Leave out {unwanted}.")
    if ckpt_path and init:
        raise FalldlError("--ckpt_path goes on with a fit, and --init starts a new one. Give one of them.")


def announce(experiment: Experiment) -> None:
    config, folds, pretrained = experiment.config, experiment.folds, experiment.pretrained
    note(f"{config.model['name']} on {len(experiment.fold.train)} training windows of {folds.spec}")
    if line := preview(config.model, folds.spec):
        note(line)
    if issubclass(MODELS[config.model["name"]], Network):
        check_device(config.trainer)
        note(f"Device: {device_of(config.trainer)}, with precision {precision_of(config.trainer)}.")
    if pretrained and config.data.rehearse:
        real = f" and the recordings of {', '.join(folds.support)}" if folds.support else "; no everyday set is at hand"
        note(f"Starting from {pretrained.name}, and rehearsing made-up windows{real}.")
    elif config.data.support:
        lacking = f"No supporting dataset{' with a gyroscope' * folds.spec.has_gyro} is at hand."
        note(f"Supported by {', '.join(folds.support)}." if folds.support else lacking)
    worn = united(*(folds.datasets[name].positions for name in config.data.dataset))
    if unused := [at for at in worn if at not in folds.positions + folds.test_positions and not config.data.position]:
        note(f"Using the {folds.positions[0]}, and leaving out the {', '.join(unused)}. --data.position chooses.")
    if experiment.why_from_scratch:
        note(f"Training from scratch, since {experiment.why_from_scratch}.")
    if config.trainer.limit_test_batches is not None:
        note("trainer.limit_test_batches has no effect: the test windows are always scored whole.")
    if len(folds) > 1:
        note(f"This is the first of {len(folds)} folds; `falldl study` runs them all.")
