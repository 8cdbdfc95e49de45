"""The CSV files, the curve and the report.html of a scorecard."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from falldl.common.files import write_csv
from falldl.datasets.cache import Dataset
from falldl.metrics.events import TOLERANCE_S
from falldl.reports import comparisons, plots
from falldl.reports.page import Page
from falldl.studies.scorecard.streamed import Streamed
from falldl.studies.scorecard.tables import Card, Row
from falldl.studies.scorecard.wording import headline, rate, share

TABLES = ("summary", "datasets", "kinds", "curve")
OUTPUTS = (*(f"{table}.csv" for table in TABLES), "curve.png", "report.html")
WORST_SHOWN, WORST_KINDS = 6, 15
BEFORE_S, AFTER_S = 5, 10


class Mistake(NamedTuple):
    badness: float
    dataset: str
    recording: Any
    time_s: float
    words: str


def write_scorecard(out: Path, result: dict[str, Any], cards: list[Card]) -> None:
    for table in TABLES:
        write_csv(out / f"{table}.csv", result[table])
    method = (
        "Each dataset was left out whole and streamed through a model trained on the rest. Its threshold aims at "
        f"{result['budget']:g} false alarms a day on the other everyday sets. Figures are means over seeds. "
        "Intervals are 95 %, for new people; the range over datasets says more about a new sensor."
    )
    page = Page("falldl scorecard", finding(result["summary"]), method, result["caveats"])
    page.section("Falls caught against false alarms", "Each dataset and position weighs the same in the falls caught.")
    page.table([headline(row) for row in result["summary"]], "No fit finished.")
    add_curve(page, result, out / "curve.png")
    add_breakdowns(page, result)
    if cards:
        add_mistakes(page, cards[0])
    if result["skipped"] or result["failed"]:
        page.section("Skipped and failed")
        page.table([{"cell": "skipped", "reason": reason} for reason in result["skipped"]] + result["failed"])
    page.write(out / "report.html")


def finding(summary: list[Row]) -> str:
    if not summary:
        return "No fit finished."
    first = headline(summary[0])
    return (
        f"On datasets that it had never seen, {first['model']} caught {share(summary[0]) or 'none'} of the falls, "
        f"with {first['false alarms a day'] or 'an unknown number of'} false alarms a day."
    )


def add_curve(page: Page, result: dict[str, Any], picture: Path) -> None:
    chosen = {row["model"]: row for row in result["summary"] if row["sensitivity_low"] is not None and row["hours"]}
    picture.unlink(missing_ok=True)
    if chosen:
        curves = {model: [point for point in result["curve"] if point["model"] == model] for model in chosen}
        figure = comparisons.trade_off(curves, chosen)
        plots.save(figure, picture)
        page.figure(figure, "Falls caught against false alarms a day, as the budget varies")


def side_by_side(rows: list[Row], keys: tuple[str, ...], cell: Callable[[Row], Any]) -> list[Row]:
    """Give each model a column."""
    table: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        named = {key: f"{row[key]:.1f}" if key == "hours" else row[key] for key in keys}
        table.setdefault(tuple(named.values()), named)[row["model"]] = cell(row)
    return list(table.values())


def add_breakdowns(page: Page, result: dict[str, Any]) -> None:
    def sources(part: str) -> list[Row]:
        return [row for row in result["datasets"] if row["part"] == part]

    page.section("Falls caught, by dataset and position")
    with_falls = [row for row in result["datasets"] if row["falls"]]
    page.table(side_by_side(with_falls, ("dataset", "position", "falls", "people_with_falls"), share))
    page.section("Falls caught, by kind", "Directions and endings are model-labelled from the datasets' descriptions.")
    page.table(side_by_side([row for row in result["kinds"] if row["by"] != "activity"], ("kind", "falls"), share))
    codes = sorted((row for row in result["kinds"] if row["by"] == "activity"), key=lambda row: row["sensitivity"])
    hardest = [row["kind"] for row in codes if row["model"] == result["summary"][0]["model"]]
    by_code = side_by_side([row for row in result["kinds"] if row["kind"] in hardest], ("kind", "falls"), share)
    page.section("Falls caught, by the dataset's own code", "The hardest come first.")
    page.table(sorted(by_code, key=lambda row: hardest.index(row["kind"])), most=WORST_KINDS)
    page.section("False alarms a day, by dataset and position")
    page.table(side_by_side(sources("everyday"), ("dataset", "position", "hours", "people"), rate))
    page.section("Alarms on the ADLs recorded beside falls", "The share of those recordings; none count towards a day.")
    adls = [row for row in sources("trials") if row["adls"]]
    page.table(side_by_side(adls, ("dataset", "position", "adls"), lambda row: row["adls_alarmed"]))
    if handled := sources("handling"):
        page.section(
            "A sensor that is handled", "Alarms, and those that the aftermath confirms. They are in no budget."
        )
        words = "{false_alarms:.1f}, {confirmed:.1f} confirmed"
        page.table(side_by_side(handled, ("dataset", "position", "hours"), lambda row: words.format(**row)))
    page.section("The aftermath of falls that end lying", "Many trials end too soon to be judged, and are kept.")
    keys = {"caught": "lying_caught", "of them judged": "lying_judged", "of them dropped as no fall": "lying_dropped"}
    page.table([{"model": row["model"]} | {name: round(row[keys[name]]) for name in keys} for row in result["summary"]])


def add_mistakes(page: Page, card: Card) -> None:
    seen = {name: (card.seeds[0].datasets[name], card.thresholds[name][0]) for name in card.names}
    found = {
        "misses": [worst_misses(name, *seen[name]) for name in seen],
        "false alarms": [worst_false_alarms(name, *seen[name]) for name in seen if name in card.scope.everyday],
        "alarms in handling": [worst_false_alarms(name, *seen[name]) for name in seen if name in card.scope.handling],
    }
    for title, by_dataset in found.items():
        # Each dataset's worst come first, so that one hard dataset does not fill the page.
        ranked = sorted((rank, -m.badness, m.dataset, m) for mistakes in by_dataset for rank, m in enumerate(mistakes))
        if panels := [panel(card.scope.datasets[m.dataset], m) for *_, m in ranked[:WORST_SHOWN]]:
            page.section(f"The worst {title} of {card.model}", f"At most {WORST_SHOWN}, of the first seed.")
            page.figure(plots.signals(panels, 1, plots.COLUMN_INCHES), f"The worst {title}")


def worst_misses(name: str, one: Streamed, threshold: float) -> list[Mistake]:
    mistakes, times = [], one.clock(one.peaks)
    missed = one.falls[one.catching(one.alarms(threshold)) < 0].view(np.recarray)
    for fall, time in zip(missed, one.clock(missed)):
        best = float(one.peaks.score[np.abs(times - time) <= TOLERANCE_S].max(initial=-np.inf))
        words = f"{fall.activity}, " + (f"score {best:.2g}" if best > -np.inf else "no candidate")
        mistakes.append(Mistake(-best, name, one.recordings[fall.recording], fall.time_s, words))
    return sorted(mistakes, key=lambda mistake: -mistake.badness)[:WORST_SHOWN]


def worst_false_alarms(name: str, one: Streamed, threshold: float) -> list[Mistake]:
    alarms = sorted((alarm for alarm in one.alarms(threshold) if alarm.ordinary), key=lambda alarm: -alarm.score)
    return [
        Mistake(
            alarm.score, name, one.recordings[alarm.recording], alarm.time_s, f"score {alarm.score:.3g}, {alarm.after}"
        )
        for alarm in alarms[:WORST_SHOWN]
    ]


def panel(dataset: Dataset, mistake: Mistake) -> tuple[str, np.ndarray, np.ndarray]:
    wanted = (mistake.recording["name"], mistake.recording["position"])
    (recording,) = replace(
        dataset, index=[entry for entry in dataset.index if (entry["name"], entry["position"]) == wanted]
    )
    times = np.arange(len(recording.samples)) / recording.rate_hz - mistake.time_s
    shown = (times >= -BEFORE_S) & (times <= AFTER_S)
    activity = "" if recording.activity.is_fall else f"{recording.activity.name[:30]}, "
    title = f"{dataset.name} {recording.position} {recording.name[-32:]}\n{activity}{mistake.words[-50:]}"
    return title, times[shown], recording.samples[shown]
