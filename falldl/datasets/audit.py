"""What is at hand, and how sound a prepared dataset is."""

from collections import defaultdict
from typing import Any

import numpy as np

from falldl.common.errors import FalldlError
from falldl.datasets.cache import Dataset, cache_path, choose_positions, open_cache
from falldl.datasets.cues import describe_cues
from falldl.datasets.prepare import is_stale, known_names, raw_folder
from falldl.datasets.recording import Recording
from falldl.datasets.registry import READERS
from falldl.datasets.windows import cut_windows, is_clipped
from falldl.signals import gravity
from falldl.signals.grid import usable
from falldl.signals.windows import WindowSpec

BUILTIN_WINDOW = WindowSpec(half_width_s=2.5, rate_hz=25)
EXAMPLES = 6


def catalogue() -> list[dict[str, Any]]:
    rows = []
    for name in known_names():
        reader = READERS.get(name)
        state, positions = (
            "raw files" if raw_folder(name).exists() else "missing",
            list(reader.published if reader else ()),
        )
        if cache_path(name).exists():
            try:
                dataset = open_cache(cache_path(name))
                state, positions = "stale" if is_stale(dataset) else "prepared", dataset.positions
            except FalldlError:
                state = "unreadable cache"
        elif name == "simulated":
            state, positions = "built in", ["waist"]
        about = {
            "real_files_tested": reader.tested_on if reader else None,
            "terms": reader.terms if reader else "your own",
        }
        rows.append(
            {"name": name, "state": state, "positions": positions, "download": bool(reader and reader.download)} | about
        )
    return rows


def audit(dataset: Dataset) -> dict[str, Any]:
    measured = defaultdict(list)
    classes: dict[str, dict[str, set[bool]]] = defaultdict(lambda: defaultdict(set))
    for recording in dataset:
        measured[recording.position].append(measure(recording))
        if recording.subject:
            classes[recording.position][recording.subject] |= {trial.activity.is_fall for trial in recording.trials}
    positions = dataset.counts()
    for position, counts in positions.items():
        rate, peak, clipped, rest, gaps = np.array(measured[position], float).T
        counts |= {
            "rate_hz": float(np.median(rate)),
            "rate_range_hz": [float(rate.min()), float(rate.max())],
            "largest_axis_g": float(peak.max()),
            "clipped_recordings": int(clipped.sum()),
            "resting_magnitude_g": float(np.nanmedian(rest)) if np.isfinite(rest).any() else None,
            "recordings_with_gaps": int(gaps.sum()),
            "up_axis": sorted(
                {entry["up_axis"] or "varies" for entry in dataset.index if entry["position"] == position}
            ),
            "subjects_without_falls": sorted(s for s, seen in classes[position].items() if True not in seen),
            "subjects_without_adls": sorted(s for s, seen in classes[position].items() if False not in seen),
        }
        counts |= describe_cues(cut_windows(dataset.recordings([position]), BUILTIN_WINDOW))
    reader = READERS.get(dataset.name)
    return {
        "dataset": dataset.name,
        "positions": positions,
        "duplicates": sum(entry["reason"].startswith("duplicate") for entry in dataset.log.skipped),
        "skipped": len(dataset.log.skipped),
        "repaired": len({entry["file"] for entry in dataset.log.repaired}),
        "credit": reader.credit if reader else None,
        "terms": reader.terms if reader else None,
    }


def measure(recording: Recording) -> tuple[float, float, bool, float, bool]:
    """Give the rate, the largest axis value, whether that sits at a sensor's rail, the SMV at rest, and gaps."""
    good = usable(recording.samples)
    samples = recording.samples[good]
    rest = gravity.measure(samples, recording.rate_hz).rest
    return recording.rate_hz, float(np.abs(samples).max(initial=0)), is_clipped(samples), rest, not good.all()


def examples(dataset: Dataset, position: str | None) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Pick falls and ADLs of different activities, as panels to plot."""
    spec = WindowSpec(half_width_s=3, rate_hz=50)
    windows = cut_windows(dataset.recordings(choose_positions([position] if position else [], [dataset])), spec)
    windows, panels = windows[np.random.default_rng(0).permutation(len(windows))], []
    for kind, side in (("fall", windows[windows.is_fall]), ("ADL", windows.adls)):
        firsts = np.sort(np.unique(side.info.activity, return_index=True)[1])
        for index in list(dict.fromkeys([*firsts, *range(len(side))]))[:EXAMPLES]:
            title = f"{kind}: {side.info.activity[index][:30]} {side.info.subject[index][:20]}"
            panels.append((title, spec.times, side.x[index].T))
    return panels
