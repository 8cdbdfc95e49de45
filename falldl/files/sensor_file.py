"""A file of accelerometer samples in any format, read in blocks of bounded size, with its clock repaired."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError, first_line
from falldl.files.companions import WithGravity
from falldl.files.gyro import Gyro
from falldl.files.hints import Hints
from falldl.files.item import READ_ERRORS, Item
from falldl.files.opening import open_item
from falldl.files.reading import Chunk
from falldl.files.tables.table import Table
from falldl.signals.clock.repair import ClockRepair
from falldl.signals.grid import usable


class SensorFile:
    """Opens a file and infers what `hints` leave open. Iterating gives (samples, times) chunks, once.

    The samples are in g; with `hints.gyro`, a gyroscope's follow in rad/s if there is one.
    The times start at 0 and rise strictly; they are None if the rows are evenly spaced.

    Attributes:
        rate_hz: The samples' usual rate. It rises before a chunk that is sampled faster.
        is_live: Whether the lines come from a pipe.
    """

    def __init__(self, path: str | Path | Item, hints: Hints | None = None) -> None:
        self.path = (path.path or Path(path.name)) if isinstance(path, Item) else Path(path)
        hints = hints or Hints()
        with self.blame():
            item = path if isinstance(path, Item) else Item.at(self.path)
            self.is_live, self.reading = item.live, open_item(item, hints)
            reading, chunks = self.reading, self.reading.chunks()
            self.rate_hz, self.clock = hints.rate or reading.rate_hz or 0.0, None
            if reading.is_counted or (reading.is_stamped and not hints.rate):
                self.clock = ClockRepair(reading.rate_hz, item.live, reading.cycle_s, reading.unit_is_given)
                self.chunks: Iterator[Chunk] = self.clock.mend(chunks)  # type: ignore[arg-type]
            else:
                self.chunks = ((samples, None) for samples, _ in chunks if len(samples))
            if (first := next(self.chunks, None)) is None:
                raise self.no_samples()
            self.chunks = itertools.chain([first], self.chunks)
            self.rate_hz = self.clock.rate_hz if self.clock else self.rate_hz
            self.gyro = Gyro(self.chunks, self.rate_hz, reading, hints, item.live) if hints.gyro else None
            self.chunks = self.gyro.chunks if self.gyro else self.chunks

    @classmethod
    def for_model(cls, path: Path, hints: Hints, needs_gyro: bool) -> "SensorFile":
        file = cls(path, replace(hints, gyro=needs_gyro or None))
        if file.gyro and (file.gyro.problem or not file.gyro.is_there):
            missing = "it has none. If three of its columns are one, set --gyro-columns X,Y,Z; or use another model"
            with file.blame():
                raise FalldlError(f"the model needs a gyroscope, and {file.gyro.problem or missing}")
        return file

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put the file's name before what went wrong with it."""
        name = "standard input" if str(self.path) == "-" else self.path
        try:
            with np.errstate(all="ignore"):
                yield
        except READ_ERRORS as error:
            reason = getattr(error, "strerror", None) or first_line(error)
            raise FalldlError(
                f"{name}: it cannot be read ({reason}). Check the path, and that the file is whole."
            ) from error
        except FalldlError as error:
            raise FalldlError(f"{name}: {str(error).rstrip('.')}.") from error

    def no_samples(self) -> FalldlError:
        cause = "".join(f" ({repair})" for repair in self.repairs[:1])
        return FalldlError(f"it holds no usable samples{cause}. Check that raw acceleration was recorded")

    def __iter__(self) -> Iterator[Chunk]:
        has_samples = False
        while True:
            with self.blame():
                if (chunk := next(self.chunks, None)) is None and not has_samples:
                    raise self.no_samples()
            if chunk is None:
                return
            has_samples = has_samples or bool(usable(chunk[0]).any())
            self.rate_hz = self.clock.rate_hz if self.clock else self.rate_hz
            yield chunk

    @property
    def table(self) -> Table | None:
        reading = self.reading.linear if isinstance(self.reading, WithGravity) else self.reading
        return reading if isinstance(reading, Table) else None

    @property
    def inferred(self) -> str:
        """What was found, in words."""
        return f"{self.reading.form}; {self.rate_hz:.3g} Hz"

    @property
    def repairs(self) -> list[str]:
        """What was wrong and was mended; complete after iterating."""
        return self.reading.repairs() + (self.clock.report() if self.clock else [])

    def time_at(self, time_s: float) -> datetime | None:
        """Give the wall clock that the file shows at a time counted from its first sample, if it has one."""
        if self.clock:
            time_s = self.clock.stamp_at(time_s) if self.reading.is_dated else time_s + self.clock.zero
        try:
            with self.blame():  # the start may lie in another file
                start = self.reading.start()
            return self.reading.in_its_zone(start + timedelta(seconds=round(time_s, 3))) if start else None
        except OverflowError:
            return None
