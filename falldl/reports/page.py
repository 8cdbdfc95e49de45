"""One offline HTML page, built block by block. Everything put on it is escaped."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment
from matplotlib.figure import Figure

from falldl.common.console import show
from falldl.common.files import write_text
from falldl.common.version import __version__
from falldl.reports.plots import render

PIXELS_PER_INCH = 96


class Page:
    def __init__(self, title: str, summary: str, caveats: Iterable[str] = ()) -> None:
        self.title = title
        self.blocks: list[tuple[str, Any]] = [("text", summary), *(("caveat", text) for text in dict.fromkeys(caveats))]

    def section(self, heading: str, text: str = "") -> None:
        self.blocks += [("heading", heading), ("text", text)] if text else [("heading", heading)]

    def table(self, rows: Sequence[Mapping[str, Any]], if_empty: str = "None.") -> None:
        self.blocks.append(("table", rows) if rows else ("text", if_empty))

    def figure(self, figure: Figure, alt: str) -> None:
        png = base64.b64encode(render(figure)).decode()
        self.blocks.append(
            ("figure", {"png": png, "alt": alt, "width": round(figure.get_figwidth() * PIXELS_PER_INCH)})
        )

    def code(self, text: str) -> None:
        self.blocks.append(("code", text))

    def write(self, path: Path) -> None:
        source = Path(__file__).with_name("page.html").read_text("utf-8")
        template = Environment(autoescape=True, trim_blocks=True).from_string(source)
        write_text(path, template.render(title=self.title, blocks=self.blocks, show=show, version=__version__))


def interval(bounds: Sequence[float | None] | None) -> str | None:
    return None if not bounds or bounds[0] is None else f"{bounds[0]:.3f} to {bounds[1]:.3f}"
