"""Figures and tables as a paper takes them: SVG and PDF at the width of a column, and CSV and LaTeX."""

import copy
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from falldl.common.console import show
from falldl.common.errors import FalldlError
from falldl.common.files import write_bytes, write_csv, write_text
from falldl.reports.plots import COLUMN_INCHES, render

Rows = Sequence[Mapping[str, Any]]
SUFFIXES = (".svg", ".pdf", ".csv", ".tex")
TITLES = {"gmean": "G", "f1": "F1", "auc": "AUC", "youden": "Youden's J", "adls": "ADLs", "macs": "MACs"}
LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def save_for_paper(item: Figure | Rows, path: str | Path) -> list[Path]:
    """Write a figure as SVG and PDF, 3.5 inches wide, or a table as CSV and LaTeX.

    Args:
        item: What a `plot()` returns, or a table: a list of dicts.
        path: The files' name, without a suffix.

    Returns:
        The two files. The LaTeX is a `tabular` that needs the package `booktabs`.

    Raises:
        FalldlError: If `item` is neither, or a file cannot be written.

    Examples:
        >>> falldl.save_for_paper(run.plot(), "paper/roc")
        >>> falldl.save_for_paper(falldl.compare(run, other).runs, "paper/models")
    """
    given = Path(path).expanduser()
    stem = given.stem if given.suffix.lower() in SUFFIXES else given.name
    svg, pdf, csv, tex = (given.with_name(stem + suffix) for suffix in SUFFIXES)
    if isinstance(item, Figure):
        figure = in_a_column(item)
        for file in (svg, pdf):
            write_bytes(file, render(figure, file.suffix[1:]))
        return [svg, pdf]
    if not (isinstance(item, Sequence) and all(isinstance(row, Mapping) for row in item)):
        raise FalldlError("save_for_paper takes a figure, such as run.plot(), or a table, such as run.predictions.")
    write_csv(csv, item)
    write_text(tex, to_latex(item))
    return [csv, tex]


def in_a_column(figure: Figure) -> Figure:
    width, height = figure.get_size_inches()
    if width == COLUMN_INCHES:
        return figure
    narrow = copy.deepcopy(figure)
    narrow.set_size_inches(COLUMN_INCHES, height * max(0.55, COLUMN_INCHES / width))
    return narrow


def title_of(column: str) -> str:
    """A config's key stays as it is."""
    return column if "." in column else " ".join(TITLES.get(word, word) for word in column.split("_"))


def columns_of(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def to_latex(rows: Rows) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(re.sub(".", lambda one: LATEX.get(one[0], one[0]), show(cell)) for cell in cells) + r" \\"

    columns = columns_of(rows)
    is_numeric = (all(isinstance(row.get(column), int | float | None) for row in rows) for column in columns)
    alignment = "".join("r" if numeric else "l" for numeric in is_numeric) or "l"
    head = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", line([*map(title_of, columns)]), r"\midrule"]
    body = [line([show(row.get(column)) for column in columns]) for row in rows]
    return "\n".join([*head, *body, r"\bottomrule", r"\end{tabular}", ""])
