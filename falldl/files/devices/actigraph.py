"""ActiGraph .gt3x: a zip of `info.txt` and `log.bin`, whose records each hold a second and a checksum."""

import json
import re
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from falldl.common.errors import FalldlError
from falldl.common.text import decode
from falldl.files.devices.packing import twelve_bits
from falldl.files.item import READ_ERRORS, Item
from falldl.files.reading import Chunk, Reading
from falldl.signals.units import check_rate

HEADER = struct.Struct("<BBIH")  # separator, type, seconds since 1970 on the device's clock, payload size
SEPARATOR = 0x1E
PACKED, PLAIN, EVENT = 0, 26, 3
FALLS_ASLEEP = b"\x08"
LONGEST_RECORD = HEADER.size + 0xFFFF + 1
BYTES_AT_ONCE = 9 << 16  # whole samples of 4.5 bytes
SCALE_OF_SERIAL = {"NEO": 341.0, "CLE": 341.0, "MRA": 341.0, "MOS": 256.0, "TAS": 256.0, "CPW": 256.0}
LEAST_SCALE = 16  # an uncalibrated watch states 1


class ActiGraph(Reading):
    """Reads `log.bin`, or the `activity.bin` of older devices, which is samples and nothing else."""

    def __init__(self, log: Item, info: Item, scale: float | None = None) -> None:
        self.log, self.text = log, decode(info.head(1 << 16))
        serial = re.search(r"^Serial Number: *(\w{3})", self.text, re.M)
        if not (rate := self.number("Sample Rate")):
            raise FalldlError("its info.txt lacks the sample rate. Export the raw data as CSV with ActiLife")
        check_rate(rate)
        self.rate_hz, self.rows, self.calibration = rate, round(rate), calibration_of(info, round(rate))
        self.is_stamped, self.form = log.name.lower() == "log.bin", "ActiGraph .gt3x"
        stated = self.number("Acceleration Scale") or 0
        if stated < LEAST_SCALE:
            stated = 1 if self.calibration else scale or SCALE_OF_SERIAL.get(serial[1] if serial else "", 0)
            self.form += "" if self.calibration else f", at {stated:g} counts to 1 g"
        if not stated:
            raise FalldlError("its info.txt does not say how many counts make 1 g. Set --scale, most likely to 256")
        self.scale = np.float32(stated)
        self.zero_s: int | None = None
        self.sleeps, self.is_cut_off = 0, False

    def number(self, key: str) -> float | None:
        found = re.search(rf"^{key}: *(\d{{1,19}}([.,]\d+)?)\s*$", self.text, re.M | re.A)
        return float(found[1].replace(",", ".")) if found else None

    def start(self) -> datetime | None:
        if self.zero_s is not None:
            return datetime(1970, 1, 1) + timedelta(seconds=self.zero_s)
        ticks = self.number("Start Date") or 0  # of 100 ns, since the year 1
        return datetime.min + timedelta(seconds=round(ticks / 1e7)) if 6e17 < ticks < 7e17 else None

    def repairs(self) -> list[str]:
        asleep = f"the device lay still and slept {self.sleeps} times, recording nothing"
        cut_off = "its compression is damaged, and everything after that place is lost"
        return [cut_off] * self.is_cut_off + super().repairs() + [asleep] * bool(self.sleeps)

    def contents(self) -> Iterator[bytes]:
        with self.log.open() as stream:
            try:
                yield from iter(lambda: stream.read(BYTES_AT_ONCE), b"")
            except READ_ERRORS:
                self.is_cut_off = True

    def chunks(self) -> Iterator[Chunk]:
        if not self.is_stamped:
            yield from ((self.packed(np.frombuffer(part, np.uint8)[None]), None) for part in self.contents())
            return
        for records in self.records():
            for kind in (PACKED, PLAIN):
                if chosen := [(second, payload) for found, second, payload in records if found == kind]:
                    yield self.decode(kind, *zip(*chosen))

    def decode(self, kind: int, seconds: tuple[int, ...], payloads: tuple[bytes, ...]) -> Chunk:
        self.zero_s = seconds[0] if self.zero_s is None else self.zero_s
        content = np.frombuffer(b"".join(payloads), np.uint8).reshape(len(payloads), -1)
        samples = self.packed(content) if kind == PACKED else self.in_g(content.view("<i2").reshape(-1, 3))
        return samples, np.add.outer(np.array(seconds) - self.zero_s, np.arange(self.rows) / self.rows).ravel()

    def packed(self, content: np.ndarray) -> np.ndarray:
        counts = twelve_bits(content)
        return self.in_g(counts[:, : counts.shape[1] // 3 * 3].reshape(-1, 3)[:, [1, 0, 2]])

    def in_g(self, counts: np.ndarray) -> np.ndarray:
        if not self.calibration:
            return counts / self.scale
        offsets, gains = self.calibration
        return ((counts - offsets) @ gains).astype(np.float32)

    def records(self) -> Iterator[list[tuple[int, int, bytes]]]:
        self.in_step, rest = True, b""
        for part in self.contents():
            records, rest = self.split(rest + part, LONGEST_RECORD)
            yield records
        yield self.split(rest, 0)[0]

    def split(self, content: bytes, reserve: int) -> tuple[list[tuple[int, int, bytes]], bytes]:
        """Give the sound seconds of samples that start before the last `reserve` bytes, and the bytes left."""
        parity = b"\0" + np.bitwise_xor.accumulate(np.frombuffer(content, np.uint8)).tobytes()
        sizes = {PACKED: (self.rows * 9 + 1) // 2, PLAIN: self.rows * 6}
        records, at = [], 0
        while at < len(content) - reserve:
            mark, kind, second, size = HEADER.unpack(content[at : at + HEADER.size].ljust(HEADER.size))
            end = at + HEADER.size + size + 1
            is_sound = mark == SEPARATOR and end <= len(content) and parity[at] ^ parity[end] == 0xFF
            # One stray separator in 256 has a right checksum by chance, so after a fault only samples count.
            if is_sound and (self.in_step or size == sizes.get(kind)):
                payload, at, self.in_step = content[at + HEADER.size : end - 1], end, True
                if size == sizes.get(kind):
                    records.append((kind, second, payload))
                self.damaged += kind in sizes and size not in (1, sizes[kind])  # one byte marks a USB connection
                self.sleeps += kind == EVENT and payload == FALLS_ASLEEP
                continue
            found = content.find(SEPARATOR, at + 1)
            following = found if found > 0 else len(content)
            if self.in_step and content[at:following].strip(b"\0"):  # zeros between records are padding
                self.damaged, self.in_step = self.damaged + 1, False
            at = following
        return records, content[at:]


def calibration_of(info: Item, rate_hz: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Read the offsets and the matrix of gains, if a watch has left its counts uncalibrated."""
    if not (file := info.sibling("calibration.json")):
        return None
    try:
        stated = json.loads(decode(file.head(1 << 20)))
        if stated["isCalibrated"] or stated["calibrationMethod"] != 2:
            return None
        offsets = np.array([stated[f"offset{axis}_{rate_hz}"] for axis in "XYZ"], float)
        pairs = [[min(a, b) + max(a, b) for b in "XYZ"] for a in "XYZ"]
        per_g = np.array([[stated[f"sensitivity{pair}_{rate_hz}"] for pair in row] for row in pairs], float) / 100
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    # A cross term is stated as a change to a sensitivity of 250 counts.
    return offsets, np.where(np.eye(3, dtype=bool), 1 / per_g, 1 / (250 + per_g) - 1 / 250)
