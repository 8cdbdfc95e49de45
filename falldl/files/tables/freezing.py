"""A sensor that hangs, and repeats its last row. One that is coarse repeats rows too, but all the time."""

import numpy as np

from falldl.signals.gravity import AT_REST
from falldl.signals.windows import smv

FROZEN_S = 3.0
NOISY = 0.9  # the share of rows that differ from the one before, on a sensor whose noise shows


class Freezes:
    def __init__(self, rate_hz: float) -> None:
        self.rate_hz, self.last = rate_hz, np.full((1, 3), np.nan, np.float32)
        self.rows = self.changes = self.run = self.frozen = self.impossible = 0

    def hear(self, samples: np.ndarray) -> None:
        rows = np.concatenate([self.last, samples])
        changed = rows[1:, 0] != rows[:-1, 0]
        self.rows, self.last = self.rows + len(samples), rows[-1:]
        if np.count_nonzero(~changed) + self.run < FROZEN_S * self.rate_hz and changed[-1:].all():  # as most blocks
            self.changes, self.run = self.changes + len(samples), 0
            return
        starts = np.flatnonzero(changed | (rows[1:, 1] != rows[:-1, 1]) | (rows[1:, 2] != rows[:-1, 2]))
        lengths = np.diff(starts, prepend=-self.run, append=len(samples))
        size = smv(rows[np.r_[0, starts + 1]])
        counted = np.r_[self.run * (self.run >= FROZEN_S * self.rate_hz), np.zeros(len(starts), int)]
        new = (lengths - counted) * (lengths >= FROZEN_S * self.rate_hz) * (size > 0)
        self.changes, self.run = self.changes + len(starts), int(lengths[-1])
        self.frozen += int(new.sum())
        self.impossible += int(new[(size < AT_REST[0]) | (size > AT_REST[1])].sum())

    def repairs(self) -> list[str]:
        is_noisy = self.changes > NOISY * (self.rows - self.frozen)
        frozen_s = (self.frozen if is_noisy else self.impossible) / self.rate_hz
        return [f"the sensor seems frozen for {frozen_s:,.0f} s, in which one row repeats"] * bool(frozen_s)


def is_frozen(samples: np.ndarray) -> bool:
    return len(samples) > 20 and samples[-1].any() and (samples == samples[-1]).all(1).mean() > 0.95
