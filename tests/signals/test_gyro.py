import numpy as np
import pytest

import falldl
from falldl.datasets.simulator import simulate
from falldl.signals.gyro import DEGREE, Turning, radians_per

FALLS = [recording for recording in simulate(2, 2) if recording.activity.is_fall]
WALK = next(iter(simulate(1, 1)))


def pooled(change):
    turning = Turning()
    for recording in FALLS:
        turning = turning.plus(Turning.of(np.hstack([recording.samples, change(recording.gyro)]), 100))
    return turning


@pytest.mark.parametrize(("factor", "units"), [(1, "rad/s"), (1 / DEGREE, "deg/s"), (1000 / DEGREE, "mdeg/s")])
@pytest.mark.parametrize("sign", [1, -1])  # iOS gives the acceleration the other sign
def test_one_fall_shows_the_unit(factor, units, sign):
    for fall in FALLS:
        turning = Turning.of(np.hstack([sign * fall.samples, factor * fall.gyro]), 100)
        assert turning.units == units and not turning.doubts(1 / factor)


def test_without_a_turn_or_in_counts_no_unit_is_guessed():
    assert WALK.turning().units is None and pooled(lambda gyro: 939 * gyro).units is None
    with pytest.raises(falldl.FalldlError, match="Set gyro_units"):
        falldl.Recording.from_array(WALK.samples, 100, gyro=WALK.gyro)


def test_a_wrong_unit_and_wrong_axes_are_named():
    assert "times as fast as gravity" in pooled(lambda gyro: gyro / DEGREE).doubts()[0]
    (doubt,) = pooled(lambda gyro: gyro[:, [1, 0, 2]] * [1, -1, 1]).doubts()
    assert "seem to be its -y, x, " in doubt


def test_arrays_take_the_unit_that_is_given_or_shown_and_zeros_are_no_gyroscope():
    fall = FALLS[0]
    for units in ("deg/s", "dps", "°/s", None):
        made = falldl.Recording.from_array(fall.samples, 100, True, gyro=fall.gyro / DEGREE, gyro_units=units)
        assert made.gyro == pytest.approx(fall.gyro, abs=1e-5) and made.samples.shape == (1000, 3)
    assert falldl.Recording.from_array(fall.samples, 100, gyro=0 * fall.gyro).gyro is None
    assert radians_per("16.4") == pytest.approx(1 / 939.65, rel=1e-4)
    for wrong, cause in (({"gyro": fall.gyro[1:]}, "shape"), ({"gyro": fall.gyro, "gyro_units": "rpm"}, "no unit")):
        with pytest.raises(falldl.FalldlError, match=cause):
            falldl.Recording.from_array(fall.samples, 100, **wrong)
