"""The lines that name a table's columns: the header, the rows of units and rates around it, and what marks it."""

import itertools
import re

from falldl.common.errors import FalldlError
from falldl.files.limits import MAX_COLUMNS
from falldl.files.tables.cells import MISSING, is_number, used_width
from falldl.files.tables.names import find_axes, find_clocks
from falldl.files.tables.stamps import is_time_text

MAX_HEADER_LINES = 3
UNIT_CELL = re.compile(r"[(\[]?[^\d]{0,20}(-?[2²]|-1)?[)\]]{0,2}")
QUANTITY = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d\d?)?)[ \xa0]?(Hz|s|ms)", re.A)
TAG = re.compile(r"[;#%/*!$@\s]*(?:(?:headers?|columns?|fields?|labels?|format)\b[\s:=]*)?|\w+:", re.I)


def find_header(above: list[list[str]], first_numbers: list[str], limit: int) -> tuple[list[str], int, int]:
    """Return the header with any row of units joined to it, its line, and the first line after those."""
    filled = [number for number, cells in enumerate(above[:limit]) if any(cells) and len(cells) <= MAX_COLUMNS]
    named = next(([number] for number in filled[::-1] if len(above[number]) >= 3 and find_axes(above[number])), [])
    worded = [n for n in filled[-MAX_HEADER_LINES:] if 2 * sum(map(is_number, above[n])) < used_width(above[n])]
    wide = [n for n in worded if sum(map(bool, above[n])) >= max(3, used_width(first_numbers) - 1)]
    if not (named or wide):
        return [], len(above), len(above)
    at = (named or wide)[-1]
    header = names = with_names_above(above[at], above[at - 1]) if at and not all(above[at]) else above[at]
    below = at + 1
    for number in [n for n in filled if n > at][:MAX_HEADER_LINES]:
        cells = above[number]
        are_units = all(map(UNIT_CELL.fullmatch, cells))
        if all(cell.lower() in MISSING for cell in cells) or not (are_units or are_quantities(cells)):
            break
        units, below = cells + [""] * len(header), number + 1
        if are_units and len(cells) >= 3:
            header = [f"{name} ({bare_unit(unit)})" if unit else name for name, unit in zip(names, units)]
    return header, at, below


def with_names_above(header: list[str], upper: list[str]) -> list[str]:
    """Fill the empty cells of a header from a row of groups above it."""
    if sum(map(bool, upper)) < 3 or len(upper) < len(header) or any(map(is_number, upper)):
        return header
    return [own or other for own, other in itertools.zip_longest(header, upper[:MAX_COLUMNS], fillvalue="")]


def are_quantities(cells: list[str]) -> bool:
    return any(map(QUANTITY.fullmatch, cells)) and not any(map(is_number, cells))


def stated_rates(rows: list[list[str]]) -> dict[int, float]:
    found = ((column, QUANTITY.fullmatch(cell)) for cells in rows for column, cell in enumerate(cells))
    return {column: float(cell[1].replace(",", ".")) for column, cell in found if cell and cell[2] == "Hz"}


def bare_unit(unit: str) -> str:
    return unit[1:-1] if unit[0] in "([" and unit[-1] in ")]" else unit


def without_tag(header: list[str], filled: int) -> list[str]:
    """Drop what marks a line as the header, as in `;Headers, time, x` or `# Columns: x y z`."""
    while used_width(header) > filled and header[0] and TAG.fullmatch(header[0]):
        header = header[1:]
    tag = TAG.match(header[0]) if header else None
    return [header[0][tag.end() :] or header[0], *header[1:]] if tag else header


def fitted_to_rows(header: list[str], rows: list[list[str]], may_be_decimals: bool) -> list[str]:
    """Fit a header to longer rows. It names their first cells, unless a stamp or a row number was put before those."""
    filled = max(map(used_width, rows))
    first, second = ([cells[column] for cells in rows] for column in (0, 1))
    is_clock = bool(find_clocks(header[:1]))
    starts_with_an_axis = any(0 in axes.columns for axes in find_axes(header))
    is_stamped = is_time_text(first[0]) and (starts_with_an_axis or (is_clock and rises(second)))
    is_numbered = rises(first) and (starts_with_an_axis or (is_clock and rises(second) and filled == len(header) + 1))
    named, header = len(header), [""] * (is_stamped or is_numbered) + header
    axes = [column for triple in find_axes(header) for column in triple.columns] or range(1, filled)
    if may_be_decimals and not any("." in cells[column] for cells in rows for column in axes):
        raise FalldlError(
            f"its header names {named} columns and its rows fill {filled}. "
            "If commas are both separator and decimal mark, save it with semicolons; otherwise set --decimal '.'"
        )
    return header


def rises(cells: list[str]) -> bool:
    try:
        return len(cells) > 2 and all(before < after for before, after in itertools.pairwise(map(float, cells)))
    except ValueError:
        return False
