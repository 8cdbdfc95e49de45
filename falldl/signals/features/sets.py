"""The named feature sets. Each takes windows, their rate, and the axis that is vertical when upright."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from array_api_compat import array_namespace, device

from falldl.signals.features.statistics import (
    STATISTICS,
    TINY,
    Array,
    centred,
    histogram,
    maximum,
    minimum,
    norm,
    steps,
    variance,
)

IANVS_STATISTICS = list(STATISTICS)[:11]


def angle(a: Array, b: Array) -> Array:
    """Measure radians between vectors along axis 1, by a formula that keeps small angles in float32."""
    a, b = a / (norm(a)[:, None] + TINY), b / (norm(b)[:, None] + TINY)
    return 2 * array_namespace(a).atan(norm(a - b) / (norm(a + b) + TINY))


def beside(signal: Array, constants: np.ndarray) -> Array:
    """Put constants where a signal is: in its library, on its device."""
    return array_namespace(signal).asarray(constants.astype(np.float32), dtype=signal.dtype, device=device(signal))


def horizontal(windows: Array, up_axis: Array) -> Array:
    return windows * (beside(windows, np.arange(3)) != up_axis)[:, None]


def mean_autocorrelation(signal: Array) -> Array:
    """Average the autocorrelation over all lags, each divided by its own number of terms."""
    length = int(signal.shape[-1])
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    weights = np.where(lags > 0, 1 / ((length - lags) * (length - 1)), 0)
    deviation = centred(signal)
    weighted = deviation @ beside(signal, weights)
    return (weighted * deviation).sum(-1) / (variance(signal) + TINY)


def santoyo(letters: str) -> Callable[[Array, float, Array], list[Array]]:
    """Choose among the twelve features of Santoyo-Ramón 2021, Table 5."""

    def features(windows: Array, rate_hz: float, up_axis: Array) -> list[Array]:
        magnitude = norm(windows)
        formulas: dict[str, Callable[[], Array]] = {
            "A": lambda: magnitude.mean(-1),
            "B": lambda: norm(maximum(windows) - minimum(windows)),
            "C": lambda: STATISTICS["std"](magnitude),
            "D": lambda: angle(windows[..., 1:], windows[..., :-1]).mean(-1),
            "E": lambda: abs(steps(magnitude)).mean(-1),
            "F": lambda: norm(horizontal(windows, up_axis)).mean(-1),
            "G": lambda: maximum(magnitude),
            "H": lambda: minimum(magnitude),
            "I": lambda: STATISTICS["skewness"](magnitude),
            "J": lambda: abs(windows).sum(1).mean(-1),
            "K": lambda: (magnitude * magnitude).sum(-1),
            "L": lambda: mean_autocorrelation(magnitude),
        }
        return [formulas[letter]() for letter in letters]

    return features


def ianvs(windows: Array, rate_hz: float, up_axis: Array) -> list[Array]:
    magnitude = norm(windows)
    return [STATISTICS[name](magnitude) for name in IANVS_STATISTICS] + histogram(magnitude, 10)


def pool(windows: Array, rate_hz: float, up_axis: Array) -> list[Array]:
    """Compute every statistic of each axis and of the SMV: 64 candidates for selection."""
    signals = array_namespace(windows).concat([windows, norm(windows)[:, None]], axis=1)
    columns = [statistic(signals) for statistic in STATISTICS.values()]
    return [column[:, index] for column in columns for index in range(4)]


def between(signal: Array, rate_hz: float, start_s: float, stop_s: float) -> Array:
    """Cut a stretch out of windows, in seconds from their centre. It keeps at least one sample."""
    half = int(signal.shape[-1]) // 2
    start = min(max(0, half + round(start_s * rate_hz)), 2 * half)
    return signal[..., start : max(start + 1, half + round(stop_s * rate_hz) + 1)]


def largest_turn(windows: Array, rate_hz: float) -> Array:
    """Measure how far the posture moves from before the peak, in radians, even if the person gets up again."""
    before = between(windows, rate_hz, -2.5, -1).mean(-1)
    afterwards = (between(windows, rate_hz, start, start + 0.6).mean(-1) for start in (0, 0.3, 0.6, 0.9, 1.2, 1.5, 1.9))
    return maximum(array_namespace(windows).stack([angle(before, after) for after in afterwards], axis=1))


def posture(windows: Array, rate_hz: float, up_axis: Array) -> list[Array]:
    """Describe the change of posture, weighted by the violence of the impact, however the sensor is mounted.

    A new posture alone is lying down, and violence alone is a jump; their product is rare in ADLs.
    """
    magnitude, turn = norm(windows), largest_turn(windows, rate_hz)

    def unrest(start_s: float, stop_s: float) -> Array:
        return STATISTICS["std"](between(magnitude, rate_hz, start_s, stop_s))

    descent = (1 - between(magnitude, rate_hz, -0.8, 0)).clip(0, 1).mean(-1)
    return [turn * unrest(-1, 1), turn * (unrest(-0.7, 0.7) - unrest(1, 2.5)).clip(0, 100), descent]


def final_turn(windows: Array, rate_hz: float) -> Array:
    """Measure the angle between the postures well before the peak and well after it, in radians."""
    return angle(between(windows, rate_hz, -2.5, -1.5).mean(-1), between(windows, rate_hz, 1.5, 2.5).mean(-1))


def motion(windows: Array, rate_hz: float, up_axis: Array) -> list[Array]:
    """Describe the course of the SMV and of the posture around the peak, however the sensor is mounted."""
    magnitude, before = norm(windows), between(windows, rate_hz, -2.5, -1.5).mean(-1)
    columns = [STATISTICS[name](magnitude) for name in IANVS_STATISTICS] + posture(windows, rate_hz, up_axis)
    for span in pairwise((-2.5, -1.5, -0.7, -0.15, 0.15, 0.7, 1.5, 2.5)):
        part, turn = between(magnitude, rate_hz, *span), angle(before, between(windows, rate_hz, *span).mean(-1))
        columns += [part.mean(-1), STATISTICS["std"](part), minimum(part), maximum(part), turn]
    return columns


FEATURE_SETS = {
    "bcdfgik": santoyo("BCDFGIK"),
    "twelve": santoyo("ABCDEFGHIJKL"),
    "selected": pool,
    "statistical": ianvs,
    "posture": posture,
    "motion": motion,
}


def compute(name: str, windows: Array, rate_hz: float, up_axis: Array) -> Array:
    return array_namespace(windows).stack(FEATURE_SETS[name](windows, rate_hz, up_axis), axis=1)
