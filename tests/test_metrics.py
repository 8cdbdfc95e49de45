import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn import metrics as reference

from falldl import metrics

CASES = st.lists(st.tuples(st.booleans(), st.integers(0, 10)), min_size=2, max_size=60).map(
    lambda rows: tuple(map(np.array, zip(*rows)))
)


@given(CASES)
def test_scores_agree_with_scikit_learn(case):
    is_fall, score = case
    assume(metrics.has_both_classes(is_fall) and score.max() >= 5)
    found, alarm = metrics.scores(is_fall, score, 5), score >= 5
    sensitivity, specificity = reference.recall_score(is_fall, alarm), reference.recall_score(~is_fall, ~alarm)
    assert found == pytest.approx(
        dict(zip(("tn", "fp", "fn", "tp"), reference.confusion_matrix(is_fall, alarm).ravel()))
        | {"sensitivity": sensitivity, "specificity": specificity, "gmean": (sensitivity * specificity) ** 0.5}
        | {"accuracy": reference.accuracy_score(is_fall, alarm), "precision": reference.precision_score(is_fall, alarm)}
        | {
            "f1": reference.f1_score(is_fall, alarm),
            "youden": sensitivity + specificity - 1,
            "auc": reference.roc_auc_score(is_fall, score),
        }
    )


@given(CASES)
def test_no_threshold_beats_the_best_one(case):
    is_fall, score = case
    assume(metrics.has_both_classes(is_fall))
    best = metrics.scores(is_fall, score, metrics.best_threshold(is_fall, score))["gmean"]
    assert best == pytest.approx(max(metrics.scores(is_fall, score, threshold)["gmean"] for threshold in range(12)))


def test_undefined_scores_are_none():
    found = metrics.scores(np.zeros(3, bool), np.zeros(3), 0.5)
    assert [key for key, value in found.items() if value is None] == [
        "sensitivity",
        "gmean",
        "precision",
        "f1",
        "youden",
        "auc",
    ]


def test_a_threshold_from_adls_meets_its_specificity():
    adls = np.arange(100, dtype=np.float32)
    assert (adls < metrics.threshold_for_specificity(adls, 0.95)).sum() == 95


def test_intervals_resample_people_and_not_windows():
    is_fall, alarm = np.ones(400, bool), np.arange(400) >= 100
    one_missed, spread_out = np.arange(400) // 100, np.arange(400) % 4
    assert metrics.intervals(is_fall, alarm, one_missed)["sensitivity"] == [0.25, 1]
    assert metrics.intervals(is_fall, alarm, spread_out)["sensitivity"] == [0.75, 0.75]


def test_the_auc_interval_spans_the_peoples_own_values():
    is_fall, score = np.array([True, False] * 2), np.array([2, 1, 1, 2])
    assert metrics.auc_interval(is_fall, score, np.array([0, 0, 1, 1])) == [0, 1]


def test_poisson_intervals_match_the_tables():
    assert metrics.poisson_interval(0, 1) == pytest.approx([0, 3.689], abs=1e-3)
    assert metrics.poisson_interval(10, 2) == pytest.approx([4.795 / 2, 18.39 / 2], abs=1e-3)
