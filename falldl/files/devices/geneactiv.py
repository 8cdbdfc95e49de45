"""GENEActiv .bin: a text header with the calibration, then pages of 300 samples in hexadecimal."""

import binascii
import re
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.devices.packing import twelve_bits
from falldl.files.item import Item
from falldl.files.reading import Chunk, Reading
from falldl.signals.units import check_rate

PAGE_MARK = b"Recorded Data"
PAGE_TIME = re.compile(rb"Page Time: *(\d{4})-(\d\d?)-(\d\d?) (\d\d?):(\d\d):(\d\d):(\d{3})\s")
PAGE_ROWS, ROW_DIGITS = 300, 12  # x, y and z, then light and the button
BYTES_AT_ONCE = 1 << 21
MAX_HEADER_BYTES = 1 << 16


class GeneActiv(Reading):
    form = "GENEActiv .bin"
    rate_hz: float

    def __init__(self, item: Item) -> None:
        self.item, self.header = item, item.head(MAX_HEADER_BYTES).partition(PAGE_MARK)[0].decode("latin-1")
        self.gains, self.offsets = (
            np.array([self.number(f"{axis} {what}") for axis in "xyz"], np.float32) for what in ("gain", "offset")
        )
        if (self.gains < 1).any():
            raise FalldlError(
                "its header has a gain of zero, so it is not calibrated. Extract it from the device again"
            )
        self.rate_hz = self.number("Measurement Frequency")
        check_rate(self.rate_hz)
        self.zero: datetime | None = None

    def number(self, key: str) -> float:
        if not (found := re.search(rf"^{key}: *(-?\d{{1,9}}([.,]\d+)?) *(Hz)?[\s\0]*$", self.header, re.M | re.A)):
            raise FalldlError(f"it is a GENEActiv file whose header lacks the {key}. Extract it from the device again")
        return float(found[1].replace(",", "."))

    def start(self) -> datetime | None:
        return self.zero

    def pages(self) -> Iterator[tuple[list[bytes], bool]]:
        """Yield some pages at a time, and whether the file ends with them."""
        with self.item.open() as stream:
            stream.read(len(self.header) + len(PAGE_MARK))
            rest = b""
            while content := stream.read(BYTES_AT_ONCE):
                *pages, rest = (rest[:BYTES_AT_ONCE] + content).split(PAGE_MARK)
                yield pages, False
            yield [rest] if rest else [], True

    def chunks(self) -> Iterator[Chunk]:
        for pages, is_last in self.pages():
            if sound := [parsed for page in pages if (parsed := self.parse(page, is_last))]:
                starts, contents = zip(*sound)
                counts = twelve_bits(np.frombuffer(b"".join(contents), np.uint8)[None]).reshape(-1, 4)[:, :3]
                times = np.add.outer(starts, np.arange(PAGE_ROWS) / self.rate_hz).ravel()
                yield (counts * np.float32(100) - self.offsets) / self.gains, times[: len(counts)]

    def parse(self, page: bytes, is_last: bool) -> tuple[float, bytes] | None:
        """Give a page's time and bytes. Only the last page may be short, where the file was cut off."""
        digits, stamp = page.rstrip(b"\r\n\0 ").rpartition(b"\n")[2], PAGE_TIME.search(page)
        lengths = range(ROW_DIGITS if is_last else PAGE_ROWS * ROW_DIGITS, PAGE_ROWS * ROW_DIGITS + 1)
        try:
            if not stamp or page.count(b"Page Time") > 1 or len(digits) not in lengths:
                raise ValueError
            year, month, day, hour, minute, second, milli = map(int, stamp.groups())
            moment = datetime(year, month, day, hour, minute, second, 1000 * milli)
            content = binascii.unhexlify(digits[: len(digits) - len(digits) % ROW_DIGITS])
        except ValueError:
            self.damaged += 1
            return None
        self.zero = self.zero or moment
        return (moment - self.zero).total_seconds(), content
