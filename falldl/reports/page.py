"""One offline HTML page, built block by block. Everything put on it is escaped."""

import base64
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from falldl.common.console import show
from falldl.common.errors import FalldlError
from falldl.common.files import write_csv, write_text
from falldl.common.results import Table
from falldl.common.version import __version__
from falldl.reports.paper import Rows, columns_of, save_for_paper, title_of
from falldl.reports.plots import render

PAPER, INDEX = "paper", "index.csv"
PIXELS_PER_INCH = 140  # on a screen, a column's figure is shown half as large again
G_IN_WORDS = (
    "G is the geometric mean of sensitivity (falls caught) and specificity (other trials left alone); 1 is best."
)
TERMS = {
    "G": "The geometric mean of sensitivity and specificity: the square root of their product.",
    "sensitivity": "The share of the falls that raised an alarm.",
    "specificity": "The share of the trials without a fall that raised none.",
    "ADL": "An activity of daily living: any trial that is no fall.",
    "threshold": "The lowest score that raises an alarm.",
    "accuracy": "The share of all trials that were decided rightly.",
    "precision": "The share of the alarms that were falls.",
    "F1": "The harmonic mean of precision and sensitivity.",
    "Youden's J": "Sensitivity plus specificity, less 1.",
    "AUC": "The area under the ROC curve: how often a fall scores above an ADL.",
    "SMV": "The signal magnitude vector: the length of the acceleration.",
    "MAC": "One multiplication and addition; a measure of a model's work for one window.",
    "fold": "One division of the people into those who train and those who are scored.",
    "seed": "The number that fixes the split and all other chance. Several show how much of a result is luck.",
    "pruned": "Of a sweep's trial: stopped early, since it was behind.",
    "aftermath": "The 17 s after an alarm, which tell whether the wearer stayed down.",
}


@cache
def templates() -> Environment:
    environment = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True)
    environment.globals |= {"show": show, "title_of": title_of, "columns_of": columns_of, "version": __version__}
    return environment


class Page:
    """It opens with its finding, and ends with the terms that it uses."""

    def __init__(self, title: str, finding: str, method: str, caveats: Iterable[str] = ()) -> None:
        self.title = title
        self.blocks: list[tuple[str, Any]] = [("finding", finding), ("text", method)]
        self.blocks += [("caveat", text) for text in dict.fromkeys(caveats)]
        self.for_paper: list[tuple[str, Figure | Rows]] = []
        self.heading = title

    def section(self, heading: str, text: str = "") -> None:
        self.heading = heading
        self.blocks += [("heading", heading), ("text", text)] if text else [("heading", heading)]

    def text(self, text: str) -> None:
        self.blocks.append(("text", text))

    def items(self, items: Iterable[str]) -> None:
        self.blocks.append(("items", list(items)))

    def table(self, rows: Rows, if_empty: str = "None.", most: int | None = None) -> None:
        """`most` rows are shown, and the page says so. The files for a paper have them all."""
        self.blocks.append(("table", rows[:most]) if rows else ("text", if_empty))
        self.for_paper += [(self.heading, rows)] if rows else []
        if most and len(rows) > most:
            self.text(f"These are the first {most} of {len(rows):,} rows. The folder {PAPER} has them all.")

    def figure(self, figure: Figure, alt: str) -> None:
        png, width = base64.b64encode(render(figure)).decode(), round(figure.get_figwidth() * PIXELS_PER_INCH)
        figure.set_layout_engine("none")  # which has done its work, and takes half of a drawing's time
        self.blocks.append(("figure", {"png": png, "alt": alt, "width": width}))
        self.for_paper.append((alt, figure))

    def code(self, text: str) -> None:
        self.blocks.append(("code", text))

    def html(self, **more: Any) -> str:
        words = [self.words_of(kind, content) for kind, content in self.blocks]
        terms = {term: text for term, text in TERMS.items() if re.search(rf"\b{term}s?\b", " ".join(words))}
        return templates().get_template("page.html").render(title=self.title, blocks=self.blocks, terms=terms, **more)

    @staticmethod
    def words_of(kind: str, content: Any) -> str:
        if kind == "table":
            return " ".join(map(str, [*map(title_of, columns_of(content)), *(next(iter(r.values())) for r in content)]))
        return content["alt"] if kind == "figure" else "" if kind == "code" else str(content)

    def write(self, path: Path) -> None:
        write_text(path, self.html(paper=PAPER))
        self.write_for_paper(path.parent / PAPER)

    def write_for_paper(self, folder: Path) -> None:
        """The index says what each file shows, and which files an earlier report has left."""
        index: dict[str, str] = {}
        for caption, item in self.for_paper:
            stem = "_".join(re.findall("[a-z0-9]+", caption.lower()))[:60]
            name = stem + "_more" * sum(shown == caption and file.endswith(".csv") for file, shown in index.items())
            index |= {file.name: caption for file in save_for_paper(item, folder / name)}
        with suppress(FalldlError):
            for name in set(Table.read(folder / INDEX, lambda _: str).column("file")) - {*index, None}:
                (folder / Path(name).name).unlink(missing_ok=True)
        write_csv(folder / INDEX, [{"file": name, "shows": caption} for name, caption in index.items()])


def interval(bounds: Sequence[float | None] | None) -> str | None:
    return None if not bounds or bounds[0] is None else f"{bounds[0]:.3f} to {bounds[1]:.3f}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:.1f} %"
