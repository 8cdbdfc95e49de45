"""Putting stamps in order, whatever has displaced them."""

from typing import NamedTuple

import numpy as np

from falldl.signals.clock.fixes import Fix
from falldl.signals.clock.jumps import JITTER, MAX_PAUSE_S, Jumps
from falldl.signals.clock.stamps import Stamps


class Order(NamedTuple):
    rows: np.ndarray  # those that are kept, oldest first
    times: np.ndarray  # theirs, which never go back
    shifts: np.ndarray  # for each row as given
    fixes: np.ndarray  # likewise


def put_in_order(stamps: Stamps, samples: np.ndarray, cycle_s: float | None) -> Order:
    stamps.restamp_far_strays()
    steps = np.diff(stamps.values)
    has_jumps = ((steps < -JITTER * stamps.period) | (steps > MAX_PAUSE_S)).any()
    rows = Jumps(stamps, samples, cycle_s).rows_in_order() if has_jumps else np.arange(len(samples))
    order = Order(rows, (stamps.values + stamps.shifts)[rows], stamps.shifts, stamps.fixes)
    return without_jitter(order) if (order.times[1:] < order.times[:-1]).any() else order


def without_jitter(order: Order) -> Order:
    """Stamps that sort to steady steps are right, and their rows move. Otherwise the rows are right."""
    by_time = np.argsort(order.times, kind="stable")
    times = order.times[by_time]
    steps = np.diff(times)
    is_steady = np.mean(np.abs(steps - np.median(steps)) < 0.2 * np.median(steps)) > 0.9
    changed = order.rows[by_time != np.arange(len(by_time))]
    order.fixes[changed[order.fixes[changed] == Fix.NONE]] = Fix.MOVED if is_steady else Fix.SORTED
    return order._replace(rows=order.rows[by_time] if is_steady else order.rows, times=times)
