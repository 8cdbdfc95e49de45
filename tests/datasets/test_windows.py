import numpy as np
import pytest

import falldl
from falldl import metrics
from falldl.datasets.recording import Activity, Recording, Segment
from falldl.datasets.simulator import simulate
from falldl.runtime import events
from falldl.signals.trigger import Trigger
from falldl.signals.windows import smv

FALL, ADL = Activity("fall", True), Activity("adl")


def spiked(**spikes):
    samples = np.tile([0.0, 0, 1], (1500, 1))
    for at, height in spikes.items():
        samples[int(at[1:]), 2] = height
    return samples


def peaks(recording, **options):
    windows = falldl.cut_windows([recording], falldl.WindowSpec(1, 50), **options)
    return windows.x[:, 2, 50].tolist(), windows


def test_the_window_follows_a_labelled_impact():
    samples = spiked(t200=5, t900=3)
    assert peaks(Recording(samples, 50, FALL))[0] == [5]
    assert peaks(Recording(samples, 50, FALL, impact_s=17.5))[0] == [3]


def test_a_segment_never_sees_another_trials_fall():
    segments = (Segment(0, 400, ADL), Segment(400, 450, FALL), Segment(450, 900, ADL))
    heights, windows = peaks(Recording(spiked(t390=2, t420=6, t460=1.5), 50, FALL, segments=segments))
    assert heights == [2, 6, 1.5] and windows.x.max((1, 2)).tolist() == [2, 6, 1.5]


def test_extra_negatives_come_from_the_trigger_and_avoid_the_fall():
    heights, windows = peaks(
        Recording(spiked(t100=2, t300=1.2, t700=3, t800=6, t1200=4), 50, FALL), trigger=Trigger(), extras=5
    )
    assert heights == [6, 2] and windows.is_fall.tolist() == [True, False]


def test_a_gap_looks_like_stillness():
    samples = spiked(t500=4, t509=0.1)
    samples[510:530] = np.nan
    assert peaks(Recording(samples, 50, FALL))[1].x[0, 2, 60:80] == pytest.approx(1)


def test_no_peak_threshold_solves_the_simulator():
    windows = falldl.cut_windows(simulate(), falldl.WindowSpec(0.1, 100))
    height = smv(windows.x, 1).max(1)
    assert metrics.scores(windows.is_fall, height, metrics.best_threshold(windows.is_fall, height))["gmean"] < 0.8
    assert set(windows.info.direction) == {"", "forward", "backward", "lateral"}


def test_a_labelled_impact_moves_only_its_own_falls_window():
    segments = (Segment(0, 400, ADL), Segment(400, 800, FALL), Segment(800, 1100, ADL), Segment(1100, 1500, FALL))
    samples = spiked(s200=2, s500=4, s700=6, s950=3, s1300=5)
    recording = Recording(samples, 50, ADL, segments=segments, impact_s=10.2)
    found, windows = peaks(recording)
    assert found == [2, 4, 3, 5] and windows.is_fall.tolist() == [False, True, False, True]
    assert events.replay(falldl.load_model(), recording).impacts == [10.2, 26]


def test_a_dataset_is_indexed_like_a_list_and_a_recording_is_plotted():
    dataset = falldl.load_dataset("tiny")
    listed = list(dataset)
    assert [one.name for one in (dataset[0], dataset[-1], *dataset[3:5])] == [listed[i].name for i in (0, -1, 3, 4)]
    assert np.array_equal(dataset[np.int64(7)].samples, listed[7].samples)
    with pytest.raises(IndexError):
        dataset[len(dataset)]
    long = np.tile([0.0, 0, 1], (100_001, 1))
    long[77_777, 2] = 9
    magnitude = Recording(long, 100, ADL).plot().axes[0].lines[3]
    assert len(magnitude.get_xdata()) <= 20_000 and magnitude.get_xdata()[magnitude.get_ydata().argmax()] == 777.77
