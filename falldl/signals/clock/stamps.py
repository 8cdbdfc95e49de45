"""Stamps under repair, and those that lie too far off to be anything but stray."""

import numpy as np

from falldl.signals.clock.fixes import Fix
from falldl.signals.clock.pace import BURST, BURST_STEP_S, HOLE

HORIZON_S = 60.0  # how late a packet may be; a short run of stamps farther off than this is stray
STRAY_ROWS = 10


class Stamps:
    """The first `settled` rows are in order already, and keep their stamps.

    Attributes:
        values: In seconds, with strays replaced.
        shifts: What is added to each to count on after a wrap or a reset.
        fixes: What was done to each row.
    """

    def __init__(self, values: np.ndarray, period: float, settled: int) -> None:
        self.values, self.period, self.settled = values.copy(), period, settled
        self.shifts, self.fixes = np.zeros(len(values)), np.zeros(len(values), np.uint8)

    def restamp_far_strays(self) -> None:
        """Find short runs that lie far outside the time between the long runs on either side."""
        edges = np.r_[0, np.flatnonzero(np.abs(np.diff(self.values)) > HORIZON_S) + 1, len(self.values)]
        lengths = np.diff(edges)
        if len(lengths) == 1 or lengths.max() <= STRAY_ROWS:
            return
        sound = np.repeat(lengths > STRAY_ROWS, lengths) | (np.arange(len(self.values)) < self.settled)
        anchors, doubtful = np.flatnonzero(sound), np.flatnonzero(~sound)
        following = np.searchsorted(anchors, doubtful)
        before, after = (self.values[anchors[at.clip(0, len(anchors) - 1)]] for at in (following - 1, following))
        own = self.values[doubtful]
        near = np.minimum(np.abs(own - before), np.abs(own - after)) <= HORIZON_S
        strays = doubtful[~near & ((own < before) | (own > after))]
        for run in np.split(strays, np.flatnonzero(np.diff(strays) > 1) + 1) if len(strays) else ():
            self.restamp(run[0], run[-1] + 1)

    def restamp(self, start: int, stop: int) -> None:
        """Let rows follow the one before them, or lead up to the one after them at the very start."""
        ranks, step = np.arange(1, stop - start + 1), self.period_before(start)
        room = self.values[stop] - self.values[start - 1] if start and stop < len(self.values) else np.inf
        if start > 1 and len(ranks) == 1 and abs(self.values[start - 1] - self.values[start - 2]) < BURST * step:
            step = 0.0  # one more of a burst
        elif 0 <= room < HOLE * step * (len(ranks) + 1):
            step = room / (len(ranks) + 1)
        self.values[start:stop] = (
            self.values[start - 1] + ranks * step if start else self.values[stop] - ranks[::-1] * step
        )
        self.shifts[start:stop], self.fixes[start:stop] = self.shifts[max(start - 1, 0)], Fix.STRAY

    def period_before(self, row: int) -> float:
        """Take the pace of the last few rows if it is steady, since the rate may have changed."""
        steps = np.diff(self.values[max(0, row - 12) : row])
        is_steady = len(steps) > 3 and steps.min() > max(steps.max() / 3, min(BURST_STEP_S, BURST * self.period))
        return float(steps.mean()) if is_steady else self.period
