"""The CSV files and the report.html of a study."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from falldl.common.errors import FalldlError
from falldl.common.files import write_csv
from falldl.datasets.people import age_in_words
from falldl.datasets.recording import OLDER
from falldl.reports import comparisons, plots
from falldl.reports.page import G_IN_WORDS, Page, interval
from falldl.studies.cell import Outcome
from falldl.studies.plan import Cell
from falldl.studies.study.choice import best_of_each_fold, rivals
from falldl.studies.study.statistics import MAX_CONDITIONS, compare
from falldl.studies.study.tables import CONDITION, Row, Tables, grouped, mean, pick

TABLES = ("results.csv", "summary.csv", "best.csv", "subjects.csv", "comparisons.csv")
OUTPUTS = (*TABLES, "wearers.csv", "heat_map.png", "report.html")
MAX_ACTIVITIES = 40
PAIRED_BY_FOLD = "paired by fold. The folds share the wearer's falls, so the p-values are too small."
COLUMN_WORDS = {"a": "first model", "b": "second model", "mean_difference": "first less second"}
COLUMN_WORDS |= {"wilcoxon_p": "p (Wilcoxon, paired)", "tukey_p": "p (Tukey)"}
Namer = Callable[[Row], str]
METRIC_NAMES = {"gmean": "G", "f1": "F1", "auc": "AUC"}


def write_results(
    out: Path, stored: list[tuple[Cell, Path]], skipped: list[str], failed: list[Row]
) -> tuple[Tables, list[Row], list[Row]]:
    """Returns the tables of every cell, a row for each condition, and the conditions in pairs."""
    tables, chosen = Tables(), Tables()  # every cell; and each condition at its chosen settings
    for group in rivals(stored):
        finished = [(cell, outcome) for cell, path in group if (outcome := Outcome.load(path))]
        for cell, outcome in finished:
            tables.add(cell, outcome)
        try:
            for cell, outcome in best_of_each_fold(finished):
                chosen.add(cell, outcome)
        except FalldlError as error:
            failed.append({"cell": str(finished[0][0]), "reason": str(error)})
    best = chosen.headline()
    caveats = [caveat for row in best for caveat in row["caveats"].split("; ") if caveat]
    method = (
        f"{G_IN_WORDS} The study has {len(tables.cells)} results, one for each setting, seed and test set. "
        "Where it tried several settings of a model, validation data chose among them, unless a note says otherwise."
    )
    page = Page("falldl study", finding(best, tables.metric), method, caveats)
    pairs = add_results(page, chosen, best, out) if best else []
    if wearers := tables.wearers():
        page.section("Personal against generic", f"{METRIC_NAMES[tables.metric]} of each wearer, {PAIRED_BY_FOLD}")
        page.table(list(map(in_words, wearers)))
        write_csv(out / "wearers.csv", wearers)
    if skipped or failed:
        page.section("Skipped and failed")
        page.table([{"cell": "skipped", "reason": reason} for reason in skipped] + failed)
    for name, rows in zip(TABLES, (tables.folds, tables.cells, best, tables.subjects, pairs)):
        write_csv(out / name, rows)
    page.write(out / "report.html")
    return tables, best, pairs


def finding(best: list[Row], metric: str) -> str:
    scored, title = [row for row in best if row[metric] is not None], METRIC_NAMES[metric]
    if not scored:
        return "No fit has finished with a score."
    name = namer(best)
    abroad = [row for row in scored if row["train"] != row["test"]]
    home = [row[metric] for row in scored if row["train"] == row["test"]]
    if abroad:
        worst = min(abroad, key=lambda row: row[metric])
        at_home = f", against {mean(home):.3f} on new people of the same one" if home else ""
        return (
            f"On a dataset that it was not trained on, {title} averages {mean(row[metric] for row in abroad):.3f}"
            f"{at_home}; the worst is {worst[metric]:.3f}, from {worst['train']} to {test_set(worst)}."
        )
    means = {one: mean(row[metric] for row in scored if name(row) == one) or 0 for one in map(name, scored)}
    first, *others = sorted(means, key=means.__getitem__, reverse=True)
    if not others:
        return f"{first} reaches a mean {title} of {means[first]:.3f}."
    return (
        f"{first} has the highest mean {title}, {means[first]:.3f}, and {others[-1]} the lowest, "
        f"{means[others[-1]]:.3f}. The tests below say which gaps are more than chance."
    )


def in_words(row: Row) -> Row:
    return {COLUMN_WORDS.get(key, key): value for key, value in row.items()}


def namer(best: list[Row]) -> Namer:
    """Name a condition by only what varies, with a star where a paper's looser protocol made it."""
    crosses = any(row["train"] != row["test"] for row in best)
    protocols = {row["protocol"] for row in best} - ({"transfer", "subject_kfold"} if crosses else set())
    keys = [key for key in ("model", "variant") if len({row[key] for row in best}) > 1]
    if len(protocols) > 1:
        keys.append("protocol")
    if crosses:
        keys.append("train")
    loose = {pick(row, CONDITION) for row in best if "paper's" in row["caveats"]}

    alone = {row["train"] for row in best if "+" not in row["train"]}

    def name(row: Row) -> str:
        pools = len(alone) > 3 and set(row["train"].split("+")) == alone - {row["test"]}  # a matrix's last row
        shown = row | {"train": "all the others"} if pools else row
        words = ", ".join(filter(None, (shown[key] for key in keys))) or row["model"]
        return f"{words} *" if pick(row, CONDITION) in loose else words

    return name


