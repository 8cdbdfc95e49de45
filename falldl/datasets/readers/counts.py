"""A tidy table of whole numbers, read several times faster than a CSV parser reads it."""

import numpy as np

COMMA, NEWLINE, SPACE, MINUS, ZERO = b",\n -0"
WIDEST = 8  # characters in a cell
PLACES = np.arange(WIDEST, 0, -1, dtype=np.uint8)[:, None]  # of a cell's characters, counted from its end
POWERS = 10 ** np.arange(WIDEST - 1, -1, -1, dtype=np.float32)
EXACT = 1 << 24  # float32 holds every whole number below this


def first_counts(content: bytes, columns: int, wanted: int) -> np.ndarray | None:
    """Read the first `wanted` of `columns` comma-separated columns. None means that a full parser must judge."""
    text = np.frombuffer(b"".join([b" " * WIDEST, content.rstrip(), b"\n"]), np.uint8)
    is_newline = text == NEWLINE
    ends = np.flatnonzero(is_newline | (text == COMMA))
    rows = np.count_nonzero(is_newline)
    if len(ends) != rows * columns or not is_newline[ends[columns - 1 :: columns]].all():
        return None
    by_row = ends.reshape(rows, columns)
    before = np.r_[WIDEST - 1, by_row[:-1, -1]]
    edges = np.vstack([before, by_row.T[:wanted]])
    widths = np.diff(edges, axis=0).ravel() - 1
    if widths.max() > WIDEST:
        return None
    values = whole_numbers(right_aligned(text, edges[1:].ravel(), widths))
    return None if values is None else values.reshape(wanted, rows).T


def right_aligned(text: np.ndarray, ends: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Give each cell a column of `WIDEST` characters, with spaces in front."""
    words = np.ndarray(len(text) - WIDEST + 1, np.uint64, text, strides=(1,))  # one starts at every character
    cells = words[ends - WIDEST].view(np.uint8).reshape(-1, WIDEST).T.copy()
    inside = widths.astype(np.uint8) >= PLACES
    return (cells - SPACE) * inside + SPACE


def whole_numbers(cells: np.ndarray) -> np.ndarray | None:
    """Each cell must be spaces, perhaps a minus, and then digits."""
    digits = cells - ZERO
    is_digit, is_minus, is_space = digits < 10, cells == MINUS, cells == SPACE
    in_order = is_space[:-1] | is_digit[1:]
    if not ((is_digit | is_minus | is_space).all() and in_order.all() and is_digit[-1].all()):
        return None
    values = np.einsum("i,ij", POWERS, digits * is_digit)
    return np.where(is_minus.any(0), -values, values) if values.max() < EXACT else None
