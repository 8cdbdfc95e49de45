import numpy as np
import pytest
import torch

import falldl
from falldl.signals.features.sets import final_turn
from falldl.signals.windows import WindowSpec
from falldl.training.batches.augment import augment, rotations
from falldl.training.batches.decoys import add_decoys
from falldl.training.config import Augment, load_config
from falldl.training.fitting.assembly import WindowDataModule
from falldl.training.splitting.folds import Folds
from tests.helpers import FAST, small_recordings

WINDOWS = torch.randn(64, 3, 51, generator=torch.Generator().manual_seed(0))
SPEC = WindowSpec(1, 25)
RAMP = torch.arange(-25.0, 26).expand(2000, 3, 51)  # each sample holds its offset from the centre


def changed(windows, **settings):
    torch.manual_seed(0)
    return augment(windows, Augment(**settings), SPEC)


def assert_spans(values, low, high):
    assert (values.min(), values.max()) == pytest.approx((low, high), abs=0.01 * (high - low))


def test_gain_and_offset_are_one_error_for_each_axis():
    for found in (changed(torch.ones_like(RAMP), gain=0.1) - 1, changed(RAMP, offset_g=0.1) - RAMP):
        assert_spans(found, -0.1, 0.1)
        assert found.std(2).max() < 1e-5 and found.std(1).min() > 0


def test_noise_is_up_to_its_size():
    assert (changed(RAMP, noise_g=0.1) - RAMP).std() == pytest.approx(0.1 / 3**0.5, rel=0.03)


def test_clipping_is_at_one_of_the_ranges():
    found = changed(RAMP, clip_g=[2, 8])
    limit = found.amax((1, 2), keepdim=True)
    assert set(limit.flatten().tolist()) == {2, 8} and torch.equal(found, RAMP.clamp(-limit, limit))


def test_a_warp_changes_the_pace_and_a_shift_the_centre():
    warped, shifted = changed(RAMP, warp=0.2), changed(RAMP, shift_s=0.2)
    assert_spans(warped[..., 35] / 10, 0.8, 1.2)
    assert_spans(shifted[..., 25], -5, 5)
    assert not warped[..., 25].any() and torch.allclose(shifted[..., 10:40].diff(), torch.tensor(1.0), atol=1e-4)


def test_a_lower_rate_blunts_a_peak_beside_the_centre_in_half_of_the_windows():
    peaks = changed((RAMP == 1).float(), min_rate_hz=12.5)[:, 0, 26]
    assert (peaks == 1).float().mean() == pytest.approx(0.5, abs=0.03)
    assert_spans(peaks, 0, 1)


def test_a_recording_that_is_cut_off_repeats_its_edge():
    found = changed(RAMP, cut_off=0.5)
    first, last = found[..., :1], found[..., -1:]
    assert torch.equal(found, RAMP.clamp(first, last)) and (first.max(), last.min()) == (-5, 5)
    assert (last < 25).float().mean() == pytest.approx(0.5, abs=0.03)


def test_a_rotation_keeps_every_length_and_turns_by_up_to_its_angle():
    found = changed(RAMP + 30, rotate_deg=30)
    assert torch.allclose(found.norm(dim=1), (RAMP + 30).norm(dim=1), rtol=1e-4)
    assert torch.cosine_similarity(found, RAMP + 30).min().acos().rad2deg() == pytest.approx(30, abs=0.1)


def test_nothing_changes_by_default():
    assert torch.equal(augment(WINDOWS, Augment(), SPEC), WINDOWS)


def test_rotations_are_proper_bounded_and_at_180_uniform():
    torch.manual_seed(0)
    small, any_way = (rotations(4000, degrees, torch.device("cpu")) for degrees in (30, 180))
    assert torch.allclose(small @ small.mT, torch.eye(3), atol=1e-5) and (small.det() > 0).all()
    assert ((small.diagonal(dim1=1, dim2=2).sum(1) - 1) / 2).min() >= np.cos(np.radians(30.01))
    assert any_way.mean(0).abs().max() < 0.04


def test_softened_falls_become_gentle_non_falls():
    is_fall = torch.arange(64) < 32
    windows, labels = add_decoys(3 * WINDOWS, is_fall, Augment(soften=0.5), SPEC)
    softened = is_fall & ~labels
    assert 0 < softened.sum() < 32 and windows[softened].norm(dim=1).max() < 2
    assert torch.equal(windows[~softened], 3 * WINDOWS[~softened])


def test_only_falls_are_reversed_and_only_calm_adls_handled():
    is_fall, calm = torch.arange(64) < 32, WINDOWS / 10
    windows, labels = add_decoys(calm, is_fall, Augment(reverse=0.5), SPEC)
    assert torch.equal(windows, torch.where((is_fall & ~labels)[:, None, None], calm.flip(2), calm))
    windows, labels = add_decoys(calm, is_fall, Augment(handle=0.5), SPEC)
    assert torch.equal(labels, is_fall) and torch.equal(windows[:32], calm[:32]) and not torch.equal(windows, calm)
    assert torch.equal(add_decoys(9 * WINDOWS, is_fall, Augment(handle=0.5), SPEC)[0], 9 * WINDOWS)


