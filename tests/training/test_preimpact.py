"""Training with a gyroscope, on other triggers, and before the impact."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import falldl
from falldl.datasets.impacts import first_blow
from falldl.datasets.simulator import simulate
from falldl.runtime import events
from falldl.signals.gyro import Turning
from falldl.signals.trigger import Trigger
from falldl.training.batches.augment import augment
from falldl.training.batches.decoys import add_decoys
from falldl.training.config import Augment
from tests.helpers import FAST, small_recordings

SIX = falldl.WindowSpec(3, 50, sensors=("acc", "gyro"))
ENDING = falldl.WindowSpec(1, 50, resampler="causal", after_s=0)
FALLS = [recording for recording in simulate(2, 2) if recording.activity.is_fall]
WINDOWS = torch.from_numpy(falldl.cut_windows(FALLS, SIX).x)
SHORT = {"data.dataset": "tiny", "data.epoch_windows": 2560, "trainer.max_epochs": 3, "model.width": 8}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return falldl.fit("preimpact.yaml", tmp_path_factory.mktemp("preimpact"), SHORT)


@pytest.mark.parametrize("keys", [{"rotate_deg": 180}, {"warp": 0.5}, {"soften": 0.99}, {"reverse": 0.99}])
def test_after_augmentation_the_gyroscope_still_turns_as_gravity_does(keys):
    torch.manual_seed(0)
    varied, _ = add_decoys(WINDOWS, torch.ones(len(WINDOWS), dtype=bool), Augment(**keys), SIX)
    varied = augment(varied, Augment(**keys), SIX)
    assert not torch.equal(varied, WINDOWS)
    for before, after in zip(WINDOWS.numpy(), varied.numpy()):
        was, now = (Turning.of(window.T, 50) for window in (before, after))
        assert not now.doubts() and now.radians == pytest.approx(was.radians, rel=0.15)


def test_each_sensor_clips_at_its_own_range_and_a_lever_adds_the_pull_of_a_turn():
    clipped = augment(10 * WINDOWS, Augment(clip_g=[2]), SIX).abs()
    assert clipped[:, :3].max() == 2 and clipped[:, 3:].max() == pytest.approx(np.radians(250))
    spinning = torch.tensor([0, 0, 1, 0, 0, 10.0]).repeat(200, 301, 1).mT
    moved = augment(spinning, Augment(lever_m=0.1), SIX)
    assert torch.equal(moved[:, 2:], spinning[:, 2:]) and moved[:, :2].abs().max() == pytest.approx(1.02, abs=0.02)


def test_falls_are_the_windows_that_end_shortly_before_the_impact():
    ramp = np.column_stack([np.linspace(0, 0.1, 1000), np.zeros(1000), np.full(1000, 0.5)])  # x tells the time
    recording = falldl.Recording.from_array(ramp, 100, True, impact_s=8.0)
    windows = falldl.cut_windows([recording], ENDING, Trigger(kind="free_fall"), "all")
    lead_s = 8 - (windows.x[:, 0, -1] * 99.9 + 0.005)
    assert lead_s[~windows.info.extra] == pytest.approx([0.16], abs=1e-3)
    assert sorted(lead_s[windows.is_fall]) == pytest.approx(np.arange(0.1, 0.31, 0.02), abs=1e-3)
    assert lead_s[~windows.is_fall].min() == pytest.approx(1.52, abs=1e-3)
    assert first_blow(np.array([9, 1, 1, 1, 4.1, 1, 5]), 4, 6) == 4


class Blows:
    """Alarms as soon as the magnitude has been under 0.6 g for so many samples."""

    spec, trigger, threshold = ENDING, Trigger(kind="free_fall", open_s=0.4), 0.5

    def __init__(self, samples):
        self.samples = samples

    def score(self, windows, people=None):
        return (np.linalg.norm(windows, axis=1)[:, -self.samples] < 0.6).astype(np.float32)


@pytest.mark.parametrize(("wait", "in_time", "lead_s"), [(1, 1, 0.28), (7, 1, 0.16), (8, 0, 0.14), (16, 0, None)])
def test_lead_counts_from_the_alarms_return_and_one_after_the_impact_is_a_miss(wait, in_time, lead_s):
    samples = np.tile([0, 0, 1.0], (1000, 1))
    samples[471:499, 2], samples[500:503, 2], samples[540, 2] = 0.2, 5, 6  # the first hard blow is at 5 s
    model, recording = Blows(wait), falldl.Recording.from_array(samples, 100, True)
    found = events.event_scores(model, [events.replay(model, recording)], 0.5)
    assert (found["lead"]["in_time"], found["lead"]["median_s"]) == (in_time, pytest.approx(lead_s))
    assert found["sensitivity"] == (lead_s is not None)


def test_the_recipe_takes_a_gyroscope_if_there_is_one_and_reports_its_lead(run, cli, pictures, tmp_path):
    manifest = json.loads((run.path / "run.json").read_text())
    assert manifest["format_version"] == 2 and manifest["window"]["sensors"] == ["acc", "gyro"]
    found = cli("test", run.path, "--mode", "stream", "--plot", tmp_path / "lead.png")
    assert found["lead"] == run.metrics["stream"]["lead"] and (tmp_path / "lead.png").exists()
    assert found["lead"]["in_time"] > 0.8 and found["specificity"] > 0.9 and 0.15 < found["lead"]["median_s"] < 0.7
    assert found["rule"]["threshold"] == 0.3 and found["rule"]["lead"]["median_s"] > 0
    assert cli("test", run.path, "--mode", "stream", "--rotate")["lead"] == pytest.approx(found["lead"])
    exported = cli("export", run.path, "--format", "tflite", "--max-drop", 0.2)
    assert exported["format_version"] == 2 and exported["passed"] is not False
    assert "wearer's filter" in cli(
        "personalize", __file__, "--model", run.path / "export/model.onnx", "--out", tmp_path / "p.onnx", code=2
    )


def test_without_a_gyroscope_auto_does_without_and_a_demand_is_refused(run, data, cli, tmp_path):
    falldl.prepare("plain", [replace(recording, gyro=None) for recording in small_recordings(subjects=3)])
    assert falldl.build_model("preimpact.yaml", {"data.dataset": "plain"}).spec.sensors == ("acc",)
    assert "needs a gyroscope, and plain has none" in cli("test", run.path, "--dataset", "plain", code=2)
    with pytest.raises(falldl.FalldlError, match="plain has none"):
        falldl.build_model("preimpact.yaml", {"data.dataset": "plain", "data.sensors": ["acc", "gyro"]})


@pytest.mark.parametrize(
    "changes",
    [
        {"data.sensors": ["acc", "gyro"], "data.channels": "smv"},
        {"data.before_s": 2, "data.after_s": 0.5, "data.augment.splice": 0.2},
        {"trigger.kind": "free_fall"},
        {"trigger.kind": "periodic", "model.threshold": "gmean"},
    ],
)
def test_other_windows_and_triggers_learn_and_stream(changes, tmp_path):
    run = falldl.fit(FAST, tmp_path, changes | {"trainer.max_epochs": 25})
    assert falldl.load_run(tmp_path).detector.spec == run.detector.spec
    assert falldl.evaluate(tmp_path, mode="stream")["auc"] > 0.95


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.sensors": ["acc", "gyro"], "data.augment.jolt": 0.1}, "jolt cannot apply to a gyroscope"),
        ({"data.after_s": 0, "trigger.kind": "free_fall", "data.min_turn_deg": 40}, "min_turn_deg cannot apply"),
        ({"data.after_s": 0.5, "data.augment.reverse": 0.1}, "whose sides differ"),
        ({"data.sensors": ["gyro"]}, "Acceleration drives the trigger"),
        ({"data.sensors": ["acc", "gyro"], "model": "forest"}, "takes acceleration alone"),
    ],
)
def test_a_key_that_cannot_apply_is_refused(changes, message, tmp_path):
    with pytest.raises(falldl.FalldlError, match=message):
        falldl.fit(FAST, tmp_path, changes)


def test_a_model_of_the_first_contract_is_stored_as_before(fitted):
    manifest = json.loads((fitted().path / "run.json").read_text())
    assert manifest["format_version"] == 1
    assert list(manifest["window"]) == ["half_width_s", "rate_hz", "channels", "resampler"]
