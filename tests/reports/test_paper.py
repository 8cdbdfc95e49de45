import re
from dataclasses import replace

import numpy as np
import pytest

import falldl
from falldl.metrics import calibration_bins
from falldl.reports.paper import to_latex
from falldl.runtime.explaining import effects
from tests.helpers import FAST, read_csv, small_recordings


def test_a_report_opens_with_its_finding_and_has_each_figure_and_table_for_a_paper(data, tmp_path, pictures):
    ages = {"S01": 25, "S02": 31, "S03": 80, "S04": 44, "S05": 77, "S06": 52}
    people = [replace(r, age=ages[r.subject], sex=("female", "male")[ages[r.subject] % 2]) for r in small_recordings()]
    falldl.prepare("tiny", [r for r in people if r.age < 60 or not r.activity.is_fall])
    run = falldl.fit(FAST, tmp_path / "run", {"trainer.max_epochs": 2})
    page, found, paper = (run.path / "report.html").read_text("utf-8"), run.metrics["test"], run.path / "paper"
    assert f"caught {found['tp']} of {found['tp'] + found['fn']} falls" in page.partition("</p>")[0]
    assert "geometric mean" in page and "no older person" in run.metrics["caveats"][-1]
    assert sum(row["falls"] for row in run.metrics["groups"] if row["by"] == "sex") == found["falls"]
    assert run.metrics["groups"] == falldl.evaluate(run)["groups"]
    counts = [len(list(paper.glob(f"*.{suffix}"))) for suffix in ("svg", "pdf", "tex")]
    assert counts == [page.count("<img"), page.count("<img"), page.count("<table")] and counts[0] >= 3
    assert all('width="252pt"' in path.read_text("utf-8")[:600] for path in paper.glob("*.svg"))
    assert read_csv(paper / "scores_on_the_test_windows.csv")[2]["value"] == str(found["gmean"])
    falldl.fit(FAST, run.path, {"model": "oc_knn"}, overwrite=True)
    assert not list(paper.glob("loss*")) and not list(paper.glob("calibration*"))


def test_any_figure_or_table_is_saved_from_python(fitted, tmp_path, pictures):
    wide = falldl.load_dataset("tiny")[0].plot()
    svg, pdf = falldl.save_for_paper(wide, tmp_path / "fig.1")
    assert re.search(rb"MediaBox \[ 0 0 252 ", pdf.read_bytes()) and svg.name == "fig.1.svg" and wide.get_figwidth() > 9
    csv, _ = falldl.save_for_paper(fitted().predictions, tmp_path / "table.tex")
    assert len(read_csv(csv)) == len(fitted().predictions)
    assert fitted().plot_calibration().axes[1].patches


def test_a_users_text_stays_text_in_latex():
    lines = to_latex([{"name": r"[a] \input{x} 5% & b_c", "gmean": 0.5}]).splitlines()
    assert lines[0].endswith("{lr}") and lines[2] == r"name & G \\"
    assert lines[4] == r"{[}a] \textbackslash{}input\{x\} 5\% \& b\_c & 0.5000 \\"


def test_scores_that_are_probabilities_lie_on_the_diagonal():
    score = np.random.default_rng(0).random(5000)
    bins = calibration_bins(np.random.default_rng(1).random(5000) < score, score)
    assert len(bins) == 10 and all(abs(row["share_of_falls"] - row["mean_score"]) < 0.06 for row in bins)


def test_the_stretch_that_drove_a_score_is_found():
    class Spikes:
        def score(self, windows, people):
            return 2 + windows[:, 0, :40].max(1) - windows[:, 1, 100:].max(1)

    window = np.zeros((3, 150), np.float32)
    window[0, 25], window[1, 125], window[2, 75] = 3, 1, 9
    assert effects(Spikes(), window, "") == pytest.approx(3 * np.eye(15)[2] - np.eye(15)[12])
