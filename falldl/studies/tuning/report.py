"""The trials.csv and report.html of a sweep."""

import warnings
from itertools import accumulate
from pathlib import Path
from typing import Any

import optuna
from matplotlib.figure import Figure
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from falldl.common.files import write_csv
from falldl.reports import comparisons
from falldl.reports.page import G_IN_WORDS, Page, interval
from falldl.reports.paper import title_of
from falldl.studies.tuning.space import changes_of
from falldl.studies.tuning.trial import Sweep

Row = dict[str, Any]
LEAST_FOR_IMPORTANCES = 10  # trials; from fewer they are noise


def range_in_words(spread: BaseDistribution) -> str:
    if isinstance(spread, CategoricalDistribution):
        return str(list(spread.choices))
    return ("{low} to {high} (log)" if vars(spread)["log"] else "{low} to {high}").format(**vars(spread))


def trial_row(trial: FrozenTrial, sweep: Sweep) -> Row:
    known = {key: trial.user_attrs.get(key) for key in ("score", "loss", "macs", "bytes", "epochs", "error")}
    return {"number": trial.number, "state": trial.state.name.lower()} | known | changes_of(trial.params, sweep.config)


def same_columns(rows: list[Row]) -> list[Row]:
    """Trials of different models have different settings."""
    empty = dict.fromkeys(key for row in rows for key in row)
    return [empty | row for row in rows]


def side_by_side(sweeps: list[Row]) -> list[Row]:
    """Tabulate the winners, a column for each dataset."""
    columns = {}
    for sweep in sweeps:
        tests = {f"test G, {name}": (scores or {}).get("gmean") for name, scores in sweep["test"].items()}
        effort = {
            "trials": sweep["trials"],
            "pruned": sweep["states"]["pruned"],
            "share of epochs saved": sweep["epochs_saved"],
        }
        columns[sweep["dataset"]] = (
            sweep["best"]["params"] | {f"validation {sweep['metric']}": sweep["best"]["score"]} | tests | effort
        )
    keys = dict.fromkeys(key for column in columns.values() for key in column)
    return [{"setting": key} | {name: column.get(key) for name, column in columns.items()} for key in keys]


def verdict(result: Row) -> str:
    if result["kept_recipe"]:
        return f"No trial was clearly ahead on {result['dataset']}, so best.yaml keeps your recipe."
    return f"Trial {result['best']['trial']} won on {result['dataset']}."


def finding(result: Row) -> str:
    default, tuned = ((result["test"][name] or {}).get("gmean") for name in ("default", "tuned"))
    if default is None or tuned is None:
        return verdict(result)
    return f"{verdict(result)[:-1]}: on the test people, G is {tuned:.3f} with best.yaml, and {default:.3f} without."


def write_comparison(out: Path, sweeps: list[Row]) -> None:
    page = Page(
        "falldl sweeps",
        " ".join(map(finding, sweeps)),
        f"{G_IN_WORDS} Each dataset has a folder with its own report.",
        [c for s in sweeps for c in s["caveats"]],
    )
    page.section("The winners")
    page.table(side_by_side(sweeps))
    page.write(out / "report.html")
    write_csv(out / "winners.csv", side_by_side(sweeps))


def write_sweep(out: Path, sweep: Sweep, study: optuna.Study, trials: list[FrozenTrial], result: Row) -> list[Row]:
    rows, metric = (
        same_columns([trial_row(trial, sweep) for trial in trials]),
        f"validation {title_of(sweep.tune.metric)}",
    )
    write_csv(out / "trials.csv", rows)
    method = (
        f"{G_IN_WORDS} A trial is one choice of settings. Each of the {len(rows)} was scored on {sweep.tune.folds} "
        "folds of people, none of them a test person."
    )
    page = Page(f"Sweep of {sweep.name}", finding(result), method, result["caveats"])
    page.section("Default against tuned, on the test subjects")
    page.table(
        [
            {"recipe": name}
            | {key: scores[key] for key in ("sensitivity", "specificity", "gmean")}
            | {"95 % interval of G": interval(scores["intervals"]["gmean"]), "f1": scores["f1"], "auc": scores["auc"]}
            | {key: scores.get(key) or None for key in ("people", "falls")}
            for name, scores in result["test"].items()
            if scores
        ]
    )
    page.section("The winner")
    page.table([row | {"setting": row["setting"].replace("gmean", "G")} for row in side_by_side([result])])
    page.section("Finalists", f"The best trials were run again with other seeds and folds. Scores are the {metric}.")
    page.table(result["finalists"])
    complete = [row for row in rows if row["state"] == "complete"]
    with_pruned = [row | {"pruned_at": pruned_at(trial)} for row, trial in zip(rows, trials)]
    page.section("History", "The line is the best score so far.")
    page.figure(history(with_pruned, sweep.tune.metric), "Scores by trial")
    add_importances(page, study, len(complete), out / "importances.csv")
    if cost := sweep.tune.cost:
        front = sorted((row for row in complete if row["number"] in result["front"]), key=lambda row: row[cost])
        points = {
            name: [(max(row[cost], 1), row["score"]) for row in group]
            for name, group in (("trials", complete), ("front", front))
        }
        page.section("Pareto front", "The trials that no other beats in both quality and cost.")
        page.figure(
            comparisons.scatter(points, cost, metric, log_x=True, steps=points["front"]), "Quality against cost"
        )
        page.table(front)
    page.section("Search space")
    page.table([{"key": key, "values": range_in_words(spread)} for key, spread in sweep.space.items()])
    page.section("Trials", f"The score is the {metric}. Any that the machine lost are left out.")
    page.table(rows)
    page.write(out / "report.html")
    return with_pruned


def pruned_at(trial: FrozenTrial) -> float | None:
    step = trial.last_step
    return trial.intermediate_values[step] if trial.state == TrialState.PRUNED and step is not None else None


def history(rows: list[Row], metric: str) -> Figure:
    def points(key: str) -> list[tuple[int, float]]:
        return [(row["number"], row[key]) for row in rows if row[key] is not None]

    numbers, scores = zip(*points("score"))
    groups = {"complete": points("score"), "pruned, at its last score": points("pruned_at")}
    best_so_far = list(zip(numbers, accumulate(scores, max)))
    return comparisons.scatter(groups, "trial", f"validation {title_of(metric)}", log_x=False, steps=best_so_far)


def add_importances(page: Page, study: optuna.Study, complete: int, path: Path) -> None:
    path.unlink(missing_ok=True)
    if complete < LEAST_FOR_IMPORTANCES:
        few = f"Not estimated: that takes {LEAST_FOR_IMPORTANCES} trials that ran to the end, and {complete} did."
        page.section("Importances", f"{few} Run more, or set tune.prune to false.")
        return
    with warnings.catch_warnings(action="ignore"):
        evaluator = optuna.importance.MeanDecreaseImpurityImportanceEvaluator(seed=0)
        weights = optuna.importance.get_param_importances(
            study, evaluator=evaluator, target=lambda trial: trial.user_attrs["score"]
        )
    rows = [{"setting": key, "importance": float(weight), "trials": complete} for key, weight in weights.items()]
    write_csv(path, rows)
    page.section("Importances", f"How much of the spread of {complete} complete trials' scores each setting explains.")
    page.figure(comparisons.bars(weights, "importance"), "Importance of each setting")
    page.table(rows)
