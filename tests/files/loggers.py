"""A known fall, and files as loggers and devices write them."""

import numpy as np


def fall(times, at=10.0):
    """Standing with +x up, a drop, an impact of 5 g at `at` seconds, then lying with +z up."""
    tilt = np.interp(times, [at - 0.5, at], [0, np.pi / 2])
    force = 1 - 0.7 * np.exp(-np.square((times - at + 0.3) / 0.15)) + 4 * np.exp(-np.square((times - at) / 0.06))
    sway = 0.02 * np.sin(np.outer(times, [7, 11, 13]))
    return np.column_stack([force * np.cos(tilt), np.zeros(len(times)), force * np.sin(tilt)]) + sway
