"""The report.html of a run."""

import numpy as np

from falldl import metrics
from falldl.common.recipes import to_yaml
from falldl.datasets.windows import Windows
from falldl.reports import plots
from falldl.reports.page import Page, interval
from falldl.training.fitting.results import everyday_line, stream_line
from falldl.training.runs.run import Run
from falldl.training.splitting.folds import Fold

WORST_SHOWN = 6


def write_report(run: Run, fold: Fold) -> None:
    detector, data = run.detector, run.config.data
    sizes = ", ".join(
        f"{len(part):,} {name} windows"
        + (f" of {people} subjects" if (people := metrics.count_people(part.info.person)) else "")
        for name, part in (("training", fold.train), ("validation", fold.validation), ("test", fold.test))
    )
    page = Page(
        f"{run.config.model['name']} on {' + '.join(data.dataset)}",
        f"{detector.spec}; {detector.size():,} parameters; threshold {detector.threshold:.4g}. {sizes}.",
        run.metrics["caveats"],
    )
    if run.metrics["stream"]:
        page.section("As a stream", stream_line(run.metrics["stream"]))
    page.section("False alarms a day", everyday_line(run.metrics))
    name, windows = ("test", fold.test) if len(fold.test) else ("validation", fold.validation)
    if len(windows):
        add_results(page, name, run, windows)
    if detector.history:
        page.section("Learning curves")
        page.figure(plots.learning_curves(detector.history), "Loss and validation G by epoch")
    page.section("Config")
    page.code(to_yaml(run.config.to_recipe()))
    page.write(run.path / "report.html")


def add_results(page: Page, name: str, run: Run, windows: Windows) -> None:
    found, threshold, is_fall = run.metrics[name], run.detector.threshold, windows.is_fall
    score = run.detector.score(windows.x, windows.info.person)
    alarm = metrics.alarms(score, threshold)
    page.section(
        f"Scores on the {name} windows",
        f"The intervals are for {metrics.intervals_are_for(found)}, and {metrics.rest_on(found)}.",
    )
    start = run.metrics["start"]
    page.table(
        [
            {"score": key, "value": found[key], "95 % interval": interval(found["intervals"].get(key))}
            | ({f"{start['name']}, before training": start[name][key]} if start else {})
            for key in (*metrics.RATES, "auc")
        ]
    )
    page.figure(plots.confusion_and_roc(is_fall, score, threshold), "Confusion matrix and ROC curve")
    for title, group in (("activity", windows.info.activity), ("subject", windows.info.subject)):
        page.section(f"Errors by {title}")
        labels = windows.info.dataset + " " + group if len(set(windows.info.dataset)) > 1 else group
        page.table(metrics.errors_by(labels, is_fall, alarm))
    wrong = np.flatnonzero(alarm != is_fall)
    worst = wrong[np.argsort(-np.abs(score[wrong] - threshold))][:WORST_SHOWN]
    page.section("Worst mistakes", "" if len(worst) else "None.")
    if len(worst):
        times = windows.spec.times
        names = (trial.split(":", 2)[2][-45:] for trial in windows.info.trial[worst])
        titles = [
            f"{'missed' if is_fall[i] else 'false alarm'}, score {score[i]:.3g}\n{n}" for i, n in zip(worst, names)
        ]
        page.figure(
            plots.signals([(t, times, windows.spec.acceleration(windows.x)[i].T) for t, i in zip(titles, worst)]),
            "The worst mistakes",
        )
