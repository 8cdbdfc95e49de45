"""Statistics along the last axis, with TSFEL's definitions."""

from collections.abc import Callable
from functools import reduce
from operator import mul
from typing import Any

import numpy as np
from array_api_compat import array_namespace, is_torch_array

Array = Any  # NumPy or torch
TINY = 1e-12


def norm(windows: Array) -> Array:
    """Reduce the channel axis to its length: the SMV, whether there are three channels or one."""
    return (windows * windows).sum(1) ** 0.5


def maximum(signal: Array) -> Array:
    return array_namespace(signal).max(signal, axis=-1)


def minimum(signal: Array) -> Array:
    return array_namespace(signal).min(signal, axis=-1)


def centred(signal: Array) -> Array:
    return signal - signal.mean(-1)[..., None]


def variance(signal: Array) -> Array:
    return (centred(signal) ** 2).mean(-1)


def standard_moment(signal: Array, order: int) -> Array:
    standard = centred(signal) / (variance(signal)[..., None] + TINY) ** 0.5
    return reduce(mul, [standard] * order).mean(-1)  # far faster than a power


def quantile(signal: Array, share: float) -> Array:
    # The ONNX exporter does not know the form of sort that the array API gives torch.
    ordered = signal.sort(-1).values if is_torch_array(signal) else np.sort(signal)
    last = int(signal.shape[-1]) - 1
    below = int(share * last)
    weight = share * last - below
    return ordered[..., below] * (1 - weight) + ordered[..., min(below + 1, last)] * weight


def steps(signal: Array) -> Array:
    return signal[..., 1:] - signal[..., :-1]


def slope(signal: Array) -> Array:
    time = centred(array_namespace(signal).ones_like(signal).cumsum(-1))
    return (time * signal).sum(-1) / (time * time).sum(-1)


def histogram(signal: Array, bins: int) -> list[Array]:
    """Give the share of samples in each of equal bins between the lowest and the highest."""
    xp, low = array_namespace(signal), minimum(signal)[..., None]
    place = xp.floor((signal - low) / (maximum(signal)[..., None] - low + TINY) * bins).clip(0, bins - 1)
    return [xp.astype(place == index, signal.dtype).mean(-1) for index in range(bins)]


STATISTICS: dict[str, Callable[[Array], Array]] = {
    "mean": lambda s: s.mean(-1),
    "std": lambda s: variance(s) ** 0.5,
    "median": lambda s: quantile(s, 0.5),
    "median_deviation": lambda s: quantile(abs(s - quantile(s, 0.5)[..., None]), 0.5),
    "max": maximum,
    "min": minimum,
    "energy": lambda s: (s * s).sum(-1),
    "rms": lambda s: (s * s).mean(-1) ** 0.5,
    "interquartile_range": lambda s: quantile(s, 0.75) - quantile(s, 0.25),
    "skewness": lambda s: standard_moment(s, 3),
    "kurtosis": lambda s: standard_moment(s, 4) - 3,
    "mean_deviation": lambda s: abs(centred(s)).mean(-1),
    "range": lambda s: maximum(s) - minimum(s),
    "mean_step": lambda s: steps(s).mean(-1),
    "mean_absolute_step": lambda s: abs(steps(s)).mean(-1),
    "slope": slope,
}
