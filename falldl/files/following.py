"""Another sensor's file, read along with the accelerometer's and at its times."""

from collections.abc import Iterator

import numpy as np

from falldl.files.reading import Chunk
from falldl.signals.grid import nearby

MAX_WAITING_ROWS = 1 << 20
KEPT_S = 60  # for stamps that step back


class Follower:
    """`lead_s` is what must be added to its times for the other file's clock."""

    def __init__(self, chunks: Iterator[Chunk], lead_s: float = 0.0) -> None:
        self.chunks = ((samples, times + lead_s) for samples, times in chunks if times is not None and len(times))
        self.known, self.times = np.empty((0, 3), np.float32), np.empty(0)

    def at(self, times: np.ndarray) -> np.ndarray:
        needed = np.median(times[-9:]) + 1  # not thrown by a stray stamp
        while not (len(self.known) and np.median(self.times[-9:]) > needed) and (more := next(self.chunks, None)):
            self.known = np.concatenate([self.known[-MAX_WAITING_ROWS:], more[0]])
            self.times = np.append(self.times[-MAX_WAITING_ROWS:], more[1])
        found, keep = nearby(times, self.times, self.known), ~(self.times < needed - KEPT_S)
        self.known, self.times = self.known[keep], self.times[keep]
        return found
