"""What an export is made from: a run with its people, or a model's file with the simulator in their place."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx

from falldl.export.record import FILE_NAMES
from falldl.export.reexport import reexported
from falldl.export.trials import Trials, gravity_in, reach_of
from falldl.firmware.sources import simulated_windows
from falldl.graphs.reading import is_int8
from falldl.loading import Model, load_run
from falldl.runtime.model import BUILTIN, BUILTINS, ExportedModel

SIMULATED_SUBJECTS = 12
UNSCORED = {"format_version": None, "torch": None, "fp32": None, "int8": None}


@dataclass(frozen=True)
class Source:
    """`result` is the beginning of export.json.

    Attributes:
        forms: The model in `fp32`, in `int8`, or both.
        windows: For comparing runtimes.
        calibration: For the ranges of integers; never test windows.
        tested: For the datasheet's scores.
        choosing: For its other thresholds.
    """

    forms: dict[str, ExportedModel]
    result: dict[str, Any]
    windows: np.ndarray
    calibration: np.ndarray
    tested: Trials
    choosing: Trials

    @property
    def smallest(self) -> str:
        return "int8" if "int8" in self.forms else "fp32"


def from_run(model: Model, threshold: float | None, fixed_batch: bool, max_drop: float) -> Source:
    from falldl.export.conversion import compare, convert
    from falldl.graphs.quantising import calibration_windows
    from falldl.training.splitting.sources import recordings_of

    run = load_run(model)
    fold = run.fold()
    parts = {name: getattr(fold, name) for name in ("test", "validation", "train") if len(getattr(fold, name))}
    part, choosing = next(iter(parts)), parts.get("validation", fold.train)
    forms = {kind: reexported(one, threshold, fixed_batch) for kind, one in convert(run, fold).items()}
    result = UNSCORED | {"checked_on": part, **compare(run, forms, parts[part], max_drop)}
    result["datasheet"] = {"part": part, "gravity": gravity_in(fold.train), "reach": reach_of(fold.train)}
    trials = (Trials(windows[~windows.info.extra], recordings_of) for windows in (parts[part], choosing))
    return Source(forms, result, parts[part].x, calibration_windows(fold.train), *trials)


def from_file(name: str, folder: Path, threshold: float | None, fixed_batch: bool) -> Source:
    forms = {kind: reexported(one, threshold, fixed_batch) for kind, one in stored_forms(name, folder).items()}
    model = next(iter(forms.values()))
    windows, trials = (
        simulated_windows(model.spec, SIMULATED_SUBJECTS),
        (Trials.simulated(model, seed=s) for s in (1, 2)),
    )
    return Source(forms, UNSCORED | {"datasheet": {"part": "simulated"}}, windows, windows, *trials)


def stored_forms(name: str, folder: Path) -> dict[str, ExportedModel]:
    """Load an exported model, with its other form if it is built in or its folder is being written anew."""
    given, others = ExportedModel.load(name), []
    if name in BUILTINS:
        others = [BUILTIN.with_name(f"{name}.float.onnx")]
    elif Path(name).expanduser().resolve() in [(folder / file).resolve() for file in FILE_NAMES.values()]:
        others = [folder / file for file in FILE_NAMES.values()]
    forms = [ExportedModel.load(path) for path in others if path.is_file()]
    forms = [*(form for form in forms if form.metadata == given.metadata), given]
    return {"int8" if is_int8(onnx.load_from_string(form.content)) else "fp32": form for form in forms}
