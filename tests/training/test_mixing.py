"""Training on many datasets and positions at once, everyday sets included."""

from dataclasses import replace

import numpy as np
import pytest

import falldl
from falldl.datasets import windows as cutting
from falldl.datasets.recording import Activity, Recording
from falldl.signals.trigger import Trigger
from falldl.training.batches.sampling import draw_chances
from falldl.training.config import load_config
from falldl.training.fitting.assembly import WindowDataModule
from falldl.training.splitting.folds import Folds
from tests.helpers import FAST, small_recordings, trial

SPEC = falldl.WindowSpec(1.5, 25)
MIXED = {"data.dataset": ["tiny", "day"], "data.position": "all", "data.trigger_negatives": "all"}


def jogging(minutes, who, position="thigh"):
    samples = np.concatenate([trial("jog", seed=who)] * 6 * minutes)
    return Recording(samples, 100, Activity("jog"), str(who), position, name=f"{who}")


@pytest.fixture
def mixed(data):
    lab = small_recordings(repeats=1)
    falldl.prepare("tiny", lab + [replace(r, samples=r.samples * 1.1, position="chest") for r in lab])
    falldl.prepare("day", [jogging(16 if who == 0 else 1, who) for who in range(5)])


def test_a_person_is_on_one_side_at_every_position_and_a_one_class_set_is_split_too(mixed):
    folds = Folds(load_config(FAST, MIXED | {"data.split": "subject_kfold", "data.folds": 3}))
    for fold in folds:
        people = [set(part.info.person) for part in (fold.train, fold.validation, fold.test)]
        assert sum(map(len, people)) == len(set.union(*people)) == 11
        assert set(fold.test.info.position) == {"waist", "chest", "thigh"}


def test_all_candidates_are_negatives_until_memory_is_full_and_then_an_even_sample(monkeypatch):
    recordings = [jogging(20, who) for who in range(2)]
    whole = falldl.cut_windows(recordings, SPEC, Trigger(), "all")
    scanned = sum(len(Trigger().candidates(cutting.resample(r.samples, 100, 25), SPEC)) for r in recordings)
    assert len(whole) == scanned > 400
    monkeypatch.setattr(cutting, "MAX_EXTRA_BYTES", 200 * whole.x[0].nbytes)
    sample = falldl.cut_windows(recordings, SPEC, Trigger(), "all")
    assert 50 < len(sample) <= 202 and (~sample.info.extra).sum() == 2
    assert (sample.info.subject == "0").mean() == pytest.approx((whole.info.subject == "0").mean(), abs=0.15)


def test_a_long_recording_gives_negatives_well_after_its_labelled_fall():
    samples = np.concatenate([trial("fall_forward"), jogging(1, 0).samples.clip(-2, 2)])
    counts = [
        falldl.cut_windows([Recording(samples, 100, Activity("f", True), impact_s=s)], SPEC, Trigger(), "all").adls
        for s in (None, 5)
    ]
    assert len(counts[0]) == 0 < len(counts[1])


def test_sources_are_balanced_and_a_long_recording_counts_by_its_root(mixed):
    config = load_config(FAST, MIXED | {"data.split": "none", "data.validation": 0, "data.balance": "sources"})
    info = Folds(config)[0].train.info
    chances, day = draw_chances(info, config.data), info.dataset == "day"
    assert [chances[info.is_fall].sum(), chances[day].sum()] == pytest.approx([0.5, 0.25])
    long, short = (day & (info.subject == who) for who in "01")
    assert chances[long].sum() / chances[short].sum() == pytest.approx((long.sum() / short.sum()) ** 0.5)
    chances = draw_chances(info, config.changed({"data.test_position": "chest"}).data)
    waist, chest = (chances[info.is_fall & (info.position == position)].sum() for position in ("waist", "chest"))
    assert waist / chest == pytest.approx(0.4)


def test_mining_draws_the_hard_negatives_more_often(fitted):
    run = fitted()
    fold, data = run.fold(), run.config.changed({"data.mine": 0.5}).data
    module, score = WindowDataModule(fold.train, fold.validation, data), run.detector.score(fold.train.x)
    easiest, *_, hardest = (index for index in score.argsort() if not fold.train.is_fall[index])
    plain, mined = (module.order(20_000, 1, model) for model in (None, run.detector))
    assert (mined == hardest).sum() > (plain == hardest).sum() and (mined == easiest).sum() < (plain == easiest).sum()
    assert fold.train.is_fall[mined].mean() == pytest.approx(fold.train.is_fall.mean(), abs=0.02)


def test_other_models_get_the_draws_and_augmentation_of_a_network(fitted):
    run = fitted(model="knn", model__features="raw", data__drawn_windows=300, data__augment__rotate_deg=180)
    vectors = run.detector.table.reshape(300, 3, -1)
    assert vectors.mean((0, 2)).std() < 0.1  # upright windows would have all their gravity on z


def test_supporting_datasets_only_train_and_missing_ones_are_passed_over(mixed, tmp_path):
    falldl.prepare("wrists", [jogging(1, 9, "wrist")])
    changes = {"data.support": ["day", "sisfall", "wrists"], "data.trigger_negatives": "all", "trainer.max_epochs": 1}
    run, alone = falldl.fit(FAST, tmp_path / "run", changes), Folds(load_config(FAST))[0]
    fold = run.fold()
    assert run.provenance["datasets"] == ["tiny", "day"] and set(fold.train.info.position) == {"waist", "thigh"}
    assert np.array_equal(fold.test.x, alone.test.x) and np.array_equal(fold.validation.x, alone.validation.x)
    assert run.provenance["candidates_per_hour"] == pytest.approx(
        (fold.train.info.dataset == "day").sum() * 3, rel=0.02
    )
    with pytest.raises(falldl.FalldlError, match="Did you mean day"):
        Folds(load_config(FAST, {"data.support": "dya"}))
