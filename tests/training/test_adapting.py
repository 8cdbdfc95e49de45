"""lab.yaml: starting from a built-in model, rehearsing, and what a fit says about everyday life."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from pytorch_lightning import Trainer

import falldl
from falldl.datasets.cache import cache_path, write_cache
from falldl.datasets.reader import Log
from falldl.runtime import everyday
from falldl.runtime.provenance import Provenance
from falldl.training.config import load_config
from falldl.training.pretrained import replay
from falldl.training.pretrained.generator import WindowGenerator
from falldl.training.pretrained.model import Pretrained
from falldl.training.splitting.folds import Folds
from tests.helpers import FAST, small_recordings, trial
from tests.training.helpers import resumed_and_unbroken

SHORT = {"data.dataset": "tiny", "trainer.max_epochs": 1, "data.epoch_windows": 192}
WINDOW = falldl.WindowSpec(2.5, 25)


@pytest.fixture(autouse=True)
def small_pools(monkeypatch):
    monkeypatch.setattr(replay, "BUFFER_WINDOWS", 600)
    monkeypatch.setattr(replay, "STEPS_PER_BUFFER", 20)


def day(who, activity="jog", pieces=3, **known):
    """Ten seconds a piece, without a fall among the labels."""
    samples = np.concatenate([trial(activity, seed=int(who) * 100 + piece) for piece in range(pieces)])
    return falldl.Recording.from_array(samples, 100, subject=who, name=f"day {who}", **known)


def test_lab_yaml_starts_from_the_model_for_the_position_and_compares_with_it(data, cli, tmp_path, capsys):
    falldl.prepare("tiny", [replace(r, position="wrist") for r in small_recordings(repeats=1)])
    run = falldl.fit("lab.yaml", tmp_path / "run", SHORT)
    assert "Starting from builtin-wrist" in capsys.readouterr().err
    builtin, tested = falldl.load_model("builtin-wrist"), run.fold().test
    assert (
        run.detector.threshold == pytest.approx(builtin.threshold) and run.metrics["start"]["name"] == "builtin-wrist"
    )
    assert run.metrics["start"]["test"]["tp"] == (builtin.score(tested.x)[tested.is_fall] >= builtin.threshold).sum()
    assert run.metrics["everyday"] is None and "falldl prepare" in run.metrics["measure_everyday_with"]
    report = (run.path / "report.html").read_text()
    assert "builtin-wrist, before training" in report and "not measured" in report
    assert Pretrained.open(run.path).generator(WINDOW) is not None  # so that a second round may have no falls either


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"model.width": 8}, "another kind or size"),
        ({"model": "forest"}, "another kind or size"),
        ({"data.half_width_s": 1.5}, "takes windows of"),
    ],
)
def test_another_network_or_window_trains_from_scratch_and_says_so(changes, reason, tmp_path):
    run = falldl.fit("lab.yaml", tmp_path / "run", SHORT | changes)
    assert run.metrics["start"] is None and "started_from" not in run.provenance
    assert any("from scratch" in caveat and reason in caveat for caveat in run.metrics["caveats"])


@pytest.mark.parametrize("keep", ["one person", "only falls", "short clips"])
def test_small_labs_need_no_other_flag(keep, data, tmp_path):
    lab = small_recordings(subjects=1 if keep == "one person" else 3, repeats=1)
    lab = [r for r in lab if r.activity.is_fall or keep != "only falls"]
    falldl.prepare("tiny", [replace(r, samples=r.samples[300:700]) if keep == "short clips" else r for r in lab])
    run = falldl.fit("lab.yaml", tmp_path / "run", SHORT)
    assert (run.metrics["test"] is None) == (keep == "one person") == ("too few people" in str(run.metrics["caveats"]))
    others = falldl.cut_windows(small_recordings(5, subjects=2), WINDOW)
    assert np.mean((run.detector.score(others.x) >= run.detector.threshold) == others.is_fall) > 0.8


def test_a_false_alarm_is_trained_away_without_falls_and_falls_are_still_caught(data, tmp_path):
    builtin, others = falldl.load_model(), falldl.cut_windows(small_recordings(5, subjects=3), WINDOW)
    marked = next(r for r in small_recordings(8, subjects=1) if r.activity.name == "fall_backward")
    falldl.prepare("tiny", [replace(marked, activity=falldl.Activity("flop"), subject=None)])
    clip = falldl.cut_windows([marked], WINDOW).x
    adapted = falldl.fit("lab.yaml", tmp_path / "run", SHORT | {"data.epoch_windows": 1920}).detector
    assert adapted.score(clip)[0] < adapted.threshold <= builtin.score(clip)[0] + 1e-6
    falls = Pretrained.open("builtin").generator(WINDOW).falls.draw(500).numpy()
    kept, before = ((model.score(falls) >= model.threshold).mean() for model in (adapted, builtin))
    assert kept > 0.8 * before > 0.4
    now, earlier = ((model.score(others.adls.x) >= model.threshold).sum() for model in (adapted, builtin))
    assert now <= earlier


def test_rehearsal_keeps_everyday_windows_from_rising_under_any_init_and_trainer(fitted):
    """A lab of jogging labelled as falls pulls every score up, unless the start's own answers are rehearsed."""
    start = fitted()
    changes = {"init": start.path, "model.lr": 0.01, "data.augment.gain": 0.1}
    probe = replay.made_up(torch.from_numpy(start.fold().train.x), 500, 25)
    risen = {}
    for weight in (0, 1):
        config = changes | {"data.rehearse": weight}
        model, module = falldl.build_model(FAST, config), falldl.WindowDataModule.from_config(FAST, config)
        assert model.score(probe.numpy()) == pytest.approx(start.detector.score(probe.numpy()))
        module.train.info.is_fall[module.train.info.activity == "jog"] = True
        Trainer(max_epochs=6, logger=False, enable_checkpointing=False, enable_progress_bar=False).fit(model, module)
        risen[weight] = (model.eval().logits(probe) - start.detector.logits(probe).clamp(min=0)).relu().mean()
    assert risen[1] < risen[0] / 3
    assert falldl.evaluate(model)["caveats"] == []


