"""Timestamped samples onto a uniform grid. A gap is NaN, never a line drawn across it."""

import numpy as np

MAX_BRIDGE_S = 0.5  # a shorter hole is interpolated
ON_TICK = 1e-6  # of a period
HELD_SLACK = 1e-4  # likewise
MAX_SAMPLE_G = 1000.0


def usable(samples: np.ndarray) -> np.ndarray:
    """Mark the rows that are measurements. Loggers write NaN or all zeros for a lost packet."""
    total = np.abs(samples[:, 0])
    total += np.abs(samples[:, 1])
    total += np.abs(samples[:, 2])
    return (total > 0) & (total < MAX_SAMPLE_G)


def whole_rows(samples: np.ndarray) -> np.ndarray:
    """Count a row as lost if its gyroscope is. Zeros there are a sensor at rest."""
    lost = ~(np.abs(samples[:, 3:]).sum(1) < MAX_SAMPLE_G) if samples.shape[1] > 3 else np.empty(0, bool)
    return np.where(lost[:, None], np.float32(np.nan), samples) if lost.any() else samples


def median(values: np.ndarray) -> float:
    """Like `np.median`, several times faster on few values."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def mean_rate(times: np.ndarray) -> float:
    """Estimate the rate from sorted times, leaving gaps out. Jitter, ties and bursts do not bias it."""
    first_row = np.flatnonzero(np.diff(times, prepend=-np.inf))
    steps, rows = np.diff(times[first_row]), np.diff(first_row)
    if len(steps) > 2 and median(rows) > 1:  # a coarse clock: its first tick is only partly filled
        steps, rows = steps[1:], rows[1:]
    ordinary = steps <= max(MAX_BRIDGE_S, 1.5 * median(steps))
    typical = median(steps / rows)
    steady = np.abs(steps / rows - typical) < 0.25 * typical
    if steady.mean() > 0.9:  # a steady clock that drops a few samples
        ordinary = steady
    return float(rows[ordinary].sum() / steps[ordinary].sum())


def rising(times: np.ndarray, after: float = -np.inf) -> np.ndarray:
    """Mark the samples whose time exceeds every earlier one."""
    if len(times) and times[0] > after and (times[1:] > times[:-1]).all():
        return np.ones(len(times), bool)
    return times > np.maximum.accumulate(np.r_[after, times[:-1]])


def holes(times: np.ndarray, longest_s: float) -> np.ndarray:
    """Find the rows of rising times that a longer step follows. Every eighth row mostly shows that there is none."""
    if (np.diff(times[::8], append=times[-1:]) <= longest_s).all():
        return np.empty(0, int)
    return np.flatnonzero(np.diff(times) > longest_s)


def interpolate(times: np.ndarray, samples: np.ndarray, ticks: np.ndarray, rate_hz: float) -> np.ndarray:
    """Read samples at rising `times` off at `ticks`, with NaN inside gaps."""
    grid = np.empty((len(ticks), samples.shape[1]), np.float32)
    for axis in range(samples.shape[1]):
        grid[:, axis] = np.interp(ticks, times, samples[:, axis])
    for gap in holes(times, longest_bridge(rate_hz)):
        grid[np.searchsorted(ticks, times[gap] + 1e-6) : np.searchsorted(ticks, times[gap + 1] - 1e-6)] = np.nan
    return grid


def read_off(times: np.ndarray, samples: np.ndarray, ticks: np.ndarray, rate_hz: float) -> np.ndarray:
    """Like `interpolate`, but samples that lie on the ticks already are taken as they are."""
    tolerance = ON_TICK / rate_hz
    first = int(np.searchsorted(times, ticks[0] - tolerance))
    rows = slice(first, first + len(ticks))
    if len(times[rows]) == len(ticks) and abs(times[rows][-1] - ticks[-1]) < tolerance:
        misses = times[rows] - ticks
        if max(misses.max(), -misses.min()) < tolerance:
            return samples[rows]
    return interpolate(times, samples, ticks, rate_hz)


def held(times: np.ndarray, samples: np.ndarray, ticks: np.ndarray, rate_hz: float) -> np.ndarray:
    """Like `read_off`, but no later sample counts: each tick gets the last one up to it."""
    last = (np.searchsorted(times, ticks + HELD_SLACK / rate_hz, "right") - 1).clip(0)
    return np.where((ticks - times[last] > longest_bridge(rate_hz))[:, None], np.float32(np.nan), samples[last])


def nearby(times: np.ndarray, known_times: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Interpolate between stamps in any order, with NaN where nothing is known nearby."""
    order = np.argsort(known_times, kind="stable")[: np.count_nonzero(~np.isnan(known_times))]
    if not len(order):
        return np.full((len(times), 3), np.nan, np.float32)
    known_times, known = known_times[order], known[order]
    values = np.column_stack([np.interp(times, known_times, axis) for axis in known.T]).astype(np.float32)
    neighbours = (np.searchsorted(known_times, times) + np.array([[-1], [0]])).clip(0, len(order) - 1)
    values[np.abs(known_times[neighbours] - times).min(0) > MAX_BRIDGE_S] = np.nan
    return values


def longest_bridge(rate_hz: float) -> float:
    return max(MAX_BRIDGE_S, 2.5 / rate_hz)


def ticks_until(seconds: float, rate_hz: float) -> int:
    """Count the grid points from time 0 to `seconds`."""
    return int(seconds * rate_hz + 1e-4) + 1
