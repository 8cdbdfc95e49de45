from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import falldl
from falldl.datasets.windows import INFO
from falldl.metrics import has_both_classes
from falldl.training.config import Data, load_config
from falldl.training.fitting.assembly import fit_detector
from falldl.training.splitting.folds import LEAKS, Folds
from falldl.training.splitting.registry import SPLITS
from tests.helpers import FAST, small_recordings

PEOPLE = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=12).map(
    lambda people: [(5, 6)] * 3 + people
)


def trials(people):
    rows = [
        (
            f"{n}.{k}",
            "d",
            str(n),
            str(n),
            "waist",
            f"a{k % 2}",
            "",
            ("basic", "sporting")[k % 2] * (k >= falls),
            k < falls,
            *[False] * 4,
            *(100, 0, 0),
        )
        for n, (falls, adls) in enumerate(people)
        for k in range(falls + adls)
    ]
    return np.array(rows, INFO).view(np.recarray)


def splits(name, info, seed=0):
    return list(SPLITS[name](info, Data(dataset="d"), np.random.default_rng(seed)))


@pytest.mark.parametrize("name", SPLITS.names())
@given(PEOPLE, st.integers(0, 99))
def test_no_trial_is_in_two_parts(name, people, seed):
    for split in splits(name, trials(people), seed):
        assert len(set(np.concatenate(split[1:]))) == sum(map(len, split[1:])) and len(split.train)


@pytest.mark.parametrize("name", ["subject", "subject_kfold", "loso", "none"])
@given(PEOPLE, st.integers(0, 99))
def test_no_subject_is_in_two_parts(name, people, seed):
    info = trials(people)
    for split in splits(name, info, seed):
        assert sum(len(set(info.person[part])) for part in split[1:]) == len(set(info.person))


@pytest.mark.parametrize("name", ["subject", "random"])
@given(PEOPLE, st.integers(0, 99))
def test_each_part_has_falls_and_adls(name, people, seed):
    info = trials(people)
    assert all(has_both_classes(info.is_fall[part]) for part in splits(name, info, seed)[0][1:])


def test_people_of_one_class_each_can_be_split():
    info = trials([(4, 0)] * 3 + [(0, 4)] * 3)
    assert all(has_both_classes(info.is_fall[part]) for part in splits("subject", info)[0][1:])
    with pytest.raises(falldl.FalldlError, match="too few subjects"):
        splits("subject", trials([(4, 4)] * 2))


@pytest.mark.parametrize("name", ["kfold", "subject_kfold", "loso"])
@given(PEOPLE)
def test_folds_test_every_trial_once(name, people):
    info = trials(people)
    assert sorted(np.concatenate([split.test for split in splits(name, info)])) == list(range(len(info)))


def test_the_papers_split_is_60_20_20_in_each_class():
    info = trials([(10, 20)] * 5)
    assert [(info.is_fall[part].sum(), len(part)) for part in splits("random", info)[0][1:]] == [
        (30, 90),
        (10, 30),
        (10, 30),
    ]


def test_personal_and_generic_share_tests_and_training_sizes():
    info = trials([(4, 10), (4, 20), (4, 0)])
    for own, others in zip(splits("personal", info), splits("generic", info), strict=True):
        wearer = info.person[own.test[0]]
        assert np.array_equal(own.test, others.test) and len(own.train) == len(others.train)
        assert np.array_equal(info.person[own.train] == wearer, ~info.is_fall[own.train])
        assert wearer not in info.person[others.train]


@pytest.mark.parametrize("model", ["cnn4", "autoencoder", "oc_knn", "svm"])
@pytest.mark.parametrize("leaks", [[], ["scaler"], ["threshold"]])
def test_each_leak_lets_test_data_reach_its_own_part_and_no_other(model, leaks):
    config = load_config(
        FAST, {"model": model, "model.threshold": "gmean", "data.leaks": leaks, "trainer.max_epochs": 1}
    )
    folds = Folds(config)
    fold = folds[0]
    first, second = (
        fit_detector(config, replace(fold, test=replace(fold.test, x=fold.test.x * gain))) for gain in (1, 3)
    )
    rescaled = leaks == ["scaler"] and model != "cnn4"  # which has no scaler
    assert np.array_equal(first.score(fold.train.x), second.score(fold.train.x)) != rescaled
    assert (first.threshold != second.threshold) == (rescaled or leaks == ["threshold"])
    assert folds.caveats == [LEAKS[leak] for leak in leaks]


@pytest.mark.parametrize(("split", "marked"), [("personal", True), ("wearer", True), ("generic", False)])
def test_splits_that_know_the_wearer_say_so(split, marked):
    assert (
        any("wearer's own ADLs" in text for text in Folds(load_config(FAST, {"data.split": split})).caveats) == marked
    )


def test_a_dataset_without_subjects_says_so(data):
    falldl.prepare("nameless", [replace(r, subject=None) for r in small_recordings(subjects=2)])
    assert Folds(load_config(FAST, {"data.dataset": "nameless"})).caveats == [
        "nameless has no subject ids, so it is split by trial"
    ]


def test_lesser_peaks_only_train():
    fold = Folds(load_config(FAST, {"data.trigger_negatives": 2}))[0]
    assert fold.train.info.extra.any() and not fold.validation.info.extra.any() and not fold.test.info.extra.any()
    assert not set(fold.train.info.person) & set(fold.test.info.person)