def test_balancing_evens_the_classes_and_lifts_the_smaller_dataset():
    config = load_config(FAST, {"data.dataset": ["tiny", "other"], "data.balance": "activities"})
    fold = Folds(config)[0]
    module, info = WindowDataModule(fold.train, fold.validation, config.data), fold.train.info
    mass = [
        [module.chances[(info.dataset == d) & (info.is_fall == f)].sum() for f in (0, 1)] for d in ("tiny", "other")
    ]
    ratio = np.sqrt((info.dataset == "tiny").sum() / (info.dataset == "other").sum())
    assert np.ravel(mass) / mass[1][0] == pytest.approx([ratio, ratio, 1, 1])


def test_falls_without_a_turn_can_be_left_out_of_training_only():
    everything, turning = (Folds(load_config(FAST, {"data.min_turn_deg": degrees}))[0] for degrees in (0, 75))
    assert 0 < turning.train.is_fall.sum() < everything.train.is_fall.sum()
    assert (len(turning.train.adls), len(turning.test)) == (len(everything.train.adls), len(everything.test))


def test_the_data_module_crops_from_a_config():
    module = WindowDataModule.from_config(
        FAST, {"data.channels": "smv", "data.half_width_s": 0.7, "data.rate_hz": None, "data.epoch_windows": 72}
    )
    loaders = (module.train_dataloader(), module.val_dataloader(), module.test_dataloader())
    windows = torch.cat([batch for loader in loaders for batch, _ in loader])
    assert windows.shape == (108, 1, 141) and torch.equal(windows.amax(2), windows[:, :, 70])


def simulated(*names):
    recordings = [r for r in small_recordings() if r.activity.name in names]
    windows = falldl.cut_windows(recordings, falldl.WindowSpec(2.5, 25))
    return torch.from_numpy(windows.x), torch.from_numpy(windows.is_fall)


def test_a_jolt_adds_an_impact_to_activity_that_goes_on_and_to_nothing_else():
    torch.manual_seed(0)
    before, is_fall = simulated("walk", "sit", "fall_forward")
    after, labels = add_decoys(before, is_fall, Augment(jolt=0.99), WindowSpec(2.5, 25))
    changed = (after != before).any(2).any(1)
    assert torch.equal(labels, is_fall) and changed.sum() >= 10 and not changed[is_fall].any()
    assert after[changed].norm(dim=1).amax(1).min() > 2 > before[changed].norm(dim=1).max()
    assert torch.allclose(after[:, :, -25:], before[:, :, -25:], atol=1e-3)


def test_a_fall_kept_upright_is_as_hard_and_turns_less():
    torch.manual_seed(0)
    before, is_fall = simulated("walk", "fall_forward")
    after, labels = add_decoys(before, is_fall, Augment(upright=0.99), WindowSpec(2.5, 25))
    changed = (after != before).any(2).any(1)
    assert torch.equal(labels, is_fall) and changed.any() and is_fall[changed].all()
    assert torch.allclose(after.norm(dim=1), before.norm(dim=1), atol=1e-4)
    assert (final_turn(after[changed], 25) < 0.55 * final_turn(before[changed], 25)).all()


def test_weakened_falls_become_gestures_of_about_two_g():
    torch.manual_seed(0)
    before, is_fall = simulated("jump", "fall_forward")
    after, labels = add_decoys(before, is_fall, Augment(weaken=0.9), WindowSpec(2.5, 25))
    weakened = is_fall & ~labels
    assert (
        weakened.any() and after[weakened].norm(dim=1).max() < 2.41 and torch.equal(after[~weakened], before[~weakened])
    )


def test_a_knock_is_one_short_blow_without_a_turn():
    torch.manual_seed(0)
    before, is_fall = simulated("walk", "fall_forward")
    after, labels = add_decoys(before, is_fall, Augment(knock=0.99), WindowSpec(2.5, 25))
    changed = (after != before).any(2).any(1)
    assert torch.equal(labels, is_fall) and changed.sum() >= 10 and not changed[is_fall].any()
    strength = after[changed].norm(dim=1)
    assert strength[:, 62].median() > 3 and strength[:, :55].max() < 2 and final_turn(after[changed], 25).max() < 0.1


def test_a_second_blow_takes_the_centre_and_the_fall_stays_a_fall():
    torch.manual_seed(0)
    before, is_fall = simulated("walk", "fall_forward")
    after, labels = add_decoys(before, is_fall, Augment(second_blow=0.99), WindowSpec(2.5, 25))
    changed = (after != before).any(2).any(1)
    assert torch.equal(labels, is_fall) and changed.sum() >= 10 and not changed[~is_fall].any()
    strength, own_peak = after[changed].norm(dim=1), before[changed].norm(dim=1).amax(1)
    beside = torch.cat([strength[:, :56], strength[:, 69:]], 1)
    assert (strength[:, 62] / own_peak).median() > 1 and torch.allclose(beside.amax(1), own_peak, rtol=0.05)
