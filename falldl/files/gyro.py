"""A file's gyroscope in rad/s: by the user's word, else the header's, else by how gravity turns."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from falldl.files.hints import Hints
from falldl.files.reading import Chunk, Reading
from falldl.signals.gyro import DEGREE, JUDGED_ROWS, RADIANS_PER, Turning, is_alive, radians_per

DECIDING_ROWS, LIVE_DECIDING_ROWS = 500_000, 100
COUNTS = (8.2, 14.3, 16.4, 28.6, 32.8, 65.5, 114, 131, 262)  # for 1°/s, on common chips
DEAD = "its gyroscope's columns hold no signal"


class Gyro:
    """Reads chunks until the unit is known.

    Attributes:
        chunks: With the gyroscope in rad/s; without it, if there is a `problem`.
        shown_units: Those that its turns show, if none were stated.
    """

    def __init__(self, chunks: Iterator[Chunk], rate_hz: float, reading: Reading, hints: Hints, is_live: bool) -> None:
        stated = radians_per(hints.gyro_units) if hints.gyro_units else reading.gyro_radians
        self.turning, self.rate_hz, self.rows, self.is_alive = Turning(), rate_hz, 0, False
        held, limit = [], LIVE_DECIDING_ROWS if is_live else DECIDING_ROWS
        for chunk in chunks:
            held.append(chunk)
            self.is_there = chunk[0].shape[1] > 3
            self.hear(chunk[0])
            if not self.is_there or self.rows >= limit or (self.is_alive and (stated or self.turning.units)):
                break
        self.shown_units = None if stated else self.turning.units
        self.radians = stated or RADIANS_PER.get(self.shown_units or "")
        self.problem = self.find_problem() if held and self.is_there else reading.no_gyro
        self.chunks = map(self.converted, chain(held, chunks))

    def hear(self, samples: np.ndarray) -> None:
        for start in range(0, min(len(samples), DECIDING_ROWS) * self.is_there, JUDGED_ROWS):
            self.turning = self.turning.plus(Turning.of(samples[start : start + JUDGED_ROWS], self.rate_hz))
        self.rows, self.is_alive = (
            self.rows + len(samples),
            self.is_alive or (self.is_there and is_alive(samples[:, 3:])),
        )

    @property
    def lacks_units(self) -> bool:
        return self.is_alive and not self.radians

    def find_problem(self) -> str:
        if not self.lacks_units:
            return "" if self.is_alive else DEAD
        if not self.turning.radians:
            return "its gyroscope's unit is not stated, and no turn shows it. Set --gyro-units to rad/s or deg/s"
        counts = DEGREE / self.turning.radians
        likeliest = min(COUNTS, key=lambda usual: abs(np.log(usual / counts)))
        return f"its gyroscope reads about {counts:.0f} for 1°/s. Set --gyro-units to its figure, such as {likeliest}"

    def converted(self, chunk: Chunk) -> Chunk:
        samples, times = chunk
        if self.problem or not self.radians:
            return samples[:, :3], times
        return samples * np.repeat(np.array([1, self.radians], np.float32), 3), times

    def doubts(self) -> list[str]:
        return [] if self.problem or not self.radians else self.turning.doubts(self.radians)
