"""Files that are excerpts of others, and would count one fall twice. They share the very rows around a blow."""

from dataclasses import dataclass, field

import numpy as np

from falldl.datasets.impacts import magnitude_of

BLOCK, REACH, LEAST_G, MOST = 64, 4, 1.4, 500


@dataclass
class Landmarks:
    """The rows around a file's hardest blows, the hardest first."""

    marks: list[int] = field(default_factory=list)
    rows: int = 0

    def find(self, samples: np.ndarray) -> None:
        size = np.pad(magnitude_of(samples), (0, -len(samples) % BLOCK)).reshape(-1, BLOCK)
        heights, peaks = size.max(1, initial=0), size.argmax(1) + BLOCK * np.arange(len(size))
        hardest = [at for at in np.argsort(-heights, kind="stable")[:MOST] if heights[at] > LEAST_G]
        self.rows = len(samples)
        self.marks = [
            hash(samples[max(0, at - REACH) : at + REACH + 1, :3].round(3).tobytes()) for at in peaks[hardest]
        ]


class Overlaps:
    def __init__(self) -> None:
        self.any_blow: dict[int, tuple[str, int]] = {}  # the first file that has it, and its rows
        self.hardest_blow: dict[int, tuple[str, int]] = {}

    def earlier_file(self, name: str, own: Landmarks) -> str | None:
        """Name a file that holds this one's hardest blow, or whose hardest this one holds. A whole copy is none."""
        found = [*map(self.any_blow.get, own.marks[:1]), *map(self.hardest_blow.get, own.marks)]
        if other := next((other for other, rows in filter(None, found) if rows != own.rows and other != name), None):
            return other
        for known, marks in ((self.any_blow, own.marks), (self.hardest_blow, own.marks[:1])):
            known |= {mark: (name, own.rows) for mark in marks if mark not in known}
        return None
