import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import falldl
from falldl.datasets.recording import Activity, Recording, Segment
from falldl.runtime import events
from falldl.runtime.stream import Scanner
from falldl.signals.resample import resample
from falldl.signals.trigger import Trigger
from tests.helpers import trial, wobble

MODEL = falldl.load_model("builtin")
FALL, JOG = trial("fall_forward"), trial("jog")
IMPACT = int(np.linalg.norm(FALL, axis=1).argmax())
DAY = np.concatenate([JOG, FALL, trial("jump"), trial("fall_backward"), trial("walk")])


def run(samples, rate=100, times=None, cuts=(), model=MODEL):
    stream = falldl.Stream(model, rate)
    chunks = zip(np.split(samples, sorted(cuts)), np.split(times, sorted(cuts)) if times is not None else [None] * 9999)
    return [alarm for chunk in chunks for alarm in stream.push(*chunk)] + stream.flush(), stream.quality()


def alarm_times(*args, **options):
    return [alarm.time_s for alarm in run(*args, **options)[0]]


@given(
    st.sampled_from([20, 25, 50, 100, 238]),
    st.lists(st.integers(0, 5000), max_size=12),
    st.lists(st.integers(0, 900), max_size=3),
    st.booleans(),
)
def test_alarms_do_not_depend_on_chunks(rate, cuts, holes, timed):
    samples = resample(DAY, 100, rate)
    for start in holes:
        samples[start : start + start % 40] = np.nan if start % 2 else 0
    times = (
        np.arange(len(samples)) / rate + np.random.default_rng(0).uniform(0, 0.3 / rate, len(samples))
        if timed
        else None
    )
    if timed:
        times[len(times) // 2 :] += 60
    (whole, quality), (pieces, same_quality) = run(samples, rate, times), run(samples, rate, times, cuts)
    assert whole and whole == pieces and quality == pytest.approx(same_quality)


def test_one_sample_at_a_time_and_within_three_seconds():
    stream = falldl.Stream(MODEL, 100)
    raised = [(row, alarm) for row, sample in enumerate(FALL) for alarm in stream.push(sample)]
    assert [alarm for _, alarm in raised] == run(FALL)[0] and 0 < raised[0][0] - IMPACT <= 300


def test_streaming_cuts_the_windows_that_training_does():
    scanner = Scanner(MODEL.spec, MODEL.trigger, 100)
    trained_on = falldl.cut_windows([Recording(FALL, 100, Activity("fall", True))], MODEL.spec).x[0]
    assert any(np.array_equal(window, trained_on) for _, window in scanner.push(FALL) + scanner.flush())


def test_a_fall_while_jogging_a_second_impact_and_a_fall_at_the_end():
    assert alarm_times(np.concatenate([JOG, FALL[IMPACT - 80 :]])) == pytest.approx([10.8], abs=1.2)
    for force, later_s in ((1.6, 0), (6, 1.25)):  # one alarm, at the harder impact
        twice = FALL.copy()
        twice[IMPACT + 120 : IMPACT + 130] *= force
        assert alarm_times(twice) == pytest.approx([IMPACT / 100 + later_s], abs=0.1)
    assert alarm_times(FALL[: IMPACT + 70]) == pytest.approx([IMPACT / 100], abs=0.1)


@pytest.mark.parametrize("lost", [0, np.nan, np.inf])
def test_lost_samples_are_reported_and_are_no_free_fall(lost):
    samples = np.tile(JOG, (2, 1))
    start = 500 + int(np.linalg.norm(samples[500:600], axis=1).argmin())
    samples[start : start + 300] = lost
    alarms, quality = run(samples)
    assert not alarms and quality == pytest.approx({"seconds": 20, "lost_samples": 300, "gaps": 1, "gap_seconds": 3.01})


def test_times_count_from_the_first_sample_across_long_gaps():
    times = 1.7e9 + np.r_[np.arange(1000) / 100, 1e6 + np.arange(1000) / 100]
    assert alarm_times(np.concatenate([JOG, FALL]), times=times) == pytest.approx([1e6 + IMPACT / 100], abs=0.1)
    assert alarm_times(np.concatenate([np.zeros((500, 3)), FALL])) == pytest.approx([5 + IMPACT / 100], abs=0.1)


class Height:
    """Scores a window by the height of its peak."""

    spec, trigger, threshold = falldl.WindowSpec(1, 10), Trigger(), 3.0

    def score(self, windows, people=None):
        return windows[:, 2, 10]


def spikes(heights, **known):
    samples = np.tile([0.0, 0, 1], (18_000, 1))
    samples[[10 * second for second in heights], 2] = list(heights.values())
    return Recording(samples, 10, **{"activity": Activity("adl")} | known)


def test_an_alarm_counts_only_near_the_impact():
    fall = Activity("fall", True)
    recordings = [
        spikes({100: 4}, activity=fall, impact_s=99.5),
        spikes({100: 4}, activity=fall, impact_s=200),
        spikes({10: 4, 12: 5, 500: 3.5, 900: 2}),
        spikes({50: 6, 700: 4}, activity=fall, segments=(Segment(450, 550, fall),)),
    ]
    found = events.event_scores(Height(), [events.replay(Height(), recording) for recording in recordings], 3)
    assert [found[key] for key in ("tp", "fn", "fp", "false_alarms", "delay_max_s")] == [2, 1, 1, 4, 1.5]
    assert found["hours"] == pytest.approx(2 - 40 / 3600)


def test_alarms_and_hours_away_from_a_labelled_impact_count_in_budgets_too():
    heights = {100 * number: 3 + number / 10 for number in range(1, 11)}
    labelled, unlabelled = (spikes(heights, activity=Activity("fall", True), impact_s=s) for s in (1000, None))
    found = events.event_scores(Height(), [events.replay(Height(), labelled)], 3)
    assert [found[key] for key in ("tp", "false_alarms", "stray_alarms", "precision")] == [1, 9, 0, 0.1]
    assert events.threshold_for_budget(Height(), [labelled], 4.1) == pytest.approx(3.75)
    found = events.event_scores(Height(), [events.replay(Height(), unlabelled)], 3)
    assert [found[key] for key in ("tp", "false_alarms", "stray_alarms", "hours")] == [1, 0, 9, 0]


def test_a_budget_gives_the_lowest_threshold_that_keeps_it():
    ordinary = [spikes({100: 2, 200: 3, 300: 4, 400: 5})]
    assert [events.threshold_for_budget(Height(), ordinary, per_hour) for per_hour in (0, 2, 4.5)] == pytest.approx(
        [5, 4.5, 3.5]
    )


def test_stream_mode_and_a_budget_on_a_run(pictures, fitted, cli, tmp_path):
    run = fitted(model__threshold="false_alarms", model__false_alarms_per_hour=0)
    result = cli("test", run.path, "--mode", "stream", "--budget", 0, "--plot", tmp_path / "curve.png")
    assert np.float32(result["threshold"]) == run.detector.threshold != 0.5 and result["hours"] > 0
    rates = [point["false_alarms_per_hour"] for point in result["curve"]]
    assert rates == sorted(rates) and rates[-1] > 0 and (tmp_path / "curve.png").stat().st_size


def test_builtin_on_unseen_real_data(real):
    real("hapt", "urfall")
    everyday = falldl.evaluate("builtin", "hapt", mode="stream")
    assert everyday["false_alarms"] <= 1  # in 6 h; its budget is two a day
    assert not everyday["caveats"] and len(MODEL.content) < 40_000
    falls = falldl.evaluate("builtin", "urfall", mode="stream")
    assert falls["sensitivity"] >= 0.9 and falls["delay_p95_s"] <= 3


@pytest.mark.parametrize("name", ["builtin", "builtin-wrist"])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_knock_is_no_fall(name, axis):
    samples = wobble(1000)
    samples[500:506, axis] += 7
    stream = falldl.Stream(falldl.load_model(name), 100)
    assert stream.push(samples) + stream.flush() == []
