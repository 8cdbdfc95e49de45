"""A column that counts samples or packets. With the rate it is a clock that shows what was lost."""

import re

import numpy as np

from falldl.files.tables import names
from falldl.files.tables.layout import Layout

NAME = re.compile(
    r"((packet|pkt|package|sample|frame|seq|sequence)[\W_]*(counter|count|cnt|number|num|no|nr|n|index|idx|id)?"
    r"|counter|cnt)\W*"
)
LEAST_CYCLE = 128  # a counter that starts again sooner numbers the rows within a packet
MAX_SKIP = 1 << 16  # a longer leap is a counter being set


def counter_columns(layout: Layout) -> list[int]:
    return [column for column in layout.numeric if NAME.fullmatch(names.words(layout.name(column)))]


def rows_per_count(values: np.ndarray) -> int:
    """Give how many rows share each number, or 0 if the values do not count."""
    steps = np.diff(values[np.isfinite(values)])
    changes = np.flatnonzero(steps)
    if len(changes) < 5 or np.mean(steps[changes] == 1) < 0.6:
        return 0
    runs = np.diff(changes)
    rows = int(np.median(runs))
    return rows if np.mean(runs == rows) > 0.9 else 0


class Counter:
    """Gives each row its time, block after block.

    Attributes:
        lost: How many samples the counter has skipped.
    """

    def __init__(self, column: int, rows_per_count: int, rate_hz: float) -> None:
        self.column, self.rows_per_count, self.rate_hz = column, rows_per_count, rate_hz
        self.recent = np.empty(0)  # the last two numbers that were in sequence
        self.rows = self.lost = 0

    def __call__(self, values: np.ndarray) -> np.ndarray:
        lost = self.lost + np.cumsum(self.skipped(values) * self.rows_per_count)
        times = (self.rows + np.arange(len(values)) + lost) / self.rate_hz
        self.rows, self.lost = self.rows + len(values), int(lost.max(initial=self.lost))
        return times

    def skipped(self, values: np.ndarray) -> np.ndarray:
        """Count the numbers that are missing before each row. A stray number, or a late packet, loses nothing."""
        skipped, rows = np.zeros(len(values)), np.flatnonzero(np.isfinite(values))
        numbers, known = np.append(self.recent, values[rows]), len(self.recent)
        steps = np.diff(numbers, prepend=numbers[:1])
        back = np.flatnonzero(steps < 0)
        if len(back):
            cycles = 2.0 ** np.ceil(np.log2(np.maximum(numbers[back - 1], 0) + 1))
            wraps = (cycles >= LEAST_CYCLE) & (steps[back] + cycles < np.minimum(cycles / 8, 256))
            steps[back[wraps]] += cycles[wraps]
        is_odd = np.convolve((steps < 0) | (steps > MAX_SKIP), np.ones(5))[2:-2] > 0 if len(steps) else steps > 0
        skipped[rows] = np.where(is_odd, 0, np.floor(steps - 1).clip(0))[known:]
        self.recent = numbers[-2:]
        return skipped
