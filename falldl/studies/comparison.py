"""Is one model really better than another? Both are judged on the same trials of the same people."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from falldl import metrics
from falldl.common.errors import FalldlError
from falldl.common.results import Result, Table, lines, notes
from falldl.datasets.windows import person_of
from falldl.loading import Model, load_run
from falldl.metrics.paired import paired_differences
from falldl.reports import comparisons
from falldl.training.runs.run import Run

RATES = {"gmean": "G", "sensitivity": "sensitivity", "specificity": "specificity"}
ONE_SEED = "the intervals are for new people and these very models; for their recipes, run a study with several seeds"
SAME_SPLIT = "Fit them with the same seed_everything, datasets, positions and split"


class Comparison(Result):
    """What `falldl compare --json` prints: `runs` has each one's scores, and `pairs` their differences."""

    def __repr__(self) -> str:
        return lines(self.runs, "", *(pair["verdict"] for pair in self["pairs"]), *notes(self["caveats"]))

    def plot(self) -> Figure:
        """Draw each pair's difference, with its interval."""
        spans = {f"{p['first']}\nless {p['second']}": (p["difference"], p["low"], p["high"]) for p in self["pairs"]}
        return comparisons.differences(spans, f"difference in {RATES[self['metric']]}")


def compare(*runs: Model) -> Comparison:
    """Say which of two or more runs is better, paired over the people that they were all tested on.

    Args:
        runs: Runs, or their folders. Their test trials must be the same.

    Returns:
        The tables `runs` and `pairs`, each pair with its `difference`, interval and `verdict`; and `plot()`.

    Raises:
        FalldlError: If there are fewer than two, or their test trials differ.

    Examples:
        >>> falldl.compare("runs/mine", "runs/cnn4").pairs[0]["verdict"]
    """
    if len(runs) < 2:
        raise FalldlError("compare needs two or more runs. Give their folders.")
    opened = [load_run(run) for run in runs]
    tables = [Table(sorted(run.predictions, key=lambda row: row["trial"])) for run in opened]
    for run, table in zip(opened, tables):
        check_same_test_set(opened[0], tables[0], run, table)
    is_fall = np.array(tables[0].column("is_fall"), bool)
    person = np.array([person_of(row["trial"], row["dataset"], row["subject"], row["position"]) for row in tables[0]])
    names = [str(run.path) for run in opened]
    alarms = [np.array(table.column("alarm"), bool) for table in tables]
    scores = [metrics.decision_scores(is_fall, alarm, None) for alarm in alarms]
    metric = next(rate for rate in RATES if scores[0][rate] is not None)
    places, pairs = list(combinations(range(len(runs)), 2)), []
    for one, other in places:
        found = paired_differences(is_fall, alarms[one], alarms[other], person, len(places))
        pairs.append(pair_row(names[one], names[other], found, metric))
    basis = metrics.basis(is_fall, person)
    caveats = [f"{name}: {caveat}" for name, run in zip(names, opened) for caveat in run.provenance.caveats]
    caveats += [metrics.UNKNOWN_SUBJECTS] * bool(basis["trials_without_subject"])
    caveats += [f"the scores {metrics.rest_on(basis)}", ONE_SEED]
    rows = [
        {"run": name, "model": run.config.model["name"]} | {key: own[key] for key in (*RATES, "fn", "fp")}
        for name, run, own in zip(names, opened, scores)
    ]
    return Comparison(runs=rows, pairs=pairs, metric=metric, **basis, caveats=caveats)


def check_same_test_set(first: Run, its_rows: Table, run: Run, rows: Table) -> None:
    if not rows:
        raise FalldlError(f"{run.path} has no test trials. Fit it with a split that has some, such as subject.")
    one, other = ({(row["trial"], row["subject"], row["is_fall"]) for row in table} for table in (its_rows, rows))
    if one != other or len(its_rows) != len(rows):
        raise FalldlError(
            f"{first.path} and {run.path} have different test sets: of their {len(its_rows):,} and {len(rows):,} "
            f"trials, {len(one & other):,} are the same. {SAME_SPLIT}."
        )
    for name in set(rows.column("dataset")):
        if first.provenance.data_hashes.get(name) != run.provenance.data_hashes.get(name):
            raise FalldlError(
                f"{first.path} and {run.path} have different test sets: {name} changed between their fits. "
                "Fit the older one again."
            )


def pair_row(first: str, second: str, found: dict[str, Any], metric: str) -> dict[str, Any]:
    difference, bounds = found[metric]
    low, high = bounds or (None, None)
    is_clear = bounds and not bounds[0] <= 0 <= bounds[1]
    better = (first if difference > 0 else second) if is_clear else None
    finding = f"{better} is better" if better else "neither is clearly better"
    spread = f"95 % interval {low:+.4f} to {high:+.4f}" if bounds else "too few people for an interval"
    verdict = f"{first} against {second}: {RATES[metric]} {difference:+.4f} ({spread}), so {finding}."
    row = {"first": first, "second": second, "difference": difference, "low": low, "high": high, "better": better}
    for rate in sorted(found.keys() - {"gmean"}):
        row |= dict(zip((f"{rate}_difference", f"{rate}_interval"), found[rate]))
    return row | {"verdict": verdict}
