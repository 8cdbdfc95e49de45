"""One row of a manifest, and the recording that its file gives."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.recording import Activity, Recording
from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile
from falldl.signals.clock import whole
from falldl.signals.grid import usable

MAX_SAMPLES = 100_000_000  # of one recording, which is held in memory whole


@dataclass(frozen=True)
class Entry:
    name: str
    path: Path
    hints: Hints
    activity: Activity
    subject: str | None
    position: str
    impact_s: float | None


def read_entry(entry: Entry) -> tuple[Recording, str, list[str]] | str:
    """Give a recording, how it was read and what was repaired; or why it is skipped."""
    try:
        file, chunks, rows = SensorFile(entry.path, entry.hints), [], 0
        for chunk in file:
            chunks.append(chunk)
            if (rows := rows + len(chunk[0])) > MAX_SAMPLES:
                raise FalldlError(f"it has over {MAX_SAMPLES:,} samples. Cut it into trials")
        samples, repairs, impact_s = np.concatenate([chunk[0] for chunk in chunks]), file.repairs, entry.impact_s
        if lost := int((~usable(samples)).sum()):
            repairs.append(f"{lost} rows are empty, NaN or all zero")
        if file.clock:
            times = np.concatenate([chunk[1] for chunk in chunks])
            if not whole.fits_a_grid(times, file.rate_hz):
                stamped, times = times, whole.shorten_pauses(repairs, times)
                impact_s = impact_s and float(np.interp(impact_s, stamped, times, right=impact_s))
            samples = whole.to_grid(repairs, times, samples, file.rate_hz)
        known = (entry.activity, entry.subject, entry.position, entry.name)
        return Recording(samples, file.rate_hz, *known, impact_s=impact_s), file.inferred, repairs
    except FalldlError as error:
        return str(error).removeprefix(f"{entry.path}: ").rstrip(".")
