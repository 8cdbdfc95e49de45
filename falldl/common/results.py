"""What the public functions return: plain lists and dicts, which also read well at a prompt and in a notebook."""

import csv
from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from falldl.common.console import show
from falldl.common.errors import FalldlError, first_line
from falldl.common.files import FORMULA_STARTS

ROWS_SHOWN = 30


class Table(list[dict[str, Any]]):
    """Rows, each a dict. `pandas.DataFrame(table)` takes it."""

    @classmethod
    def read(cls, path: Path, kind_of: Callable[[str], type]) -> "Table":
        """Read what `write_csv` wrote. `kind_of` gives a column's type."""

        def value(column: str, text: str) -> Any:
            text = text[1:] if text[:1] == "'" and text[1:2] in FORMULA_STARTS else text
            return kind_of(column)(text) if text or kind_of(column) is str else None

        try:
            with path.open(encoding="utf-8-sig", newline="") as file:
                return cls({key: value(key, text) for key, text in row.items()} for row in csv.DictReader(file))
        except (OSError, ValueError, TypeError, csv.Error) as error:
            raise FalldlError(f"{path} is missing or damaged ({first_line(error)}). Restore it.") from error

    def column(self, name: str) -> list[Any]:
        return [row.get(name) for row in self]

    def only(self, *columns: str) -> "Table":
        return Table({name: row.get(name) for name in columns} for row in self)

    def _cells(self) -> list[list[str]]:
        rows = self[:ROWS_SHOWN]
        columns = list(dict.fromkeys(name for row in rows for name in row))
        return [columns, *([show(row.get(name)) for name in columns] for row in rows)]

    def _footer(self) -> str:
        return "" if 0 < len(self) <= ROWS_SHOWN else f"({len(self):,} rows)"

    def __repr__(self) -> str:
        cells = self._cells()
        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        return "\n".join(filter(None, [*lines, self._footer()]))

    def _repr_html_(self) -> str:
        cells = self._cells()
        tags = ["th"] + ["td"] * (len(cells) - 1)
        rows = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in zip(tags, cells))
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>{self._footer()}"


class Result(dict[str, Any]):
    """What a command prints with `--json`. Its keys are attributes too, and a list of rows is then a Table."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"{type(self).__name__} has no {name}. It has: {', '.join(self)}.")
        value = self[name]
        is_rows = isinstance(value, list) and all(isinstance(row, dict) for row in value)
        return Table(value) if is_rows else value

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return fields(self)


def fields(values: Mapping[str, Any]) -> str:
    width = max(map(len, values), default=0)
    return "\n".join(f"{key.replace('_', ' '):{width}}  {show(value)}" for key, value in values.items())


def notes(caveats: Any) -> list[str]:
    return [f"Note: {caveat}." for caveat in dict.fromkeys(filter(None, caveats))]


def lines(*parts: object) -> str:
    return "\n".join(map(str, parts))
