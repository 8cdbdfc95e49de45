"""What every format's reader gives: samples in g, with stamps as the file has them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

# (n, 3) samples in g, with three more columns for a gyroscope; and their times in seconds, if there are any.
Chunk = tuple[np.ndarray, np.ndarray | None]


class Reading(ABC):
    """One open file.

    Attributes:
        form: What was found, in words.
        rate_hz: The stated rate. Without one the stamps tell.
        is_stamped: Whether its chunks come with times.
        is_counted: Whether those come from a counter and the rate, so that a given rate does not replace them.
        is_dated: Whether those are the wall clock itself, and so follow it when it is set.
        cycle_s: After how long its clock is known to wrap.
        unit_is_given: Whether the user has said what its stamps count.
        gyro_radians: What its gyroscope's 1 is in rad/s, if the file says so.
        no_gyro: Why its chunks have none, if it was asked for and the file seems to hold one.
        damaged: How many blocks were skipped.
        carried_cells: For each chunk of a table, the cells of the columns that `Hints.carry` names.
    """

    form: str
    rate_hz: float | None = None
    is_stamped = True
    is_counted = False
    is_dated = True
    cycle_s: float | None = None
    unit_is_given = False
    gyro_radians: float | None = None
    no_gyro = ""
    damaged = 0
    carried_cells: list[list[Any]]

    @abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """Read the file, once."""

    @abstractmethod
    def start(self) -> datetime | None:
        """Give the wall clock at stamp 0, or at the first sample of a file without stamps."""

    def in_its_zone(self, moment: datetime) -> datetime:
        return moment

    def repairs(self) -> list[str]:
        return [f"skipped {self.damaged} damaged blocks"] if self.damaged else []
