"""The protocols that single papers use."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from falldl.common.errors import FalldlError
from falldl.training.config import Data
from falldl.training.splitting.splits import Split, by_trial, with_validation


def adl_k_fold(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    """Santoyo-Ramón 2021: folds of ADLs, with every fall in every test."""
    part = by_trial(info, [1 / data.folds] * data.folds, rng)
    for fold in range(data.folds):
        test = info.is_fall | (part == fold)
        yield with_validation(str(fold + 1), info, ~test, test, data, rng, by_trial)


def leave_out_effort(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    """Santoyo-Ramón 2021, Section 3.3: ADLs of one effort are seen only in the test.

    Some falls and the other efforts validate, so the threshold is set as if that effort did not exist.
    """
    unseen = info.effort == data.test_effort
    if not unseen.any():
        raise FalldlError(f"No ADL has the effort {data.test_effort}. Choose another data.test_effort.")
    validates = by_trial(info, [1 - data.validation, data.validation], rng) == 1
    parts = (~unseen & ~validates & ~info.is_fall, ~unseen & validates, unseen | (info.is_fall & ~validates))
    yield Split(data.test_effort, *map(np.flatnonzero, parts))


def wearer_folds(
    info: np.recarray, data: Data, rng: Generator
) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each wearer's test (a fold of their ADLs, all their falls), their other ADLs, and other people."""
    for person, position in sorted(set(zip(info.person, info.position))):
        here = info.position == position
        own = here & (info.person == person)
        if (own & ~info.is_fall).sum() < data.folds or not (own & info.is_fall).any():
            continue
        part = np.full(len(info), -1)
        part[own] = by_trial(info[own], [1 / data.folds] * data.folds, rng)
        for fold in range(data.folds):
            test = own & (info.is_fall | (part == fold))
            yield f"{person} {position} {fold + 1}", test, own & ~test, here & ~own


def equal_sized(info: np.recarray, data: Data, rng: Generator, own_adls: bool) -> Iterator[Split]:
    for name, test, own, others in wearer_folds(info, data, rng):
        pools = [rng.permutation(np.flatnonzero(mask)) for mask in (others & ~info.is_fall, own)]
        train = others & info.is_fall
        train[pools[own_adls][: min(map(len, pools))]] = True
        # Its own generator, so that both arms go on to draw the same test folds.
        yield with_validation(name, info, train, test, data, np.random.default_rng(rng.integers(2**32)), by_trial)


def personal(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    """Medrano 2016: train on the wearer's own ADLs and other people's falls."""
    return equal_sized(info, data, rng, own_adls=True)


def generic(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    """Medrano 2016: the tests of `personal`, trained on as many ADLs of other people."""
    return equal_sized(info, data, rng, own_adls=False)


def wearer(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    """Fáñez et al.: train on everything of other people, and on the wearer's other ADLs."""
    for name, test, own, others in wearer_folds(info, data, rng):
        yield with_validation(name, info, own | others, test, data, rng, by_trial)
