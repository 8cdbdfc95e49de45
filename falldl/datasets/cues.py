"""Traces of how trials were recorded that give their label away: padding, the source's rate, and clipping."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from falldl import metrics
from falldl.datasets.windows import Windows

TELLING = 0.25  # a separation of the classes; for a yes-or-no trace, the difference of their shares
CHANCE_DEVIATIONS = 2.5  # so that a small dataset is not blamed for luck
RATE_SLACK = 1.05  # a sensor that runs a little slow still counts as its nominal rate


def separation(is_fall: np.ndarray, trace: np.ndarray) -> float:
    """Measure how well a trace alone tells the classes, from 0 to 1."""
    auc = metrics.auc(is_fall, trace)
    return 0.0 if auc is None else abs(2 * auc - 1)


def tells(is_fall: np.ndarray, trace: np.ndarray) -> bool:
    found = separation(is_fall, trace)
    if found < TELLING:
        return False
    by_chance = np.sqrt((1 / is_fall.sum() + 1 / (~is_fall).sum()) / 3)
    return bool(found >= CHANCE_DEVIATIONS * by_chance)


def padding_tells(info: np.recarray) -> bool:
    before, after = info.padded_before, info.padded_after
    return any(tells(info.is_fall, trace) for trace in (before, after, before + after))


def safe_rate(is_fall: np.ndarray, source_hz: np.ndarray, wanted_hz: float) -> float:
    """Find the highest rate up to `wanted_hz` at which being upsampled does not tell the classes."""
    lower = np.unique(np.floor(source_hz[source_hz < wanted_hz]))[::-1]
    return next(float(rate) for rate in (wanted_hz, *lower) if not tells(is_fall, source_hz * RATE_SLACK < rate))


def sources(info: np.recarray) -> Iterator[tuple[str, np.ndarray]]:
    """Name each dataset and position, with a mask of its windows."""
    for dataset, position in sorted(set(zip(info.dataset, info.position))):
        yield f"{dataset} ({position})", (info.dataset == dataset) & (info.position == position)


def shares(is_fall: np.ndarray, flag: np.ndarray) -> list[float | None]:
    return [float(flag[side].mean()) if side.any() else None for side in (is_fall, ~is_fall)]


def describe_cues(windows: Windows) -> dict[str, Any]:
    """Audit one position of a dataset. Each pair is of falls, then of ADLs."""
    info, is_fall = windows.info, windows.is_fall
    usual = float(np.median(info.source_hz))
    safe = safe_rate(is_fall, info.source_hz, float(info.source_hz.max()))
    telling = {
        "padding": padding_tells(info),
        "rate": safe < info.source_hz.max(),
        "clipping": tells(is_fall, info.clipped),
    }
    return {
        "padded_falls_adls": shares(is_fall, info.padded_before + info.padded_after > 0),
        "clipped_falls_adls": shares(is_fall, info.clipped),
        "rate_hz_falls_adls": [float(np.median(info.source_hz[s])) if s.any() else None for s in (is_fall, ~is_fall)],
        "safe_rate_hz": min(safe, usual),
        "label_cues": [name for name, found in telling.items() if found],
    }


def describe_padding(info: np.recarray) -> tuple[str, np.ndarray]:
    """Give words and a mask for how the classes' padding differs. Where both are padded, it is by how much."""
    before, after = info.padded_before, info.padded_after
    ways = {
        "are padded": before + after > 0,
        "are padded more than usual at the start": before > np.median(before),
        "are padded more than usual at the end": after > np.median(after),
    }
    telling = (way for way in ways.items() if tells(info.is_fall, way[1]))
    return next(telling, max(ways.items(), key=lambda way: separation(info.is_fall, way[1])))


def cue_caveats(windows: Windows, padding_is_even: bool = False) -> list[str]:
    """Say which traces could flatter a model on these windows."""
    found, trials = [], windows.info[~windows.info.extra].view(np.recarray)
    for name, chosen in sources(trials):
        info = trials[chosen].view(np.recarray)
        upsampled = info.source_hz * RATE_SLACK < windows.spec.rate_hz
        padding, padded = describe_padding(info)
        traces = {
            padding: (not padding_is_even and padding_tells(info), padded),
            f"were recorded below {windows.spec.rate_hz:g} Hz": (tells(info.is_fall, upsampled), upsampled),
            "reach the sensor's range": (tells(info.is_fall, info.clipped), info.clipped),
        }
        for words, (telling, flag) in traces.items():
            if telling:
                falls, adls = (f"{100 * (share or 0):.0f} %" for share in shares(info.is_fall, flag))
                found.append(f"in {name} {falls} of the falls and {adls} of the ADLs {words}, which hints at the label")
    return found


def with_even_padding(train: Windows, seed: int) -> Windows:
    """Where padding tells the classes, also pad each window as a random one of the other class is."""
    info, rng, evened = train.info, np.random.default_rng(seed), train
    steps = np.arange(train.spec.shape[1])
    for _, chosen in sources(info):
        if not padding_tells(info[chosen & ~info.extra].view(np.recarray)):
            continue
        evened = replace(train, x=train.x.copy(), info=info.copy()) if evened is train else evened
        for side in (info.is_fall, ~info.is_fall):
            rows = np.flatnonzero(chosen & side)
            models = rng.choice(np.flatnonzero(chosen & ~side), len(rows))
            before, after = (
                np.maximum(info[key][rows], info[key][models]) for key in ("padded_before", "padded_after")
            )
            seen = steps.clip(before[:, None], steps[-1] - after[:, None]).astype(int)
            evened.x[rows] = np.take_along_axis(train.x[rows], seen[:, None], 2)
            evened.info.padded_before[rows], evened.info.padded_after[rows] = before, after
    return evened
