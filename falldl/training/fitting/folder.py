"""The folder that a fit writes to. An interrupted fit goes on from its last epoch there."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from falldl.common.console import note, warn
from falldl.common.errors import FalldlError, first_line
from falldl.common.files import digest, read_json, working_in, write_csv, write_json
from falldl.models.detector import Diverged
from falldl.runtime.model import predictions
from falldl.runtime.provenance import Ancestor
from falldl.training.fitting.assembly import Experiment
from falldl.training.fitting.checkpoints import check_origin, epochs_in, origin_of, read_checkpoint
from falldl.training.fitting.report import write_report
from falldl.training.fitting.results import DEV_RUN
from falldl.training.fitting.trainer import TrainerRefusal
from falldl.training.runs.run import GRAPH, MANIFEST, UNFINISHED, Run, write_model
from falldl.training.splitting.folds import Fold

CHECKPOINT = "last.ckpt"
TABLES = ("predictions.csv", "history.csv")
OUTPUTS = ("config.yaml", "weights.npz", GRAPH, "split.json", "metrics.json", *TABLES, "report.html", CHECKPOINT)
UNKNOWN_SPLIT = "it went on from a checkpoint whose split is unknown, and which may have seen the test subjects"


def holds_a_dev_run(path: Path) -> bool:
    manifest = read_json(path / MANIFEST) if (path / MANIFEST).exists() else {}
    return DEV_RUN in manifest.get("provenance", {}).get("caveats", [])


class RunFolder:
    """Refuses what would cost an earlier run, and finds the checkpoint to go on from."""

    def __init__(self, path: Path, experiment: Experiment, overwrite: bool, ckpt_path: Path | None) -> None:
        self.path, self.checkpoint, self.given = path, path / CHECKPOINT, ckpt_path
        goes_on_here = ckpt_path is not None and ckpt_path.resolve().parent == path.resolve()
        self.may_replace = overwrite or goes_on_here or holds_a_dev_run(path)
        if (path / MANIFEST).exists() and not self.may_replace:
            raise FalldlError(f"{path} already holds a run. Choose another --out, or pass --overwrite.")
        folds, pretrained = experiment.folds, experiment.pretrained
        recipe = experiment.config.changed({"init": None}).key()  # a model counts by its weights, wherever they lie
        self.identity = digest([recipe, folds.data_hashes, *([pretrained.digest] if pretrained else [])])
        self.resume = ckpt_path or (self.checkpoint if self.was_interrupted_in(path) else None)
        split_hash = experiment.fold.fingerprint()
        self.origin = {"split_hash": split_hash, "data_hashes": folds.data_hashes, "window": folds.spec.stored()}
        self.ancestor = pretrained.ancestor if pretrained else Ancestor()
        if ckpt_path:
            self.ancestor = self.ancestor_in(ckpt_path, experiment.config.trainer.max_epochs)
        self.origin["ancestry"] = asdict(self.ancestor)

    def was_interrupted_in(self, folder: Path) -> bool:
        has_both = (folder / UNFINISHED).exists() and (folder / CHECKPOINT).exists()
        return has_both and read_json(folder / UNFINISHED).get("identity") == self.identity

    def ancestor_in(self, path: Path, max_epochs: int) -> Ancestor:
        """Check that a checkpoint is of this fit, and give what its first weights had seen."""
        checkpoint = read_checkpoint(path)
        if epochs_in(checkpoint) > max_epochs > 0:
            raise FalldlError(f"{path} has run {epochs_in(checkpoint)} epochs already. Raise trainer.max_epochs.")
        if stored := origin_of(path, checkpoint):
            check_origin(path, stored, self.origin)
            return Ancestor.read(stored.get("ancestry", {}))
        return Ancestor(caveats=[] if self.was_interrupted_in(path.parent) else [UNKNOWN_SPLIT])

    @contextmanager
    def locked(self) -> Iterator[None]:
        with working_in(self.path, (MANIFEST, UNFINISHED), OUTPUTS):
            if self.resume and not self.given:
                note(f"Going on from {self.resume}")
            elif self.checkpoint.exists() and not self.may_replace:
                raise FalldlError(
                    f"{self.path} holds an unfinished run with other settings or data. "
                    "Repeat its command to finish it, choose another --out, or pass --overwrite."
                )
            elif not self.resume:
                self.checkpoint.unlink(missing_ok=True)
            write_json(self.path / UNFINISHED, {"identity": self.identity})
            try:
                yield
            except (Diverged, TrainerRefusal) as error:
                if isinstance(error, Diverged) or not self.resume:  # nothing to go on from, nor a bar to other settings
                    self.checkpoint.unlink(missing_ok=True)
                raise

    def store(self, run: Run, fold: Fold) -> None:
        for outdated in (MANIFEST, "report.html"):
            (self.path / outdated).unlink(missing_ok=True)
        for name, rows in zip(TABLES, (predictions(run.detector, fold.test), run.detector.history)):
            write_csv(self.path / name, rows)
        write_model(run, fold)
        (self.path / UNFINISHED).unlink()
        try:
            write_report(run, fold)
        except Exception as error:  # whatever goes wrong in a picture, the run is whole without it
            warn(f"report.html could not be written ({first_line(error)}). The rest of the run is whole.")