def add_results(page: Page, tables: Tables, best: list[Row], out: Path) -> list[Row]:
    """Show each condition at its best settings. Returns the pairwise comparisons."""
    name, metric = namer(best), tables.metric
    winners = {pick(row, CONDITION): row["settings"].split("; ") for row in best}

    def won(rows: list[Row]) -> list[Row]:
        return [row for row in rows if set(row["settings"].split("; ")) <= set(winners[pick(row, CONDITION)])]

    add_scores(page, best, name, metric, out)
    pairs = []
    for rows in grouped(won(tables.subjects), ("test", "position")):
        pairs += add_subjects(page, rows, name, metric)
    add_groups(page, won(tables.groups), name)
    add_activities(page, won(tables.activities), name)
    sizes = {
        rows[0]["model"]: [(row["size"], row[metric]) for row in rows if row[metric] is not None]
        for rows in grouped(best, ("model",))
    }
    page.section("Size against quality")
    figure = comparisons.scatter(sizes, "parameters or stored numbers", METRIC_NAMES[metric], log_x=True)
    page.figure(figure, "Size against quality")
    return pairs


def heat_map(best: list[Row], metric: str) -> Figure:
    title, name = METRIC_NAMES[metric], namer(best)
    if any(row["train"] != row["test"] for row in best):
        title += ", by training set"
    return comparisons.heat_map({(name(row), test_set(row)): row[metric] for row in best}, title)


def add_scores(page: Page, best: list[Row], name: Namer, metric: str, out: Path) -> None:
    heat = heat_map(best, metric)
    plots.save(heat, out / "heat_map.png")
    crosses = " A model is named by what it was trained on." * any(row["train"] != row["test"] for row in best)
    stars = " A star marks a paper's looser protocol." * any(name(row).endswith("*") for row in best)
    page.section("Scores", f"Means over seeds. Intervals are for new people.{crosses}{stars}")
    page.figure(heat, f"Heat map of {heat.axes[0].get_title()}")
    rest = ("f1", "auc", "settings") if any(row["settings"] for row in best) else ("f1", "auc")
    page.table(
        [
            {"model": name(row), "tested on": test_set(row)}
            | {key: row[key] for key in ("sensitivity", "specificity", "gmean")}
            | {"95 % interval of G": interval([row["gmean_low"], row["gmean_high"]])}
            | {"people": row["people"] or None, "falls": row["falls"]}
            | {key: row[key] for key in rest}
            for row in best
        ]
    )


def add_activities(page: Page, activities: list[Row], name: Namer) -> None:
    errors = [
        {"model": name(first), "tested on": test_set(first), "activity": first["name"]}
        | {key: sum(row[key] for row in (first, *more)) for key in ("missed", "false_alarms")}
        | {"trials": sum(row["falls"] + row["adls"] for row in (first, *more))}
        for first, *more in grouped(activities, (*CONDITION, "name"))
    ]
    errors.sort(key=lambda row: -row["missed"] - row["false_alarms"])
    wrong = [row for row in errors if row["missed"] or row["false_alarms"]]
    page.section("Errors by activity", f"Summed over seeds. {len(errors) - len(wrong)} rows without any are left out.")
    page.table(wrong, most=MAX_ACTIVITIES)


def add_groups(page: Page, groups: list[Row], name: Namer) -> None:
    rows = [
        {"model": name(seeds[0]), "tested on": test_set(seeds[0])}
        | {key: seeds[0][key] for key in ("group", "people", "falls")}
        | {key: mean(seed[key] for seed in seeds) for key in ("sensitivity", "specificity", "gmean")}
        for seeds in grouped(groups, (*CONDITION, "by", "group"))
    ]
    older = any(row["falls"] for row in groups if row["group"] == OLDER)
    page.section("By age and sex", "Means over seeds." if older else age_in_words(groups))
    page.table(rows, "The data gives neither.")


def test_set(row: Row) -> str:
    return f"{row['test']} {row['position']}"


def add_subjects(page: Page, rows: list[Row], name: Namer, metric: str) -> list[Row]:
    test = test_set(rows[0])
    conditions = {
        name(group[0]): {
            seeds[0]["subject"]: mean(r[metric] for r in seeds) or 0.0 for seeds in grouped(group, ("subject",))
        }
        for group in grouped(rows, CONDITION)
    }
    anova, pairs = compare(conditions)
    text = "A dot for each subject who has both falls and ADLs, and a bar at the median. Any others are left out."
    if anova is not None:
        text += f" Do the models differ at all? By ANOVA, p = {anova:.3g}. A p below 0.05 is rarely chance."
    if len(conditions) > MAX_CONDITIONS:
        text += f" Only the best {MAX_CONDITIONS} of the {len(conditions)} are tested."
    page.section(f"Subjects of {test}", text)
    spread = {condition: list(values.values()) for condition, values in conditions.items()}
    page.figure(comparisons.spread(spread, test, METRIC_NAMES[metric]), f"Scores of the subjects of {test}")
    page.table(list(map(in_words, pairs)), "There are too few models or subjects to compare.")
    return [{"test": test} | pair | {"anova_p": anova} for pair in pairs]
