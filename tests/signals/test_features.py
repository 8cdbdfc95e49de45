import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from falldl.signals.features import impact
from falldl.signals.features.sets import FEATURE_SETS, compute
from falldl.signals.features.statistics import STATISTICS, histogram

WINDOWS = np.random.default_rng(0).normal([[0], [1], [0]], 0.5, (4, 3, 101))
TSFEL_NAMES = {
    "mean": "calc_mean",
    "std": "calc_std",
    "median": "calc_median",
    "median_deviation": "median_abs_deviation",
    "max": "calc_max",
    "min": "calc_min",
    "energy": "abs_energy",
    "interquartile_range": "interq_range",
    "mean_deviation": "mean_abs_deviation",
    "range": "pk_pk_distance",
    "mean_step": "mean_diff",
    "mean_absolute_step": "mean_abs_diff",
}


@pytest.mark.parametrize("name", STATISTICS)
def test_statistics_agree_with_tsfel(name):
    import tsfel

    signals = WINDOWS[:, 1, :100]
    assert STATISTICS[name](signals) == pytest.approx([getattr(tsfel, TSFEL_NAMES.get(name, name))(s) for s in signals])


def test_the_histogram_agrees_with_numpy():
    assert np.ravel(histogram(WINDOWS[:1, 0], 10)) == pytest.approx(np.histogram(WINDOWS[0, 0], 10)[0] / 101)


def test_the_twelve_features_of_a_turning_vector_have_closed_forms():
    turn = np.linspace(0, np.pi / 2, 4)
    window = (np.array([1, 1, 1, 3]) * np.array([np.sin(turn), np.cos(turn), 0 * turn]))[None]
    horizontal, vertical = (0.5 + 3**0.5 / 2 + 3) / 4, (1 + 3**0.5 / 2 + 0.5) / 4
    autocorrelation = np.mean([-0.25 / 3, -0.5 / 2, -0.75 / 1]) / 0.75
    expected = [
        1.5,
        10**0.5,
        0.75**0.5,
        np.pi / 6,
        2 / 3,
        horizontal,
        3,
        1,
        2 / 3**0.5,
        horizontal + vertical,
        12,
        autocorrelation,
    ]
    assert compute("twelve", window, 50, up_axis=1)[0] == pytest.approx(expected)
    assert compute("bcdfgik", window, 50, up_axis=1)[0] == pytest.approx(np.take(expected, [1, 2, 3, 5, 6, 8, 10]))


@pytest.mark.parametrize("name", FEATURE_SETS)
def test_numpy_and_torch_give_the_same_features(name):
    assert compute(name, torch.tensor(WINDOWS), 20, 1).numpy() == pytest.approx(compute(name, WINDOWS, 20, 1))


def test_posture_features_ignore_the_mounting():
    turned = Rotation.random(rng=0).as_matrix() @ WINDOWS
    assert compute("posture", turned, 20, 1) == pytest.approx(compute("posture", WINDOWS, 20, 1))


def test_the_state_machine_takes_the_last_peak_before_a_quiet_time():
    magnitude = np.ones(200)
    magnitude[[10, 30, 100, 195]] = 4
    assert impact.last_peaks(magnitude, 20, 3).tolist() == [30, 100, 195]


def test_impact_features_of_a_drawn_fall():
    magnitude = np.ones(100)  # at 10 Hz: one step, a dip to 0.5 g, a rise through 2 g to 4 g
    magnitude[[33, 34, 48, 49, 50, 51]] = [0.9, 1.7, 0.5, 2, 4, 2]
    around = impact.Around(magnitude, 10, 50)
    assert impact.abbate(around) == pytest.approx([2, 0.2, 4, 0.5, 0.3, 4 / 9, 2.5 / 3, 2])
    assert impact.fanez(around, 1, 0.5) == pytest.approx([13 / 12, 6, -1, 3.5, 1.2, 0, 7 / 3, 2])
    assert impact.smooth(np.array([0, 0, 5.0, 0, 0, 0]), 20) == pytest.approx([1, 1, 1, 1, 1, 0])
