"""The likeliest falls near a noted time, from physics alone: a blow, a new posture, and calm after it."""

from typing import NamedTuple

import numpy as np

from falldl.signals.grid import usable
from falldl.signals.windows import smv

LEAST_G, HARD_G = 1.5, 2.5
TURNED_DEG = 30  # a blow with less counts only if it is hard, and stands out
STANDS_OUT = 1.5  # times the hardest of the seconds around it
APART_S, AROUND_S = 2.0, 10.0
POSTURE_S = (1.5, 3.5)  # before the blow, and after it
RESTLESS_G = 0.15
MOST_BLOWS = 20


class Blow(NamedTuple):
    evidence: float
    time_s: float
    peak_g: float
    turn_deg: float


def likely_falls(
    samples: np.ndarray, times: np.ndarray, rate_hz: float, at_s: float, within_s: float
) -> list[Blow] | None:
    """Give the likeliest first; None if nothing was recorded within the tolerance."""
    near = slice(*np.searchsorted(times, [at_s - within_s - AROUND_S, at_s + within_s + AROUND_S]))
    good = usable(samples[near])
    samples, times = samples[near][good], times[near][good]
    size, inside = smv(samples), np.abs(times - at_s) <= within_s
    if not inside.any():
        return None
    found = []
    for peak in tops(size, max(1, round(APART_S * rate_hz))):
        if inside[peak] and (blow := judged(samples, times, size, peak)):
            nearness = 1 - 0.3 * ((blow.time_s - at_s) / within_s) ** 2
            found.append(blow._replace(evidence=blow.evidence * nearness))
    return sorted(found, reverse=True)[:MOST_BLOWS]


def tops(size: np.ndarray, reach: int) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    return np.flatnonzero((size >= LEAST_G) & (size == maximum_filter1d(size, 2 * reach + 1)))


def judged(samples: np.ndarray, times: np.ndarray, size: np.ndarray, peak: int) -> Blow | None:
    def between(first_s: float, last_s: float) -> slice:
        return slice(*np.searchsorted(times, times[peak] + np.sort([first_s, last_s])))

    before, after = (samples[between(*np.multiply(side, POSTURE_S))] for side in (-1, 1))
    turn_deg = angle_deg(before.mean(0), after.mean(0)) if len(before) and len(after) else 0.0
    others = max(size[between(side * POSTURE_S[0], side * AROUND_S)].max(initial=1) for side in (-1, 1))
    if turn_deg < TURNED_DEG and size[peak] < max(HARD_G, STANDS_OUT * others):
        return None
    calm = 1 / (1 + smv(after).std() / RESTLESS_G) if len(after) else 1  # a fall may end the recording
    evidence = (min(size[peak], 6) - 1) * (0.15 + min(turn_deg, 90) / 90) * (0.25 + calm)
    return Blow(float(evidence), float(times[peak]), float(size[peak]), turn_deg)


def angle_deg(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(one, other)), one @ other)))
