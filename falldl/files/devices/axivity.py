"""Axivity .cwa: a header, then blocks of 512 bytes that each have a stamp and a checksum."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from falldl.common.errors import FalldlError
from falldl.files.item import Item
from falldl.files.reading import Chunk, Reading
from falldl.signals.gyro import DEGREE

FIELDS = [  # name, type and offset
    ("tag", "<u4", 0),
    ("fraction", "<u2", 4),
    ("stamp", "<u4", 14),
    ("scales", "<u2", 18),
    ("rate_code", "u1", 24),
    ("packing", "u1", 25),
    ("stamped_row", "<i2", 26),
    ("rows", "<u2", 28),
    ("payload", "(240,)<i2", 30),
    ("words", "(256,)<u2", 0),
]
BLOCK = np.dtype({name: (kind, offset) for name, kind, offset in FIELDS})  # type: ignore[call-overload]
DATA_TAG = int.from_bytes(b"AX\xfc\x01", "little")
BLANK_TAGS = (0, 0xFFFFFFFF)
# The number of axes in the high nibble, and 0 in the low one for three axes packed into 32 bits.
ROWS_OF_PACKING = {0x30: 120, 0x32: 80, 0x62: 40, 0x92: 26}
BLOCKS_AT_ONCE = 2048
MAX_DRIFT = 0.15  # of the sensor's own oscillator against the clock


class Axivity(Reading):
    rate_hz: float

    def __init__(self, item: Item, with_gyro: bool = False) -> None:
        self.item, self.packing, self.rate_code, self.zero_s = item, 0, 0, 0
        if (first := next(self.sound_blocks(), None)) is None:
            raise FalldlError(
                "it is an Axivity file without one sound block of samples. Download it from the device again"
            )
        self.rate_hz = 3200 / 2 ** (15 - (self.rate_code & 15))
        self.zero_s, self.damaged = int(epoch_seconds(first["stamp"][:1])[0]), 0
        self.form = f"Axivity {'AX3' if self.packing >> 4 == 3 else 'AX6'} .cwa"
        self.gyro_radians = 1.0 if with_gyro and self.packing >> 4 > 3 else None

    def start(self) -> datetime:
        return datetime(1970, 1, 1) + timedelta(seconds=self.zero_s)

    def sound_blocks(self) -> Iterator[np.ndarray]:
        with self.item.open() as stream:
            header_bytes = 4 + int.from_bytes(stream.read(4)[2:], "little")
            stream.read(math.ceil(header_bytes / BLOCK.itemsize) * BLOCK.itemsize - 4)
            blank = 0  # flash that was never written is no damage, unless samples follow it
            while content := stream.read(BLOCKS_AT_ONCE * BLOCK.itemsize):
                blocks = np.frombuffer(content, BLOCK, len(content) // BLOCK.itemsize)
                sound = self.is_sound(blocks)
                self.damaged += int(np.count_nonzero(~sound)) + bool(len(content) % BLOCK.itemsize) + blank
                after_samples = len(sound) - sound[::-1].argmax() if sound.any() else 0
                blank = blank * (not sound.any()) + int(np.isin(blocks["tag"][after_samples:], BLANK_TAGS).sum())
                self.damaged -= blank
                if sound.any():
                    yield blocks if sound.all() else np.frombuffer(blocks["words"][sound], BLOCK)

    def is_sound(self, blocks: np.ndarray) -> np.ndarray:
        sound = (blocks["tag"] == DATA_TAG) & (blocks["words"].sum(1, dtype=np.uint16) == 0)
        sound &= np.isin(blocks["packing"], list(ROWS_OF_PACKING)) & (blocks["rate_code"] & 15 >= 4)
        if not self.packing and sound.any():
            self.packing, self.rate_code = (int(blocks[name][sound.argmax()]) for name in ("packing", "rate_code"))
        sound &= (blocks["packing"] == self.packing) & (blocks["rate_code"] & 15 == self.rate_code & 15)
        sound &= (blocks["rows"] > 0) & (blocks["rows"] <= ROWS_OF_PACKING.get(self.packing, 0))
        return sound & is_date(blocks["stamp"])

    def chunks(self) -> Iterator[Chunk]:
        batches = self.sound_blocks()
        blocks = next(batches, None)
        while blocks is not None:
            following = next(batches, None)
            samples, times = self.decode(blocks), self.times(blocks, following)
            if (blocks["rows"] < times.shape[1]).any():
                filled = np.arange(times.shape[1]) < blocks["rows"][:, None]
                samples, times = samples[:, filled], times[filled]
            yield samples.reshape(len(samples), -1).T, times.ravel()
            blocks = following

    def decode(self, blocks: np.ndarray) -> np.ndarray:
        """Give (axes, blocks, rows), in g and then in rad/s."""
        if self.packing == 0x30:
            return unpack(np.ascontiguousarray(blocks["payload"]).view("<u4"))
        axes, rows = self.packing >> 4, ROWS_OF_PACKING[self.packing]
        first = 0 if axes == 3 else 3  # a gyroscope comes first
        counts = blocks["payload"][:, : axes * rows].reshape(-1, rows, axes).transpose(2, 0, 1)
        g_per_count = np.ldexp(np.float32(1), -8 - (blocks["scales"] >> 13).astype(np.int32))
        samples = np.multiply(counts[first : first + 3], g_per_count[:, None], order="C")
        if not self.gyro_radians:
            return samples
        radians_per_count = np.ldexp(np.float32(8000 * DEGREE), -15 - (blocks["scales"] >> 10 & 7).astype(np.int32))
        return np.concatenate([samples, counts[:3] * radians_per_count[:, None]])

    def times(self, blocks: np.ndarray, following: np.ndarray | None) -> np.ndarray:
        """Space each block's rows up to the next block's first, since the true rate is not the nominal one."""
        starts, nominal = self.first_times(blocks), 1 / self.rate_hz
        end = np.inf if following is None else self.first_times(following[:1])
        steps = np.diff(starts, append=end) / blocks["rows"]
        steps[np.abs(steps / nominal - 1) > MAX_DRIFT] = nominal
        times = np.multiply.outer(steps, np.arange(ROWS_OF_PACKING[self.packing], dtype=float))
        times += starts[:, None]
        return times

    def first_times(self, blocks: np.ndarray) -> np.ndarray:
        fraction = np.where(blocks["fraction"] >> 15, blocks["fraction"] & 0x7FFF, 0) / 32768
        row = blocks["stamped_row"] + np.floor(fraction * self.rate_hz)  # the device has taken the fraction off
        return epoch_seconds(blocks["stamp"]) - self.zero_s + fraction - row / self.rate_hz


def unpack(words: np.ndarray) -> np.ndarray:
    """Each word holds three signed numbers of 10 bits, and above them 2 bits of exponent."""
    g_per_count = ((words >> 30) + (127 - 8 - 22) << 23).view(np.float32)  # a power of two, built from its bits
    samples = np.empty((3, *words.shape), np.float32)
    for axis, out in enumerate(samples):
        at_the_top = (words << (22 - 10 * axis)) & np.uint32(0xFFC00000)
        out[:] = at_the_top.view(np.int32)
        out *= g_per_count
    return samples


def fields_of(stamps: np.ndarray) -> list[np.ndarray]:
    """Split stamps into years since 2000, month, day, hour, minute and second."""
    stamps = stamps.astype(np.int64)
    return [stamps >> shift & (1 << bits) - 1 for shift, bits in ((26, 6), (22, 4), (17, 5), (12, 5), (6, 6), (0, 6))]


def is_date(stamps: np.ndarray) -> np.ndarray:
    _, month, day, hour, minute, second = fields_of(stamps)
    return (month >= 1) & (month <= 12) & (day >= 1) & (hour < 24) & (minute < 60) & (second < 60)


def epoch_seconds(stamps: np.ndarray) -> np.ndarray:
    year, month, day, hour, minute, second = fields_of(stamps)
    days = ((year + 30) * 12 + month - 1).astype("M8[M]").astype("M8[D]").astype(np.int64) + day - 1
    return days * 86_400 + hour * 3600 + minute * 60 + second
