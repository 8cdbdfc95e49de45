"""Protocols: which trials train, which validate, and which test."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from falldl.common.errors import FalldlError
from falldl.metrics import has_both_classes
from falldl.training.config import Data

TEST_SHARE = 0.2
LEAST_PEOPLE = 3


class Split(NamedTuple):
    """Indices into the trials that a protocol was given."""

    name: str
    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray


Assign = Callable[[np.recarray, Sequence[float], Generator], np.ndarray]  # gives each trial the number of its part
Protocol = Callable[[np.recarray, Data, Generator], Iterator[Split]]


def stratified_groups(groups: np.ndarray, strata: np.ndarray, shares: Sequence[float], rng: Generator) -> np.ndarray:
    """Assign each group to a part, stratum by stratum, always to the part furthest below its share."""
    names, first, member = np.unique(groups, return_index=True, return_inverse=True)
    order = rng.permutation(len(names))
    order = order[np.argsort(strata[first][order], kind="stable")]
    part, held, share = np.empty(len(names), int), np.zeros(len(shares)), np.asarray(shares)
    for count, group in enumerate(order, 1):
        # Empty parts are served first, so that each has some of the first stratum.
        part[group] = np.argmax(share * count - held + len(names) * ((held == 0) & (share > 0)))
        held[part[group]] += 1
    return part[member]


def by_person(info: np.recarray, shares: Sequence[float], rng: Generator) -> np.ndarray:
    """Assign whole people: first those with falls and ADLs, then those with one class."""
    fell, moved = set(info.person[info.is_fall]), set(info.person[~info.is_fall])
    kind_of = dict.fromkeys(moved, 2) | dict.fromkeys(fell, 1) | dict.fromkeys(fell & moved, 0)
    kinds = [kind_of[person] for person in info.person]
    part = stratified_groups(info.person, np.array([f"{k}{d}" for k, d in zip(kinds, info.dataset)]), shares, rng)
    for side in (info.is_fall, ~info.is_fall):
        lend_to_parts_without(side, part, info.person, np.array(kinds), shares)
    return part


def lend_to_parts_without(
    side: np.ndarray, part: np.ndarray, person: np.ndarray, kinds: np.ndarray, shares: Sequence[float]
) -> None:
    """Where people have one class each, move one of them to any part that lacks that class."""
    for needy in np.flatnonzero(shares):
        spare = [np.unique(person[side & (part == donor) & (kinds > 0)]) for donor in range(len(shares))]
        richest = max(spare, key=len)
        if not (side & (part == needy)).any() and len(richest) > 1:
            part[person == richest[0]] = needy


def by_trial(info: np.recarray, shares: Sequence[float], rng: Generator) -> np.ndarray:
    """Assign single trials, keeping the proportions of classes and activities."""
    strata = np.array([f"{int(fall)}{activity}" for fall, activity in zip(info.is_fall, info.activity)])
    part = np.empty(len(info), int)
    for side in (info.is_fall, ~info.is_fall):
        part[side] = stratified_groups(np.flatnonzero(side), strata[side], shares, rng)
    return part


def with_validation(
    name: str, info: np.recarray, rest: np.ndarray, test: np.ndarray, data: Data, rng: Generator, assign: Assign
) -> Split:
    """Set `data.validation` of the trials in the mask `rest` aside."""
    pool = np.flatnonzero(rest)
    part = assign(info[pool].view(np.recarray), [1 - data.validation, data.validation], rng)
    return Split(name, pool[part == 0], pool[part == 1], np.flatnonzero(test))


def hold_out(assign: Assign) -> Protocol:
    def protocol(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
        shares = [(1 - TEST_SHARE) * (1 - data.validation), (1 - TEST_SHARE) * data.validation, TEST_SHARE]
        part = assign(info, shares, rng)
        split = Split("test", *(np.flatnonzero(part == number) for number in range(3)))
        for indices in split[1:] if data.validation else (split.train, split.test):
            if not len(indices) or has_both_classes(info.is_fall) != has_both_classes(info.is_fall[indices]):
                raise FalldlError(
                    "There are too few subjects or trials for training, validation and test to each hold falls "
                    "and ADLs. Add subjects, or set --data.split random, or --data.validation 0."
                )
        yield split

    return protocol


def k_fold(assign: Assign) -> Protocol:
    def protocol(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
        part = assign(info, [1 / data.folds] * data.folds, rng)
        for fold in np.unique(part):
            yield with_validation(str(fold + 1), info, part != fold, part == fold, data, rng, assign)

    return protocol


def leave_one_subject_out(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    for person in np.unique(info.person):
        yield with_validation(person, info, info.person != person, info.person == person, data, rng, by_person)


def no_test(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    yield with_validation("all", info, np.ones(len(info), bool), np.zeros(len(info), bool), data, rng, by_person)


def subjects_if_enough(info: np.recarray, data: Data, rng: Generator) -> Iterator[Split]:
    """Test on unseen people, unless that takes half of a lab, or leaves a side without a class."""
    try:
        enough = list(hold_out(by_person)(info, data, rng)) if len(set(info.person)) >= LEAST_PEOPLE else []
    except FalldlError:
        enough = []
    yield from enough or no_test(info, data, rng)
