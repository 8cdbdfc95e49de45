"""The run folder: plain text and plain arrays, so that opening one runs nobody's code."""

import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from falldl.common.console import warn
from falldl.common.errors import FalldlError, first_line
from falldl.common.files import check_format, read_json, write_arrays, write_bytes, write_json, write_text
from falldl.common.recipes import to_yaml
from falldl.common.results import Table, lines, notes
from falldl.common.version import __version__
from falldl.datasets.source import check_expansion
from falldl.graphs.tracing import NotExportable, scores_alike, to_onnx
from falldl.metrics import HEADLINE, calibration_bins
from falldl.models.detector import Detector
from falldl.models.networks.network import Network
from falldl.models.registry import MODELS, build
from falldl.models.stored import StoredNetwork
from falldl.runtime.everyday import candidates_per_hour
from falldl.runtime.explaining import plot_mistakes
from falldl.runtime.model import ExportedModel, alike_positions, plot_predictions
from falldl.runtime.provenance import Ancestor, Provenance, united
from falldl.signals.trigger import format_version
from falldl.signals.windows import WindowSpec
from falldl.training.config import Config, load_recipe
from falldl.training.splitting.folds import Fold, Folds
from falldl.training.splitting.registry import KNOWING_THE_WEARER, SHARING_PEOPLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 2  # the newest that is read
MANIFEST = "run.json"  # written last: a folder that has it is whole
GRAPH = "network.onnx"  # of a network whose code is the user's own
UNFINISHED = "unfinished.json"
PARTS = ("train", "validation", "test")
DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, RuntimeError, zipfile.BadZipFile)
LIBRARIES = ("torch", "pytorch-lightning", "numpy", "scikit-learn")
PREDICTED = {"is_fall": int, "score": float, "alarm": int}
COUNTED = ("epoch", "val_windows")


@dataclass(frozen=True, repr=False)
class Run:
    """A finished fit.

    Attributes:
        path: Its folder.
        detector: The fitted model.
        metrics: Scores under `validation` and `test`.
    """

    path: Path
    detector: Detector
    metrics: dict[str, Any]
    config: Config
    provenance: Provenance

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        title = f"{self.config.model['name']} on {' + '.join(self.config.data.dataset)}, in {self.path}"
        scores = Table({"": part} | self.metrics[part] for part in PARTS if self.metrics.get(part))
        return lines(title, scores.only("", *HEADLINE), *notes(self.metrics.get("caveats", self.provenance.caveats)))

    @property
    def predictions(self) -> Table:
        """A row for each test trial: who did what, `is_fall`, `score` and `alarm`."""
        return Table.read(self.path / "predictions.csv", lambda column: PREDICTED.get(column, str))

    @property
    def history(self) -> Table:
        """A row for each epoch of a network."""
        return Table.read(self.path / "history.csv", lambda column: int if column in COUNTED else float)

    def plot(self) -> "Figure":
        """Draw the confusion matrix and the ROC curve of the test trials."""
        return plot_predictions(self.predictions, self.detector.threshold)

    def plot_history(self) -> "Figure":
        """Draw the loss and the validation G by epoch."""
        from falldl.reports import plots

        if not self.history:
            raise FalldlError(f"{self.config.model['name']} is fitted in one go, so it has no history. Use plot().")
        return plots.learning_curves([{k: v for k, v in row.items() if v is not None} for row in self.history])

    def plot_calibration(self) -> "Figure":
        """Draw how often the test trials of each score were falls.

        Raises:
            FalldlError: If there are no test trials, or the scores do not run from 0 to 1.
        """
        from falldl.reports import plots

        rows = self.predictions
        if not (rows and self.detector.is_probability):
            raise FalldlError(f"{self.path} has no test trials with scores from 0 to 1. Use plot().")
        return plots.calibration(calibration_bins(np.array(rows.column("is_fall")), np.array(rows.column("score"))))

    def plot_mistakes(self) -> "Figure":
        """Draw the worst test mistakes. Red marks what raised a window's score, and blue what lowered it.

        Raises:
            FalldlError: If it made no mistake, or its datasets are gone.
        """
        test = self.fold().test
        figure = len(test) and plot_mistakes(self.detector, test, self.detector.score(test.x, test.info.person))
        if not figure:
            raise FalldlError(f"{self.path} has no mistake on a test trial, so there is nothing to draw.")
        return figure

    def fold(self) -> Fold:
        """Cut the windows of the split that it was fitted on, by the names of its trials."""
        fitted_on = self.provenance.data_hashes
        as_fitted = {
            "data.rate_hz": self.detector.spec.rate_hz,
            "data.sensors": list(self.detector.spec.sensors),
            "data.position": self.provenance.positions,
            "data.support": [name for name in self.config.data.support if name in fitted_on],
        }
        folds = Folds(self.config.changed(as_fitted))
        changed, split = self.changed_datasets(folds.data_hashes), read_json(self.path / "split.json")
        row_of = dict(zip(folds.windows.info.trial[folds.trials], folds.trials))
        try:
            rows = {part: np.array([row_of[trial] for trial in split[part]], int) for part in PARTS}
            fold, trained_on = folds.fold("test", **rows), set(split["train"])
            fold = fold.training_on([trial in trained_on for trial in fold.train.info.trial])  # not all of the support
        except (KeyError, TypeError) as error:
            if changed:
                raise self.lost_split(changed[0], "some of its trials are gone") from error
            raise FalldlError(f"{self.path / 'split.json'} does not match the run's data. Restore it.") from error
        if changed and not self.has_the_same_people(fold):
            raise self.lost_split(changed[0], "its trials belong to other people")
        for name in changed:
            warn(f"{name} has changed since {self.path} was fitted. The same trials are used, as they are now.")
        return fold

    def changed_datasets(self, data_hashes: Mapping[str, str]) -> list[str]:
        return [name for name, found in data_hashes.items() if found != self.provenance.data_hashes.get(name)]

    def has_the_same_people(self, fold: Fold) -> bool:
        return set(fold.people_seen()) <= set(self.provenance.people_seen) and (
            self.config.data.split in SHARING_PEOPLE + KNOWING_THE_WEARER
            or bool(self.config.data.test_dataset)
            or not set(fold.test.info.person) & set(fold.people_seen())
        )

    def lost_split(self, dataset: str, reason: str) -> FalldlError:
        return FalldlError(
            f"The dataset {dataset} has changed since {self.path} was fitted, and {reason}. "
            f"Prepare the same files again, fit again, or test with --dataset {dataset}."
        )


