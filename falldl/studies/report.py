"""The CSV files and the report.html of a study."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from falldl.common.files import write_csv
from falldl.reports import comparisons, plots
from falldl.reports.page import Page, interval
from falldl.studies.cell import Outcome
from falldl.studies.plan import Cell
from falldl.studies.statistics import MAX_CONDITIONS, compare
from falldl.studies.tables import CONDITION, Row, Tables, grouped, mean

TABLES = ("results.csv", "summary.csv", "best.csv", "subjects.csv", "comparisons.csv")
OUTPUTS = (*TABLES, "heat_map.png", "report.html")
MAX_ACTIVITIES = 40
METRIC_NAMES = {"gmean": "G", "f1": "F1", "auc": "AUC"}


def write_results(
    out: Path, finished: Iterable[tuple[Cell, Outcome]], skipped: list[str], failed: list[Row]
) -> dict[str, Any]:
    tables = Tables()
    for cell, outcome in finished:
        tables.add(cell, outcome)
    best = tables.headline()
    caveats = [caveat for row in best for caveat in row["caveats"].split("; ") if caveat]
    page = Page(
        "falldl study", f"{len(tables.cells)} results. G is the square root of sensitivity times specificity.", caveats
    )
    pairs = add_results(page, tables, best, out) if best else []
    if skipped or failed:
        page.section("Skipped and failed")
        page.table([{"cell": "skipped", "reason": reason} for reason in skipped] + failed)
    for name, rows in zip(TABLES, (tables.folds, tables.cells, best, tables.subjects, pairs)):
        write_csv(out / name, rows)
    page.write(out / "report.html")
    return {"metric": tables.metric, "best": best, "summary": tables.cells}


def namer(best: list[Row]) -> Callable[[Row], str]:
    """Name a condition by only what varies, with a star where a paper's looser protocol made it."""
    crosses = any(row["train"] != row["test"] for row in best)
    protocols = {row["protocol"] for row in best} - ({"transfer", "subject_kfold"} if crosses else set())
    keys = [key for key in ("model", "variant") if len({row[key] for row in best}) > 1]
    keys += ["protocol"] * (len(protocols) > 1) + ["train"] * crosses
    loose = {tuple(row[key] for key in CONDITION) for row in best if "paper's" in row["caveats"]}

    def name(row: Row) -> str:
        words = ", ".join(filter(None, (row[key] for key in keys))) or row["model"]
        return words + " *" * (tuple(row[key] for key in CONDITION) in loose)

    return name


def add_results(page: Page, tables: Tables, best: list[Row], out: Path) -> list[Row]:
    name, metric, title = namer(best), tables.metric, METRIC_NAMES[tables.metric]
    crosses = any(row["train"] != row["test"] for row in best)
    heat = comparisons.heat_map(
        {(name(row), f"{row['test']} {row['position']}"): row[metric] for row in best},
        f"{title}, by training set" if crosses else title,
    )
    plots.save(heat, out / "heat_map.png")
    page.section(
        "Scores", "Means over seeds. A star marks a paper's protocol. Intervals come from resampling whole subjects."
    )
    page.figure(heat, f"Heat map of {title}")
    page.table(
        [
            {"condition": name(row)}
            | {key: row[key] for key in ("test", "position", "sensitivity", "specificity", "gmean")}
            | {
                "95 % interval of G": interval([row["gmean_low"], row["gmean_high"]]),
                "f1": row["f1"],
                "auc": row["auc"],
            }
            | ({"best settings": row["settings"]} if any(other["settings"] for other in best) else {})
            for row in best
        ]
    )
    winners = {tuple(row[key] for key in (*CONDITION, "settings")) for row in best}
    subjects, activities = (
        [row for row in rows if tuple(row[key] for key in (*CONDITION, "settings")) in winners]
        for rows in (tables.subjects, tables.activities)
    )
    pairs = [
        pair for rows in grouped(subjects, ("test", "position")) for pair in add_subjects(page, rows, name, metric)
    ]
    page.section("Errors by activity", f"The {MAX_ACTIVITIES} with the most errors, summed over folds and seeds.")
    errors = [
        {
            "condition": name(rows[0]),
            "test": rows[0]["test"],
            "position": rows[0]["position"],
            "activity": rows[0]["name"],
        }
        | {key: sum(row[key] for row in rows) for key in ("missed", "false_alarms")}
        | {"trials": rows[0]["falls"] + rows[0]["adls"]}
        for rows in grouped(activities, (*CONDITION, "name"))
    ]
    page.table(sorted(errors, key=lambda row: -row["missed"] - row["false_alarms"])[:MAX_ACTIVITIES])
    page.section("Size against quality")
    points = {
        rows[0]["model"]: [(r["size"], r[metric]) for r in rows if r[metric] is not None]
        for rows in grouped(best, ("model",))
    }
    page.figure(comparisons.scatter(points, "parameters or stored numbers", title, log_x=True), "Size against quality")
    return pairs


def add_subjects(page: Page, rows: list[Row], name: Callable[[Row], str], metric: str) -> list[Row]:
    test = f"{rows[0]['test']} {rows[0]['position']}"
    conditions = {
        name(group[0]): {
            seeds[0]["subject"]: mean(r[metric] for r in seeds) or 0.0 for seeds in grouped(group, ("subject",))
        }
        for group in grouped(rows, CONDITION)
    }
    anova, pairs = compare(conditions)
    verdict = (
        f" ANOVA over the best conditions (at most {MAX_CONDITIONS}): p = {anova:.3g}." if anova is not None else ""
    )
    page.section(f"Subjects of {test}", f"A dot for each subject with both falls and ADLs.{verdict}")
    spread = {condition: list(values.values()) for condition, values in conditions.items()}
    page.figure(comparisons.spread(spread, test, METRIC_NAMES[metric]), f"Scores of the subjects of {test}")
    page.table(pairs, "There are too few conditions or subjects to compare.")
    return [{"test": test} | pair | {"anova_p": anova} for pair in pairs]