def test_known_non_falls_are_held_under_the_threshold_even_where_the_start_alarms():
    config, start = load_config("lab.yaml", SHORT), Pretrained.open("builtin")
    practice = replay.Replay.of(config, start, Folds(config)[0].train)
    practice.sources = [lambda count: torch.zeros(count, *WINDOW.shape) + 0.58, practice.generator.falls.draw]
    steps = practice.fill_buffer(practice.teacher)
    windows, limits = (torch.cat([part[: replay.NON_FALLS_PER_STEP] for part in parts]) for parts in zip(*steps))
    assert limits.max() < practice.threshold < replay.logits_of(practice.teacher, windows).max()


def test_a_resumed_rehearsal_equals_an_unbroken_one(tmp_path):
    config = load_config("lab.yaml", SHORT | {"trainer.max_epochs": 2, "trainer.precision": "bf16-mixed"})
    resumed, unbroken = resumed_and_unbroken(config, config, tmp_path)
    assert all(np.array_equal(unbroken[name], value) for name, value in resumed.items())


def test_a_generator_draws_windows_like_its_own_and_none_of_them(tmp_path):
    builtin, train = falldl.load_model(), falldl.cut_windows(small_recordings(subjects=8, repeats=3), WINDOW)
    WindowGenerator.of(builtin, train).save(tmp_path / "generator.npz")
    generator = WindowGenerator.load(tmp_path / "generator.npz")
    falls, others = (mixture.draw(200).numpy() for mixture in (generator.falls, generator.non_falls))
    # The generator's classes are the model's decisions, so the line between them is its threshold, whatever that is.
    assert np.median(builtin.score(falls)) > builtin.threshold > np.median(builtin.score(others))
    gaps = np.abs(np.linalg.norm(falls, axis=1)[:, None] - np.linalg.norm(train.x, axis=1)).max(2)
    assert gaps.min() > 0.1


def test_every_fit_streams_the_unseen_hours_at_its_position(data, tmp_path, cli):
    falldl.prepare("tiny", recordings := small_recordings(repeats=1))
    tested = Folds(load_config(FAST))[0].test.info.subject[0]
    long_ones = [replace(day(who, "walk", 31), subject=f"S0{who}") for who in range(1, 7)]
    falldl.prepare("tiny", recordings + long_ones)
    falldl.prepare("mine", [day("1", "fall_forward"), day("2"), day("3", position="wrist")])
    falldl.prepare("trained_on", [day("4")])
    falldl.prepare("its_copy", [day("4")])
    write_cache(cache_path("harlab"), [day("5")], {}, Log())
    run = falldl.fit(FAST, tmp_path / "run", {"data.support": "trained_on"})
    assert set(run.fold().test.info.subject) == {tested}
    found = json.loads((run.path / "metrics.json").read_text())["everyday"]
    assert sorted(found["datasets"]) == ["mine", "tiny"] and found["hours"] * 3600 == pytest.approx(60 + 310)
    streamed = falldl.evaluate(run.path, "mine", position="waist", mode="stream")["false_alarms"]
    assert found["false_alarms"] == streamed >= 3
    assert found["false_alarms_per_day"] == pytest.approx(24 * streamed / found["hours"])
    assert found["false_alarms_per_day_interval"][0] < found["false_alarms_per_day"]
    cli("export", run.path, "--max-drop", 1)
    assert falldl.load_model(run.path / "export/model.int8.onnx").provenance["everyday"] == found


def test_supporting_people_are_rehearsed_or_measured_and_never_both(data, tmp_path):
    falldl.prepare("tiny", small_recordings(repeats=1))
    falldl.prepare("days", [day(str(who)) for who in range(4)])
    seen = next(person for person in falldl.load_model().provenance["people_seen"] if person.startswith("dsads/"))
    write_cache(cache_path("dsads"), [replace(day("7"), subject=seen.partition("/")[2])], {}, Log())
    run = falldl.fit("lab.yaml", tmp_path / "run", SHORT | {"data.support": ["days", "dsads"]})
    assert {person for person in run.provenance["people_seen"] if person.startswith("days")} == {"days/0", "days/2"}
    data_module = falldl.WindowDataModule.from_config("lab.yaml", SHORT | {"data.support": ["days", "dsads"]})
    assert falldl.load_run(run.path).fold().fingerprint() == run.provenance["split_hash"]
    assert data_module.origin["split_hash"] == run.provenance["split_hash"]
    for found in (run.metrics["everyday"], run.metrics["start"]["everyday"]):
        assert (found["datasets"], found["people"]) == (["days"], 2)


def test_of_many_hours_an_even_sample_is_streamed(data, monkeypatch):
    falldl.prepare("days", [day(str(who), pieces=6) for who in range(4)])
    monkeypatch.setattr(everyday, "PIECE_S", 20)
    monkeypatch.setattr(everyday, "MOST_SAMPLES", 8000)
    seen = everyday.Seen(Provenance())
    (found,) = everyday.everyday_rates([falldl.load_model()], ["waist"], seen)
    assert found["people"] == 4 and found["hours"] * 3600 == pytest.approx(80)
