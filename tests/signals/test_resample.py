import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from falldl.signals import grid
from falldl.signals.resample import RESAMPLERS, resample
from falldl.signals.windows import WindowSpec, smv

RATES = st.sampled_from([1, 3, 18.4, 20, 25, 31.25, 50, 100, 100.3, 200, 238])


def tone(hz, rate, seconds=8):
    return np.tile(np.sin(2 * np.pi * hz * np.arange(seconds * rate) / rate)[:, None], 3)


def ticks(rows, rate_in, rate_out, method):
    """Up to the last sample. The causal one holds that until the next is due."""
    ratio = rate_out / rate_in
    return int(rows * ratio - 1e-9 if method == "causal" else (rows - 1) * ratio + 1e-9) + 1


@given(RATES, RATES, st.sampled_from(list(RESAMPLERS)), st.integers(1, 400), st.lists(st.integers(0, 400), max_size=8))
def test_chunks_do_not_matter_and_the_duration_is_kept(rate_in, rate_out, method, rows, cuts):
    samples = np.random.default_rng(rows).normal(size=(rows, 3)).astype(np.float32)
    whole, resampler = resample(samples, rate_in, rate_out, method), RESAMPLERS[method](rate_in, rate_out)
    pieces = [resampler.push(chunk) for chunk in np.split(samples, sorted(cuts))]
    assert np.array_equal(np.concatenate([*pieces, resampler.flush()]), whole)
    assert len(whole) == ticks(rows, rate_in, rate_out, method)


@given(RATES, RATES, st.sampled_from(list(RESAMPLERS)))
def test_gravity_passes_unchanged(rate_in, rate_out, method):
    assert resample(np.tile([0.6, 0, -0.8], (300, 1)), rate_in, rate_out, method) == pytest.approx(
        np.tile([0.6, 0, -0.8], (ticks(300, rate_in, rate_out, method), 1)), abs=1e-6
    )


@pytest.mark.parametrize("rate", [100, 200, 238])
def test_slow_movement_passes_in_time_and_fast_movement_does_not_alias(rate):
    assert resample(tone(2, rate), rate, 25)[10:-10] == pytest.approx(tone(2, 25)[10:-10], abs=0.01)
    assert np.abs(resample(tone(22, rate), rate, 25)[10:-10]).max() < 0.01


def test_the_ianvs_resampler_averages_magnitudes_and_holds_when_upsampling():
    samples = np.array([[0, 0, 1], [2, 0, 0], [0, 4, 0], [0, 0, 6], [0, 0, 8]], float)
    assert smv(resample(samples, 10, 5, "average")) == pytest.approx([1, 3, 7])
    assert smv(resample(samples[:3], 5, 10, "average")) == pytest.approx([1, 1, 2, 2, 4])


@pytest.mark.parametrize(
    "times",
    [
        np.delete(np.arange(999) / 50, [5, 70, 71, *range(300, 500)]),
        np.arange(17, 999) // 50,
        np.arange(999) // 5 / 10 + np.arange(999) % 5 / 1000,
    ],
    ids=["dropped samples", "coarse clock", "bursts"],
)
def test_the_rate_survives_bad_clocks(times):
    assert grid.mean_rate(times) == pytest.approx(50, rel=0.01)


@given(st.floats(0.01, 3), RATES, st.integers(1, 200), st.integers(0, 199), st.sampled_from(["xyz", "smv"]))
def test_a_window_is_centred_and_repeats_the_edges(half_width, rate, rows, centre, channels):
    spec, centre = WindowSpec(half_width, rate, channels), centre % rows
    samples = np.random.default_rng(rows).normal(size=(rows, 3)).astype(np.float32)
    half = round(half_width * rate)
    expected = np.pad(samples, ((half, half), (0, 0)), "edge")[centre : centre + 2 * half + 1].T
    assert spec.cut(samples, [centre])[0] == pytest.approx(
        expected if channels == "xyz" else np.linalg.norm(expected, axis=0)[None]
    )
