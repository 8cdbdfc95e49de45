import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit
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


def test_thresholds_decide_in_float32():
    tied = np.array([0.7], np.float32)
    assert metrics.alarms(tied, 0.7) == metrics.alarms(tied.tolist(), np.array([0.7])) == [True]
    neighbours = np.array([0.7, metrics.just_above(0.7)], np.float32)
    threshold = metrics.best_threshold(np.array([False, True]), neighbours)
    assert (neighbours >= threshold).tolist() == (neighbours.astype(float) >= threshold).tolist() == [False, True]


def people_like(rng, count, share, spread):
    """Each person's own chance of a right answer: normal on the logit scale, so a few people do far worse."""
    return expit(logit(share) + spread * rng.normal(size=count))


@pytest.mark.parametrize("people", [2, 3, 5, 10, 30])
def test_intervals_cover_the_truth(people):
    rng = np.random.default_rng(people)
    for share, trials, spread in itertools.product((0.7, 0.97), (8, 60), (0, 1, 2)):
        truth, person = people_like(rng, 100_000, share, spread).mean(), np.repeat(np.arange(people), trials)
        hits = (rng.random(len(person)) < people_like(rng, people, share, spread)[person] for _ in range(200))
        bounds = np.array([metrics.share_interval(hit, person) for hit in hits])
        assert ((bounds[:, 0] <= truth) & (truth <= bounds[:, 1])).mean() >= 0.92, (share, trials, spread)


@pytest.mark.parametrize("people", [2, 5, 15])
def test_the_intervals_of_g_f1_and_auc_cover_the_truth(people):
    rng = np.random.default_rng(people)

    def sample(count):
        person, is_fall = np.repeat(np.arange(count), 30), np.tile(np.arange(30) < 10, count)
        return is_fall, rng.normal(np.where(is_fall, 1.5, -1.5) * rng.normal(1, 0.4, count)[person]), person

    truth, covered = metrics.scores(*sample(5000)[:2], 0), []
    for is_fall, score, person in (sample(people) for _ in range(100)):
        bounds = metrics.intervals(is_fall, score >= 0, person) | {"auc": metrics.auc_interval(is_fall, score, person)}
        covered.append([not ends or ends[0] <= truth[key] <= ends[1] for key, ends in bounds.items()])
    assert np.mean(covered, 0).min() >= 0.92


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 40)), min_size=2, max_size=200))
def test_an_interval_is_never_narrower_than_the_binomial_one(trials):
    hit, person = map(np.array, zip(*trials))
    assume(len(set(person)) > 1)
    low, high = metrics.share_interval(hit, person)
    exact = stats.binomtest(int(hit.sum()), len(hit)).proportion_ci()
    assert low <= exact.low + 1e-9 and high >= exact.high - 1e-9


def test_intervals_follow_people_and_not_windows():
    is_fall, alarm = np.ones(4000, bool), np.arange(4000) >= 1000
    some_missed, spread_out = np.arange(4000) // 100, np.arange(4000) % 40
    assert metrics.intervals(is_fall, alarm, some_missed)["sensitivity"] == pytest.approx([0.59, 0.87], abs=0.01)
    assert metrics.intervals(is_fall, alarm, spread_out)["sensitivity"] == pytest.approx([0.73, 0.77], abs=0.01)
    assert metrics.intervals(is_fall, alarm, np.zeros(4000))["sensitivity"] is None


def test_a_rate_from_one_noisy_person_is_uncertain():
    hours, plain = np.full(10, 2.0), metrics.poisson_interval(20, 20)
    assert metrics.rate_interval(np.full(10, 2), hours) == plain
    low, high = metrics.rate_interval(np.r_[20, np.zeros(9)], hours)
    assert low < plain[0] / 5 and high > 3 * plain[1]


def test_poisson_intervals_match_the_tables():
    assert metrics.poisson_interval(0, 1) == pytest.approx([0, 3.689], abs=1e-3)
    assert metrics.poisson_interval(10, 2) == pytest.approx([4.795 / 2, 18.39 / 2], abs=1e-3)