def provenance_of(folds: Folds, fold: Fold, detector: Detector, ancestors: Iterable[Ancestor] = ()) -> Provenance:
    """Record what a model was trained on, and what the models that gave it weights had seen."""
    alike = alike_positions(folds.positions)
    found = Provenance(
        model=folds.config.model["name"],
        datasets=folds.config.data.dataset + folds.support,
        positions=folds.positions,
        seed=folds.config.seed_everything,
        data_hashes=folds.data_hashes,
        split_hash=fold.fingerprint(),
        people_seen=fold.people_seen(),
        caveats=folds.caveats + detector.caveats,
        candidates_per_hour=candidates_per_hour(folds.datasets.values(), alike, detector),
        versions={"falldl": __version__} | {name: version(name) for name in LIBRARIES},
    )
    for ancestor in ancestors:
        found = replace(
            found,
            datasets=united(found.datasets, ancestor.datasets),
            people_seen=united(found.people_seen, ancestor.people_seen),
            caveats=united(found.caveats, ancestor.caveats, ancestor.leakage_caveats(fold.test.info)),
            started_from=ancestor.name,
            descends_from=ancestor.builtin or found.descends_from,
            inherited_positions=[place for place in alike if place in ancestor.positions + found.inherited_positions],
        )
    return found


def write_model(run: Run, fold: Fold) -> None:
    write_arrays(run.path / "weights.npz", run.detector.arrays(), compressed=False)
    (run.path / GRAPH).unlink(missing_ok=True)
    if isinstance(run.detector, Network) and not MODELS.is_shipped(run.config.model["name"]):
        with suppress(NotExportable):  # which was said before training
            write_bytes(run.path / GRAPH, to_onnx(run.detector, run.provenance).SerializeToString())
    write_text(run.path / "config.yaml", to_yaml(run.config.to_recipe()))
    trials = {part: list(dict.fromkeys(getattr(fold, part).info.trial)) for part in PARTS}
    write_json(run.path / "split.json", trials)
    write_json(run.path / "metrics.json", run.metrics)
    spec = run.detector.spec
    model = {"window": spec.stored(), "threshold": run.detector.threshold}
    write_json(
        run.path / MANIFEST,
        {"format_version": format_version(spec, run.detector.trigger)} | model | {"provenance": dict(run.provenance)},
    )


def read_run(path: str | Path) -> Run:
    path = Path(path).expanduser()
    if not (path / MANIFEST).is_file():
        remedy = "Repeat its `falldl fit` command to finish it" if (path / UNFINISHED).exists() else "Check the path"
        raise FalldlError(f"{path} is not a finished run folder: it has no {MANIFEST}. {remedy}.")
    manifest = read_json(path / MANIFEST)
    check_format(manifest.get("format_version"), FORMAT_VERSION, path / MANIFEST)
    recipe, metrics = load_recipe(path.absolute() / "config.yaml"), read_json(path / "metrics.json")
    try:
        spec, provenance = WindowSpec(**manifest["window"]), Provenance.read(manifest["provenance"])
        has_graph = (path / GRAPH).exists()
        config, detector = with_graph(path, recipe, spec, metrics) if has_graph else with_weights(path, recipe, spec)
        detector.threshold, detector.trigger = float(manifest["threshold"]), config.trigger.build()
        detector.score(np.ones((1, *detector.spec.shape), np.float32))  # finds tables that are missing
    except DAMAGE as error:
        raise FalldlError(
            f"The weights of {path} are missing, damaged or of another model ({first_line(error)}). Fit it again."
        ) from error
    return Run(path, detector, metrics, config, provenance)


def with_weights(path: Path, recipe: dict[str, Any], spec: WindowSpec) -> tuple[Config, Detector]:
    config = Config.parse(recipe)
    detector = build(config.model, spec)
    detector.restore(read_arrays(path / "weights.npz"))
    return config, detector


def with_graph(path: Path, recipe: dict[str, Any], spec: WindowSpec, metrics: Any) -> tuple[Config, Detector]:
    """Take a researcher's own code if it is at hand and still scores as it did, and else the stored graph."""
    stored = StoredNetwork(ExportedModel.load(path / GRAPH), metrics["parameters"])
    name = recipe["model"]["name"]
    if name in MODELS:
        with suppress(FalldlError, *DAMAGE):
            config, detector = with_weights(path, recipe, spec)
            if scores_alike(detector, stored.graph.content):
                return config, detector
        warn(f"the model {name} has changed since {path} was fitted, so its stored graph is used")
    return Config.parse(recipe, checks_model=False), stored


def read_arrays(path: Path) -> Mapping[str, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        check_expansion(sum(member.file_size for member in archive.infolist()), path.stat().st_size, 1)
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)
