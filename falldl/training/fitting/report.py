"""The report.html of a run."""

from typing import Any

from falldl import metrics
from falldl.common.recipes import to_yaml
from falldl.datasets.people import age_in_words
from falldl.datasets.windows import Windows
from falldl.reports import plots
from falldl.reports.page import G_IN_WORDS, Page, interval, percent
from falldl.reports.paper import title_of
from falldl.runtime.explaining import plot_mistakes
from falldl.training.fitting.results import everyday_line, stream_line
from falldl.training.runs.run import Run
from falldl.training.splitting.folds import Fold


def write_report(run: Run, fold: Fold) -> None:
    detector, results = run.detector, run.metrics
    sizes = ", ".join(
        f"{len(part):,} {name} windows"
        + (f" of {people} subjects" if (people := metrics.count_people(part.info.person)) else "")
        for name, part in (("training", fold.train), ("validation", fold.validation), ("test", fold.test))
    )
    name, windows = ("test", fold.test) if len(fold.test) else ("validation", fold.validation)
    device = f", trained on {results['device']} with precision {results['precision']}" if results["precision"] else ""
    page = Page(
        f"{run.config.model['name']} on {' + '.join(run.config.data.dataset)}",
        stream_line(results["stream"]) if results["stream"] else finding(name, results[name]),
        f"{G_IN_WORDS} The model sees {detector.spec}, and has {detector.size():,} parameters{device}. "
        f"Its threshold is {detector.threshold:.4g}. The data: {sizes}.",
        results["caveats"],
    )
    page.section("False alarms a day", everyday_line(results))
    if len(windows):
        add_scores(page, name, run)
        add_errors(page, run, windows)
    if detector.history:
        page.section("Learning curves")
        page.figure(plots.learning_curves(detector.history), "Loss and validation G by epoch")
    page.section("Config")
    page.code(to_yaml(run.config.to_recipe()))
    page.write(run.path / "report.html")


def finding(part: str, found: dict[str, Any] | None) -> str:
    if not found:
        return "All the data trained this model, so nothing here says how good it is."
    falls, others = found["tp"] + found["fn"], found["tn"] + found["fp"]
    deeds = [f"caught {found['tp']:,} of {falls:,} falls ({percent(found['sensitivity'])})"] * bool(falls)
    deeds += [f"raised a false alarm in {found['fp']:,} of {others:,} trials without a fall"] * bool(others)
    who = f"{found['people']} {part} {'person' if found['people'] == 1 else 'people'}"
    quality = "" if found["gmean"] is None else f", for a G of {found['gmean']:.3f}"
    return f"On {who if found['people'] else f'the {part} trials'}, it {' and '.join(deeds)}{quality}."


def add_scores(page: Page, name: str, run: Run) -> None:
    found, start = run.metrics[name], run.metrics["start"]
    page.section(
        f"Scores on the {name} windows",
        f"The intervals are for {metrics.intervals_are_for(found)}, and {metrics.rest_on(found)}.",
    )
    page.table(
        [
            {"score": title_of(key), "value": found[key], "95 % interval": interval(found["intervals"].get(key))}
            | ({f"{start['name']}, before training": start[name][key]} if start else {})
            for key in (*metrics.RATES, "auc")
        ]
    )


def add_errors(page: Page, run: Run, windows: Windows) -> None:
    detector, info, is_fall = run.detector, windows.info, windows.is_fall
    score = detector.score(windows.x, info.person)
    page.figure(plots.confusion_and_roc(is_fall, score, detector.threshold), "Confusion matrix and ROC curve")
    page.section("By age and sex", age_in_words(run.metrics["groups"]))
    page.table(run.metrics["groups"], "The data gives neither for the test people.")
    for title, group in (("activity", info.activity), ("subject", info.subject)):
        page.section(f"Errors by {title}")
        labels = info.dataset + " " + group if len(set(info.dataset)) > 1 else group
        rows = metrics.errors_by(labels, is_fall, metrics.alarms(score, detector.threshold))
        page.table([{title: row.pop("name")} | row for row in rows])
    if detector.is_probability:
        page.section(
            "Calibration",
            "Can a score be read as a probability? Then the dots lie on the line. "
            "That holds only for this share of falls: in daily life they are far rarer.",
        )
        page.figure(plots.calibration(metrics.calibration_bins(is_fall, score)), "Calibration")
    figure = plot_mistakes(detector, windows, score)
    shading = (
        "Up to six, those with scores furthest from the threshold. Each stretch of a window was in turn replaced by a "
        "straight line. Red marks a stretch that had raised the score, and blue one that had lowered it."
    )
    page.section("Worst mistakes", shading if figure else "None.")
    if figure:
        page.figure(figure, "The worst mistakes")
