"""A whole recording's stamped samples, repaired and put on a uniform grid."""

import numpy as np

from falldl.common.errors import FalldlError
from falldl.signals import grid
from falldl.signals.clock.repair import ClockRepair

MAX_GRID_GROWTH, SMALL_GRID = 20, 400_000  # grid points per sample, once there are this many
SHORT_PAUSE_S = 15.0  # still long enough for a stream to start afresh


def repaired(
    repairs: list[str], times: np.ndarray, samples: np.ndarray, rate_hz: float | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Repair a recording's clock. Returns its samples, their times from 0, and a rate for them."""
    repair = ClockRepair(rate_hz)
    samples, times = repair.push(samples, times, last=True)
    if len(times) < 2:
        raise FalldlError("it has fewer than two timestamps")
    repairs += repair.report()
    return samples, times, repair.rate_hz


def fits_a_grid(times: np.ndarray, rate_hz: float) -> bool:
    return grid.ticks_until(times[-1], rate_hz) <= max(SMALL_GRID, MAX_GRID_GROWTH * len(times))


def shorten_pauses(repairs: list[str], times: np.ndarray) -> np.ndarray:
    excess = (np.diff(times, prepend=0) - SHORT_PAUSE_S).clip(0)
    repairs.append(f"cut {excess.sum():,.0f} s out of its pauses, which leaves {SHORT_PAUSE_S:g} s of each")
    return times - np.cumsum(excess)


def to_grid(repairs: list[str], times: np.ndarray, samples: np.ndarray, rate_hz: float) -> np.ndarray:
    """Read samples at repaired times off at k / rate_hz, with NaN in gaps."""
    good = grid.usable(samples)
    if not good.any():
        raise FalldlError("it holds no usable samples")
    if not fits_a_grid(times, rate_hz):
        raise FalldlError(f"it is nearly all pauses: {good.sum()} usable samples span {times[-1]:.0f} s")
    ticks = np.arange(grid.ticks_until(times[-1], rate_hz)) / rate_hz
    if not good.all():
        times, samples = times[good], samples[good]
    if (np.diff(times) > grid.longest_bridge(rate_hz)).any():
        repairs.append(f"left gaps of over {grid.MAX_BRIDGE_S} s empty")
    return grid.interpolate(times, samples, ticks, rate_hz)
