"""What `falldl.study` and `falldl.transfer` return."""

from pathlib import Path

from matplotlib.figure import Figure

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.results import Result, Table, lines, notes
from falldl.studies.cell import Outcome
from falldl.studies.plan import Cell
from falldl.studies.study.report import heat_map
from falldl.studies.study.tables import labels_of

LABELS = ("model", "protocol", "train", "variant", "settings", "test", "position")


class StudyResult(Result):
    """What the command prints with `--json`: `best` has a row for each condition, and `summary` for each cell.

    Attributes:
        folds: A row for each fold of each cell.
        subjects: A row for each tested subject of each cell.
        comparisons: The conditions in pairs, with p-values.
    """

    folds: Table
    subjects: Table
    comparisons: Table
    stored: list[tuple[Cell, Path]]

    @property
    def predictions(self) -> Table:
        """A row for each tested trial of each cell, read from the study's folder."""
        rows = Table()
        for cell, path in self.stored:
            if outcome := Outcome.load(path):
                found, labels = outcome.predictions, labels_of(cell, outcome)
                for row, alarm in zip(found.tolist(), metrics.alarms(found.score, found.threshold).tolist()):
                    rows.append(labels | dict(zip(found.dtype.names or (), row), alarm=alarm))
        return rows

    @property
    def headline(self) -> Table:
        """`best`, with only the labels that vary. A star marks a paper's protocol."""
        best = [row | {"protocol": row["protocol"] + " *" * ("paper's" in row["caveats"])} for row in self["best"]]
        labels = [key for key in LABELS if key in ("model", "test") or len({row[key] for row in best}) > 1]
        return Table(best).only(*labels, "sensitivity", "specificity", "gmean", "f1", "auc")

    @property
    def caveats(self) -> list[str]:
        caveats = (caveat for row in self["best"] for caveat in row["caveats"].split("; ") if caveat)
        return [caveat.replace("paper's protocol", "paper's protocol (*)") for caveat in dict.fromkeys(caveats)]

    def __repr__(self) -> str:
        failed = ("FAILED {cell}: {reason}".format(**failure) for failure in self["failed"])
        return lines(f"{self['cells']} cells, in {self['out']}", self.headline, *notes(self.caveats), *failed)

    def plot(self) -> Figure:
        """Draw the heat map of conditions against test sets."""
        if not self["best"]:
            raise FalldlError("No cell has finished, so there is nothing to draw. See `failed`.")
        return heat_map(self["best"], self["metric"])
