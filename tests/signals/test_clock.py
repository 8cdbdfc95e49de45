"""A known fall goes through every fault of a clock, and must come out at the right time and height."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from falldl.signals.clock.repair import ClockRepair
from falldl.signals.clock.whole import to_grid
from falldl.signals.resample import resample
from tests.files.loggers import fall

SECONDS, IMPACT_S = 40, 20.0


def mend(samples, stamps, chunk=None, **options):
    repair, cuts = ClockRepair(**options), np.arange(150, len(stamps), chunk) if chunk else []
    samples, times = map(np.concatenate, zip(*repair.mend(zip(np.split(samples, cuts), np.split(stamps, cuts)))))
    assert times[0] == 0 and (np.diff(times) > 0).all()
    return samples, times, repair


def peak(samples, times, rate_hz):
    """The time and height of the highest peak, as a model at 25 Hz sees it."""
    magnitude = np.linalg.norm(resample(np.nan_to_num(to_grid([], times, samples, rate_hz)), rate_hz, 25), axis=1)
    top = magnitude.argmax()
    return top / 25, magnitude[top - 3 : top + 4].sum()  # the sum does not depend on where the ticks fall


def jitter(stamps, rng, period):
    return stamps + rng.uniform(-1, 1, len(stamps)) * rng.uniform(0, 0.45) * period


def bursts(stamps, rng, period):
    """Packets of one size or of many, stamped when they arrive."""
    size = rng.integers(2, 12)
    sizes = np.full(len(stamps), size) if rng.random() < 0.5 else rng.integers(1, 2 * size, len(stamps))
    packet = np.repeat(np.arange(len(stamps)), sizes)[: len(stamps)]
    first, last = np.searchsorted(packet, packet), np.searchsorted(packet, packet, "right") - 1
    latency = rng.uniform(0, 0.005, len(stamps))[packet]
    return np.maximum.accumulate(stamps[last] + latency + (np.arange(len(stamps)) - first) * rng.choice([0, 2e-4]))


def stall(stamps, rng, period):
    """Nothing arrives for a while, around the fall, and then everything does."""
    start = IMPACT_S - rng.uniform(0, 3)
    waiting = np.where(stamps > start, np.maximum(stamps, start + rng.uniform(0.3, 5)), stamps)
    drain = np.arange(len(stamps)) * rng.choice([0, 2e-4, 1e-3])
    return np.maximum.accumulate(waiting - drain) + drain


def wraps(stamps, rng, period):
    return (stamps + 65.536 - rng.uniform(2, SECONDS - 2)) % 65.536


def strays(stamps, rng, period):
    rows = rng.choice([0, len(stamps) - 1, *rng.integers(0, len(stamps), 8)], 2, replace=False)
    stamps[rows] += rng.choice([-1, 1], 2) * 10 ** rng.uniform(2.2, 9, 2)
    return stamps


def reordering(rows, rng):
    size, at = rng.integers(3, 60), rng.integers(rows // 3, rows // 2)
    packets = np.arange(at, at + 3 * size).reshape(3, size)
    return np.r_[:at, rng.permutation(packets).ravel(), at + 3 * size : rows]


def damaged(seed, faults):
    rng = np.random.default_rng(seed)
    rates = rng.choice([25, 50, 100], 2) if "rate change" in faults else [rng.choice([25, 50, 100])] * 2
    change = rng.choice([rng.uniform(8, 12), rng.uniform(30, 34)]) if stall in faults else rng.uniform(8, 32)
    times = np.r_[np.arange(0, change - 0.5 / rates[0], 1 / rates[0]), np.arange(change, SECONDS, 1 / rates[1])]
    stamps = times.copy()
    for fault in (jitter, bursts, stall, wraps, strays):
        stamps = fault(stamps, rng, 1 / max(rates)) if fault in faults else stamps
    # Stamps given on arrival are in order by nature.
    order = reordering(len(times), rng) if "reordering" in faults and not {bursts, stall} & faults else slice(None)
    return times, fall(times, IMPACT_S).astype(np.float32)[order], stamps[order], max(rates)


FAULTS = [jitter, bursts, stall, wraps, strays, "reordering", "rate change"]


def assert_fall_survives(seed, faults, chunk=None, **options):
    times, samples, stamps, rate_hz = damaged(seed, faults)
    mended, mended_times, repair = mend(samples, stamps, chunk, **options)
    time_s, height = peak(mended, mended_times, repair.rate_hz)
    assert len(mended) == len(samples)
    assert time_s == pytest.approx(IMPACT_S, abs=0.5 if bursts in faults else 0.1)
    assert height == pytest.approx(peak(fall(times, IMPACT_S), times, rate_hz)[1], rel=0.12)


@settings(max_examples=200)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(FAULTS)), st.sampled_from([None, 333]))
def test_a_fall_keeps_its_time_and_height(seed, faults, chunk):
    assert_fall_survives(seed, faults, chunk)


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: getattr(fault, "__name__", fault))
def test_live_input_gets_the_same_repair(fault):
    assert_fall_survives(3, {fault}, chunk=7, live=True)
