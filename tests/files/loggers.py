"""A known fall, and files as loggers and devices write them."""

import io
import struct
import zipfile
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np

START = datetime(2024, 5, 16, 9, 30)
START_S = round(START.replace(tzinfo=UTC).timestamp())


def fall(times, at=10.0):
    """Standing with +x up, a drop, an impact of 5 g at `at` seconds, then lying with +z nearly up."""
    tilt = np.interp(times, [at - 0.5, at], [0, 1.3])
    force = 1 - 0.7 * np.exp(-np.square((times - at + 0.3) / 0.15)) + 4 * np.exp(-np.square((times - at) / 0.06))
    sway = 0.02 * np.sin(np.outer(times, [7, 11, 13]))
    return np.column_stack([force * np.cos(tilt), np.zeros(len(times)), force * np.sin(tilt)]) + sway


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def cwa_header():
    return (b"MD" + struct.pack("<H", 1020) + bytes(32) + b"\x4a").ljust(1024, b"\0")


def cwa_blocks(samples, start_s=0.0, true_hz=100.0, packed=True):
    """Axivity blocks at a nominal 100 Hz: an AX3's packed words, or an AX6's gyroscope and accelerometer."""
    per_block = 120 if packed else 40
    count = len(samples) // per_block
    counts = np.round(samples[: count * per_block] * (256 if packed else 2048)).astype(np.int64)
    if packed:
        exponent = np.ceil(np.log2((np.abs(counts).max(1) + 1).clip(512) / 512)).astype(np.int64)
        x, y, z = ((counts >> exponent[:, None]) & 0x3FF).T
        payload = (x | y << 10 | z << 20 | exponent << 30).astype("<u4")
    else:
        payload = np.column_stack([np.full_like(counts, 77), counts]).astype("<i2")
    # A block's stamp belongs to one of its samples, and its offset is given as if that lay on the whole second.
    stamps = START_S + start_s + (np.arange(count) * per_block + 30) / true_hz
    whole, fraction = stamps.astype("M8[s]"), np.round(stamps % 1 * 32768).clip(max=32767).astype(int)
    months, days = whole.astype("M8[M]"), whole.astype("M8[D]")
    month, second = months.astype(int), (whole - days).astype(int)
    date = (month // 12 - 30) << 9 | (month % 12 + 1) << 5 | (days - months).astype(int) + 1
    fields = "S2,<u2,<u2,<u4,<u4,<u4,<u2,<u4,u1,u1,<i2,<u2,(480,)u1,<u2"
    blocks = np.zeros(count, fields)
    blocks["f0"], blocks["f1"], blocks["f2"] = b"AX", 508, 0x8000 | fraction
    blocks["f4"] = round(start_s * true_hz / per_block) + np.arange(count)
    blocks["f5"] = date << 17 | second // 3600 << 12 | second // 60 % 60 << 6 | second % 60
    blocks["f6"], blocks["f8"], blocks["f9"] = (0, 0x4A, 0x30) if packed else (3 << 13 | 2 << 10, 0x4A, 0x62)
    blocks["f10"], blocks["f11"] = 30 - fraction * 100 // 32768, per_block
    blocks["f12"] = payload.view(np.uint8).reshape(count, 480)
    blocks["f13"] = -blocks.view("<u2").reshape(count, 256).sum(1, dtype=np.uint16)
    return blocks.tobytes()


def twelve_bits(counts):
    digits = "".join(f"{count & 0xFFF:03x}" for count in counts.ravel().tolist())
    return bytes.fromhex(digits + "0" * (len(digits) % 2))


def gt3x_record(kind, second, payload):
    record = struct.pack("<BBIH", 0x1E, kind, START_S + second, len(payload)) + payload
    return record + bytes([reduce(xor, record, 0xFF)])


def gt3x_log(samples, rate=30, packed=False, asleep=()):
    records = [gt3x_record(6, 0, b'{"MetadataType": "Bio"}')]
    for second, counts in enumerate(np.round(samples * 256).astype("<i2").reshape(-1, rate, 3)):
        kind, payload = (0, twelve_bits(counts[:, [1, 0, 2]])) if packed else (26, counts.tobytes())
        records += [gt3x_record(2, second, b"\x10\x0e")] + [gt3x_record(kind, second, payload)] * (second not in asleep)
    return b"".join(records) + gt3x_record(0, second, b"\0")  # the last one marks a USB connection


def gt3x_info(rate=30):
    ticks = (START - datetime(1, 1, 1)) // timedelta(microseconds=1) * 10
    lines = ["Serial Number: MOS2A0", f"Sample Rate: {rate}", f"Start Date: {ticks}", "TimeZone: -05:00:00"]
    return "\r\n".join([*lines, "Acceleration Scale: 256,0"])


def geneactiv(samples, rate=50):
    gains, offsets = np.array([25000, 25600, 26000]), np.array([400, -700, -3000])
    lines = ["Device Identity", "Device Type:GENEActiv", "", f"Measurement Frequency:{rate} Hz", "Time Zone:GMT +02:00"]
    for axis, gain, offset in zip("xyz", gains, offsets):
        lines += [f"{axis} gain:{gain}", f"{axis} offset:{offset}"]
    counts = np.round((samples * gains + offsets) / 100).astype(int)
    for page, rows in enumerate(np.column_stack([counts, np.full(len(counts), 4)]).reshape(-1, 300, 4)):
        stamp = f"{START + timedelta(seconds=page * 300 / rate):%Y-%m-%d %H:%M:%S:%f}"[:-3]
        lines += ["Recorded Data", f"Sequence Number:{page}", f"Page Time:{stamp}", "Temperature:21.5"]
        lines += [f"Measurement Frequency:{rate}", twelve_bits(rows).hex().upper()]
    return ("\r\n".join(lines) + "\r\n").encode()
