from dataclasses import replace

import numpy as np
import pytest
import yaml

import falldl
from falldl.datasets.cache import cache_path, write_cache
from falldl.datasets.reader import Log
from falldl.datasets.recording import Activity, Recording
from falldl.metrics.events import expected_threshold
from falldl.runtime import events
from falldl.studies.scorecard.plan import plan_scorecard
from falldl.studies.scorecard.scorecard import overlaps
from falldl.studies.scorecard.streamed import stream
from falldl.studies.scorecard.tables import tally
from tests.helpers import read_csv, small_recordings, write

RECIPE = {
    "data": {
        "dataset": ["lab_a", "lab_b", "day_a", "day_b", "hapt", "harlab", "kfall"],
        "position": ["waist", "chest"],
        "half_width_s": 2.5,
        "rate_hz": 25,
        "validation": 0,
        "trigger_negatives": "all",
        "balance": "sources",
    },
    "model": {"name": "rule"},
    "study": {"budget": 500, "models": {"rule": {}, "old": {"data.dataset": ["lab_a"], "data.position": "waist"}}},
}


def everyday(seed, gain=1.0):
    """Three people, each with one unbroken recording of every ADL."""
    adls = [r for r in small_recordings(seed, subjects=3, repeats=3) if not r.activity.is_fall]
    for who in ("S01", "S02", "S03"):
        samples = np.concatenate([r.samples for r in adls if r.subject == who])
        yield Recording(samples * gain, 100, Activity("day"), who, name=who)


@pytest.fixture
def recipe(data, tmp_path):
    falldl.prepare("lab_a", small_recordings(1, subjects=3, repeats=1))
    lab = small_recordings(2, subjects=4, repeats=1)
    falldl.prepare("lab_b", lab[:9] + [replace(r, position="chest") for r in lab[9:]])
    for seed, name in enumerate(("day_a", "day_b", "hapt", "harlab"), 3):
        write_cache(cache_path(name), everyday(seed), {}, Log())
    return write(tmp_path / "card.yaml", yaml.safe_dump(RECIPE, sort_keys=False))


def test_a_dataset_that_only_one_model_names_is_used_or_refused(recipe):
    def with_own(name):
        return RECIPE | {"study": {"models": {"more": {"data.dataset": ["lab_a", "lab_b", name]}}}}

    falldl.prepare("lab_c", small_recordings(9, subjects=2, repeats=1))
    assert any("lab_c" in fit.config.data.dataset for fit in plan_scorecard(with_own("lab_c"), {}, [], [])[1])
    with pytest.raises(falldl.FalldlError, match="nosuchset"):
        plan_scorecard(with_own("nosuchset"), {}, [], [])


def test_a_dataset_that_only_trains_is_in_every_fit_and_sets_no_threshold(recipe):
    scope, fits = plan_scorecard(RECIPE, {"study.train_only": "day_b"}, [], ["rule"])
    assert all("day_b" in fit.config.data.dataset and "day_b" not in fit.tests for fit in fits)
    assert scope.everyday == {"day_a", "hapt"} and "day_b" not in str(scope.skipped)


def test_shared_people_are_named(data):
    for seed, name in enumerate(("mobifall", "mobiact")):
        write_cache(cache_path(name), small_recordings(seed, subjects=2, repeats=1), {}, Log())
    scope, fits = plan_scorecard(RECIPE, {}, ["mobifall", "mobiact"], ["rule"])
    assert "mobiact is tested after training on mobifall, and they share 2 people" in overlaps(fits, scope)


@pytest.mark.parametrize("levels", [1, 3, 1000])
def test_a_tighter_budget_never_lowers_the_threshold(levels):
    scores = (np.random.default_rng(0).integers(levels, size=60) + 1) / np.float32(levels + 1)
    thresholds = [expected_threshold(scores, allowed) for allowed in np.geomspace(0.1, 100, 200)]
    assert thresholds == sorted(thresholds, reverse=True)


def test_no_fit_sees_what_it_is_tested_on_nor_a_dataset_kept_for_tests(recipe):
    scope, fits = plan_scorecard(RECIPE, {}, [], [])
    trained_on = {(fit.model, fit.tests): fit.config.data.dataset for fit in fits}
    assert trained_on == {
        ("rule", ("hapt", "harlab")): ["lab_a", "lab_b", "day_a", "day_b"],
        ("rule", ("lab_a",)): ["lab_b", "day_a", "day_b"],
        ("rule", ("lab_b",)): ["lab_a", "day_a", "day_b"],
        ("rule", ("day_a",)): ["lab_a", "lab_b", "day_b"],
        ("rule", ("day_b",)): ["lab_a", "lab_b", "day_a"],
        ("old", ("lab_b", "day_a", "day_b", "hapt", "harlab")): ["lab_a"],
    }
    assert scope.everyday == {"day_a", "day_b", "hapt"} and [text[:9] for text in scope.skipped] == [
        "kfall: no",
        "old on la",
    ]


