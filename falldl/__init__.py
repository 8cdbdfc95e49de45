"""From wearable accelerometer recordings to a fall detector on a device.

The names here are the public API; see docs/python.md. Each is imported on first use, so that
`import falldl` is instant and streaming never loads torch.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from falldl.common.version import __version__

# ONNX Runtime reads this once, as it loads, and without it reports its use to Microsoft. Workers inherit it.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

if TYPE_CHECKING:
    from falldl.common.errors import FalldlError as FalldlError
    from falldl.datasets.cache import Dataset as Dataset
    from falldl.datasets.prepare import load_dataset as load_dataset
    from falldl.datasets.prepare import prepare as prepare
    from falldl.datasets.reader import Reader as Reader
    from falldl.datasets.recording import Activity as Activity
    from falldl.datasets.recording import Recording as Recording
    from falldl.datasets.registry import register_dataset as register_dataset
    from falldl.datasets.windows import Windows as Windows
    from falldl.datasets.windows import cut_windows as cut_windows
    from falldl.export.bench import bench as bench
    from falldl.export.folder import export_model as export_model
    from falldl.loading import load_model as load_model
    from falldl.loading import load_run as load_run
    from falldl.models.networks.network import Classifier as Classifier
    from falldl.models.registry import register_model as register_model
    from falldl.reports.paper import save_for_paper as save_for_paper
    from falldl.runtime.stream import Alarm as Alarm
    from falldl.runtime.stream import Stream as Stream
    from falldl.signals.windows import WindowSpec as WindowSpec
    from falldl.studies.comparison import compare as compare
    from falldl.studies.detecting import detect as detect
    from falldl.studies.evaluation import evaluate as evaluate
    from falldl.studies.study.study import study as study
    from falldl.studies.study.transfer import transfer as transfer
    from falldl.studies.tuning.tune import tune as tune
    from falldl.training.fitting.assembly import WindowDataModule as WindowDataModule
    from falldl.training.fitting.assembly import build_model as build_model
    from falldl.training.fitting.fit import fit as fit
    from falldl.training.runs.run import Run as Run

_HOMES = {
    "FalldlError": "common.errors",
    "Dataset": "datasets.cache",
    "load_dataset": "datasets.prepare",
    "prepare": "datasets.prepare",
    "Reader": "datasets.reader",
    "Activity": "datasets.recording",
    "Recording": "datasets.recording",
    "register_dataset": "datasets.registry",
    "Windows": "datasets.windows",
    "cut_windows": "datasets.windows",
    "export_model": "export.folder",
    "Classifier": "models.networks.network",
    "register_model": "models.registry",
    "Alarm": "runtime.stream",
    "Stream": "runtime.stream",
    "WindowSpec": "signals.windows",
    "evaluate": "studies.evaluation",
    "load_model": "loading",
    "WindowDataModule": "training.fitting.assembly",
    "fit": "training.fitting.fit",
    "build_model": "training.fitting.assembly",
    "Run": "training.runs.run",
    "load_run": "loading",
    "compare": "studies.comparison",
    "tune": "studies.tuning.tune",
    "study": "studies.study.study",
    "transfer": "studies.study.transfer",
    "bench": "export.bench",
    "detect": "studies.detecting",
    "save_for_paper": "reports.paper",
}
__all__ = ["__version__"]
__all__.extend(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'falldl' has no attribute {name!r}")
    return getattr(import_module(f"falldl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
