"""Datasets whose recording gives the label away."""

from dataclasses import replace

import numpy as np
import pytest

import falldl
from falldl.datasets.cues import separation
from falldl.signals.resample import resample
from falldl.signals.windows import smv
from falldl.training.config import load_config
from falldl.training.splitting.folds import Folds
from tests.helpers import FAST, read_csv, small_recordings, write

FLAWS = {
    "padding": lambda r: replace(r, samples=r.samples[: smv(r.samples).argmax() + 50]),
    "rate": lambda r: replace(r, samples=resample(r.samples, 100, 40), rate_hz=40),
    "clipping": lambda r: replace(r, samples=(r.samples * 1.3).clip(-2, 2)),
}


def prepare(flaw):
    falldl.prepare("tiny", [FLAWS[flaw](r) if flaw and r.activity.is_fall else r for r in small_recordings()])


@pytest.mark.parametrize("flaw", [*FLAWS, None])
def test_the_audit_names_the_cue(flaw, data, cli):
    prepare(flaw)
    assert cli("datasets", "tiny")["positions"]["waist"]["label_cues"] == ([flaw] if flaw else [])


def test_padding_is_evened_out_in_training_or_else_noted(data):
    prepare("padding")
    even, uneven = (Folds(load_config(FAST, {"data.even_padding": on})) for on in (True, False))

    def repeats_tell(windows):
        return separation(windows.is_fall, (windows.x == windows.x[:, :, -1:]).all(1).sum(1))

    assert repeats_tell(even[0].train) < 0.25 and repeats_tell(uneven[0].train) > 0.8
    assert np.array_equal(even[0].test.x, uneven[0].test.x)
    assert not even.caveats and "100 % of the falls" in uneven.caveats[0] and "are padded" in uneven.caveats[0]
    assert "are padded" in falldl.evaluate("builtin", "tiny")["caveats"][0]


def test_a_telling_rate_is_not_the_default_nor_searched_and_is_noted_if_asked_for(data, cli, tmp_path):
    prepare("rate")
    default, asked = (Folds(load_config(FAST, {"data.rate_hz": rate})) for rate in (None, 50))
    assert (default.spec.rate_hz, default.caveats) == (40, []) and "recorded below 50 Hz" in asked.caveats[0]
    recipe = write(tmp_path / "a.yaml", "data: {dataset: tiny}\nmodel: {name: nearest}\ntune: {folds: 2, prune: false}")
    cli("tune", "--config", recipe, "--trials", 8, "--out", tmp_path / "sweep")
    assert {float(row["data.rate_hz"]) for row in read_csv(tmp_path / "sweep/trials.csv")} <= {20, 25, 40}
    assert "[20.0, 25.0, 40.0]" in (tmp_path / "sweep/report.html").read_text()  # the space, whichever were drawn


def test_clipping_is_noted(data):
    prepare("clipping")
    assert "reach the sensor's range" in Folds(load_config(FAST)).caveats[0]


@pytest.mark.parametrize(("name", "cues"), [("wedafall", ["padding", "rate", "clipping"]), ("urfall", ["padding"])])
def test_the_real_cues(name, cues, real, cli):
    real(name)
    (audit,) = cli("datasets", name)["positions"].values()
    assert set(cues) <= set(audit["label_cues"])


def test_where_every_window_is_padded_the_note_says_how_the_classes_differ(data):
    prepare("padding")
    (note,) = Folds(load_config(FAST, {"data.even_padding": False, "data.half_width_s": 12})).caveats
    assert "more than usual at the end" in note and "100 % of the ADLs" not in note
