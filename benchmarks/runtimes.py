"""Do other runtimes decide as ONNX Runtime does? Run by: bash .ci/check-runtimes [MODEL...]

Without a MODEL it takes the built-in ones, and briefly fits each network.
"""

import json
import os
import subprocess
import sys
import tempfile
from importlib.metadata import distributions, version
from pathlib import Path
from typing import NamedTuple

import numpy as np

import falldl
from falldl.datasets.prepare import load_for
from falldl.export.reexport import reexported
from falldl.litert.writer import to_litert
from falldl.metrics import alarms

WINDOWS = 1000
RECIPES = {
    "cnn4": ("sisfall_cnn.yaml", {"data.rate_hz": 200}),
    "cnn2": ("sisfall_cnn2.yaml", {}),
    "portable": ("sisfall_cnn.yaml", {"model": "portable", "data.half_width_s": 2.5, "data.rate_hz": 25}),
    "autoencoder": ("sisfall_autoencoder.yaml", {}),
}
ZOO = ("lstm", "gru", "cnn_lstm", "tcn", "resnet", "inception", "separable", "transformer")
RECIPES |= {name: (f"sisfall_{name}.yaml", {"data.half_width_s": 2.5, "data.rate_hz": 25}) for name in ZOO}
FLOAT_GAP = 1e-3  # the most that a float file's score may differ, as a share of the scores' range


class Runtime(NamedTuple):
    engine: str  # a function of engines.py
    folder: str | None  # of TOOLS, if it is not installed beside falldl
    package: str
    files: str = "*.onnx"
    most_changed: float = 0.005
    step: int = 1
    known_faults: tuple[str, ...] = ()  # RECIPES that the table shows, but that do not fail the check


RUNTIMES = {
    "OpenVINO": Runtime("openvino", "latest", "openvino"),
    "OpenCV": Runtime("opencv", "latest", "opencv-python-headless"),
    # It wants a GRU's first state spelt out, misreads uneven padding, and miscomputes the int8 transformer.
    "the older OpenCV": Runtime(
        "opencv", "older", "opencv-python-headless", known_faults=("gru", "tcn", "transformer")
    ),
    "tract": Runtime("tract", "latest", "tract"),
    # It is plain Python, and fails on a padded MaxPool of stride 1.
    "onnx's evaluator": Runtime("evaluator", None, "onnx", step=50, known_faults=("inception",)),
    "LiteRT": Runtime("litert", None, "ai-edge-litert", "*.tflite"),
    "LiteRT Micro": Runtime("micro", None, "tflite-micro", "*.tflite", 0.01),
}


def real_or_simulated():
    try:
        return falldl.load_dataset("umafall")
    except falldl.FalldlError:
        return falldl.load_dataset("simulated")


def briefly_fitted(name, dataset, work):
    config, changes = RECIPES[name]
    return falldl.fit(config, work / "runs" / name, changes | {"data.dataset": dataset, "trainer.max_epochs": 6}).path


def lay_out(model, dataset, folder):
    """Write a model's files and windows. Returns ONNX Runtime's decisions and scores for each file."""
    falldl.export_model(model, folder, max_drop=1)
    forms = {path: falldl.load_model(path) for path in folder.glob("*.onnx")}
    int8 = forms[folder / "model.int8.onnx"]
    windows = falldl.cut_windows(load_for(dataset.name, int8.spec.has_gyro), int8.spec).x
    windows = windows[np.random.default_rng(0).permutation(len(windows))[:WINDOWS]]
    np.save(folder / "windows.npy", windows)
    for name, content in (("model.tflite", to_litert(int8)), ("fixed.int8.onnx", reexported(int8, None, True).content)):
        (folder / name).write_bytes(content)
        forms[folder / name] = int8
    return {str(path): (form.score(windows), form.threshold) for path, form in forms.items()}


def compared(runtime, tools, work, expected):
    """Give each file's largest gap and its changed decisions, or raise what went wrong."""
    paths = sorted(map(str, work.glob(f"*/{runtime.files}")))
    command = [sys.executable, Path(__file__).with_name("engines.py"), runtime.engine, str(runtime.step), *paths]
    environment = os.environ | ({"PYTHONPATH": str(tools / runtime.folder)} if runtime.folder else {})
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    answers = {answer["path"]: answer for answer in map(json.loads, done.stdout.splitlines())}
    for path in paths:
        answer = answers.get(path, {"error": done.stderr[-500:]})
        if "error" in answer:
            yield Path(path), np.nan, 0, answer["error"]
            continue
        found, (scores, threshold) = np.array(answer["scores"]), expected[path]
        gap = np.abs(found - scores[:: runtime.step]).max()
        changed = int((alarms(found, threshold) != alarms(scores[:: runtime.step], threshold)).sum())
        is_far = not gap <= np.ptp(scores) * (FLOAT_GAP if path.endswith("model.onnx") else 0.2)
        fails = is_far or changed > max(1, runtime.most_changed * len(found))
        yield Path(path), gap, changed, f"{changed} decisions changed, and scores by up to {gap:.2g}" if fails else None


def cell(results):
    """Show float / int8, the latter as the worse of its free and fixed batch."""
    kinds = [[found for found in results if (found[0].name == "model.onnx") == is_float] for is_float in (True, False)]
    worst = [(np.max([found[1] for found in kind]), max(found[2] for found in kind)) for kind in kinds if kind]
    return " / ".join("fails" if np.isnan(gap) else f"{gap:.0e}" + f" ({n})" * bool(n) for gap, n in worst)


def release(runtime, tools):
    if not runtime.folder:
        return version(runtime.package)
    return next(iter(distributions(name=runtime.package, path=[str(tools / runtime.folder)]))).version


tools, dataset, expected, failures = Path(sys.argv[1]), real_or_simulated(), {}, []
with tempfile.TemporaryDirectory() as name:
    work, models = Path(name), sys.argv[2:]
    models = models or ["builtin", "builtin-wrist", *(briefly_fitted(name, dataset.name, work) for name in RECIPES)]
    folders = [work / f"{index}_{Path(model).name}" for index, model in enumerate(models)]
    for model, folder in zip(models, folders):
        expected |= lay_out(model, dataset, folder)
    print(f"Against ONNX Runtime {version('onnxruntime')}, on up to {WINDOWS} windows of {dataset.name}:")
    print("the largest difference, float / int8, and in brackets the decisions that changed.\n")
    results = {label: list(compared(runtime, tools, work, expected)) for label, runtime in RUNTIMES.items()}
    headings = [f"{label.removeprefix('the older ')} {release(runtime, tools)}" for label, runtime in RUNTIMES.items()]
    print(f"| | {' | '.join(headings)} |\n{'|---' * (1 + len(RUNTIMES))}|")
    for model, folder in zip(models, folders):
        name, cells = Path(model).name, []
        for label, runtime in RUNTIMES.items():
            own = [found for found in results[label] if found[0].parent == folder]
            cells.append(cell(own))
            if sys.argv[2:] or name not in runtime.known_faults:
                failures += [f"{label}, {name}/{path.name}: {fault}" for path, _, _, fault in own if fault]
        print(f"| `{name}` | {' | '.join(cells)} |")
sys.exit("\n".join(failures) or 0)