@pytest.mark.slow
def test_a_scorecard_adds_up_resumes_and_reports(recipe, cli, tmp_path, request):
    command = ("scorecard", "--config", recipe, "--out", tmp_path / "card")
    result = cli(*command, "--jobs", 2)
    summary, rows = result["summary"][0], [row for row in result["datasets"] if row["model"] == "rule"]
    with_falls, days = [row for row in rows if row["falls"]], [row for row in rows if row["part"] == "everyday"]
    assert [row["falls"] for row in with_falls] == [9, 3, 9] and [row["dataset"] for row in days] == [
        "day_a",
        "day_b",
        "hapt",
    ]
    assert summary["sensitivity"] == pytest.approx(np.mean([row["sensitivity"] for row in with_falls]))
    assert summary["sensitivity_low"] < summary["sensitivity"] <= summary["sensitivity_high"]
    assert summary["hours"] == pytest.approx(9 * 180 / 3600) and summary["handling_alarms"] is not None
    assert summary["false_alarms_per_day"] == pytest.approx(24 * sum(row["false_alarms"] for row in days) / 0.45)
    curve = [point["sensitivity"] for point in result["curve"] if point["model"] == "rule"]
    assert curve == sorted(curve) and curve[0] < curve[-1]
    assert {"forward", "lying", "lab_a fall_lateral"} <= {row["kind"] for row in read_csv(tmp_path / "card/kinds.csv")}
    report = (tmp_path / "card/report.html").read_text()
    assert all(
        words in report for words in ("not free-living days", "The worst false alarms", "old has no result for lab_a")
    )
    request.getfixturevalue("pictures")
    stricter = cli(*command, "--budget", 1, "--models", "rule")
    assert stricter["computed"] == 0 and stricter["summary"][0]["false_alarms"] < summary["false_alarms"]
    assert (
        "The worst misses" in (tmp_path / "card/report.html").read_text()
        and (tmp_path / "card/curve.png").stat().st_size
    )


def test_a_datasets_threshold_does_not_come_from_its_scores_nor_from_those_kept_for_tests(recipe, cli, tmp_path):
    def thresholds():
        command = ("scorecard", "--config", recipe, "--out", tmp_path / "card", "--models", "old")
        return {row["dataset"]: row["threshold"] for row in cli(*command)["datasets"]}

    before = thresholds()
    for seed, name in ((3, "day_a"), (5, "hapt"), (6, "harlab")):
        write_cache(cache_path(name), everyday(seed + 10, gain=1.3), {}, Log())
    after = thresholds()
    assert after["day_a"] == before["day_a"] and after["day_b"] != before["day_b"]


def test_too_few_datasets_are_refused_and_without_everyday_sets_the_recipes_threshold_holds(recipe, cli, tmp_path):
    command = ("scorecard", "--config", recipe, "--out", tmp_path / "card", "--models", "rule", "--datasets", "lab_a")
    assert "--datasets A B" in cli(*command, code=2)
    assert "Did you mean lab_b" in cli(*command, "lab_bb", code=2)
    result = cli(*command, "lab_b")
    assert result["summary"][0]["false_alarms_per_day"] is None and "the recipe's own is used" in result["caveats"][1]
    assert {row["threshold"] for row in result["datasets"]} == {0.5}


@pytest.mark.parametrize("threshold", [1e-4, 0.5])
def test_stored_peaks_give_the_alarms_of_a_stream(threshold):
    model = falldl.load_model("builtin")
    streamed = stream(model, "tiny", ("waist",))
    found = events.event_scores(model, [events.replay(model, r) for r in falldl.load_dataset("tiny")], threshold)
    falls, recordings = tally(streamed, threshold)
    assert (falls["caught"].sum(), recordings["alarms"].sum()) == (found["tp"], found["false_alarms"])


@pytest.mark.parametrize("allowed", [0.5, 3, 50])
def test_a_threshold_keeps_its_budget_on_new_scores(allowed):
    rng = np.random.default_rng(0)
    known, new = 1 / (1 + np.exp(-rng.logistic(-6, 1, (2, 200, 3000))))
    passed = [(b >= expected_threshold(a, allowed)).sum() for a, b in zip(known, new)]
    assert np.mean(passed) == pytest.approx(allowed, rel=0.4)
