"""The public functions, as a researcher calls them in a notebook."""

import json
import pickle
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nbclient import NotebookClient
from scipy import stats

import falldl
from falldl.common.results import Table
from falldl.metrics.paired import paired_differences
from tests.helpers import FAST, small_recordings, table, trial, write


def test_a_run_is_opened_with_its_tables(fitted):
    run = falldl.load_run(fitted().path)
    predictions, history = pd.DataFrame(run.predictions), pd.DataFrame(run.history)
    assert isinstance(run, falldl.Run) and history.epoch.tolist() == list(range(1, 9))
    assert predictions.score.tolist() == run.detector.score(run.fold().test.x).tolist()
    assert (predictions.is_fall & predictions.alarm).sum() == run.metrics["test"]["tp"]
    assert repr(run).startswith("cnn4 on tiny") and len(repr(run)) < 500
    assert isinstance(run.plot(), Figure) and len(run.plot_history().axes[0].lines[0].get_xdata()) == 8


def test_names_come_back_as_they_were_typed(data, tmp_path):
    names = {"S01": "007", "S02": "-1", "S03": "=A1", "S04": "1e3", "S05": "<b>", "S06": "é"}
    falldl.prepare("tiny", [replace(r, subject=names[r.subject]) for r in small_recordings(repeats=1)])
    result = falldl.study(FAST, tmp_path / "study", {"model": "tree", "data.split": "loso"})
    assert {person.partition("/")[2] for person in result.predictions.column("person")} == set(names.values())
    for seed in range(4):
        run = falldl.fit(FAST, tmp_path / str(seed), {"model": "tree", "seed_everything": seed})
        assert run.predictions.column("subject") == run.fold().test.info.subject.tolist() and run.history == []
    assert "<b>" not in Table([{"<b>": "<b>"}])._repr_html_()


def test_an_evaluation_has_its_predictions_and_is_still_what_the_command_prints(fitted, cli):
    run = fitted()
    windows, stream = falldl.evaluate(run), falldl.evaluate(run, mode="stream", budget=1e6)
    assert windows == cli("test", run.path) == pickle.loads(pickle.dumps(windows)) and run.detector.threshold == 0.5
    assert windows.predictions == run.predictions and windows.gmean == windows["gmean"]
    rows = pd.DataFrame(stream.predictions)
    assert set(rows.trial) == set(run.predictions.column("trial")) and rows.delay_s.median() == stream.delay_median_s
    assert rows.groupby("is_fall").alarm.sum().tolist() == [stream.fp, stream.tp]
    assert stream.plot().axes[0].get_xlabel() == "false alarms per hour" and "gmean" in repr(windows)


def test_a_sweeps_winner_is_a_config(tmp_path):
    sweep = falldl.tune(FAST, tmp_path / "sweep", {"model": "svm", "tune.folds": 2}, trials=3)
    assert falldl.fit(sweep.best, tmp_path / "run").metrics["test"] == sweep["test"]["tuned"]
    assert pd.DataFrame(sweep.trials).number.tolist() == [0, 1, 2] and json.loads(json.dumps(sweep))["trials"] == 3
    assert "test G, tuned" in repr(sweep) and sweep.plot().axes[0].get_xlabel() == "trial"


def test_a_transfers_predictions_name_their_trials(tmp_path):
    result = falldl.transfer(FAST, str(tmp_path), {"model": "tree", "data.folds": 2}, datasets=["tiny", "other"])
    rows = pd.DataFrame(result.predictions).query("train == 'tiny' and dataset == 'other'")
    trials = falldl.cut_windows(falldl.load_dataset("other"), falldl.WindowSpec(1, 25)).info.trial
    (cell,) = pd.DataFrame(result.summary).query("train == 'tiny' and test == 'other'").itertuples()
    assert rows.trial.tolist() == trials.tolist() and (rows.is_fall & rows.alarm).sum() == cell.tp
    assert result.plot().axes[0].images[0].get_array().shape == (2, 2) and len(repr(result).splitlines()) == 6


def test_detect_and_bench_give_what_the_commands_print(cli, tmp_path):
    path = write(tmp_path / "in/day.csv", table(np.concatenate([trial("walk"), trial("fall_forward")])))
    found = falldl.detect(str(path), rate=100)
    assert found == cli("detect", path, "--rate", 100) and len(pd.DataFrame(found.alarms)) == 1
    assert found.plot().axes[0].lines[0].get_xdata()[0] == found.alarms[0]["time_s"]
    model = falldl.load_model()
    assert not falldl.detect(path, model, rate=100, threshold=1).alarms and model.threshold < 1
    assert falldl.detect(path.parent, out=tmp_path / "out", rate=100).alarms.column("file") == [str(path)]
    with pytest.raises(falldl.FalldlError, match="Did you mean rate"):
        falldl.detect(path, rates=100)
    assert falldl.bench("builtin", runs=5).keys() == cli("bench", "builtin", "--runs", 5).keys()


def test_compare_pairs_runs_on_the_same_people_and_refuses_others(tmp_path, cli):
    forest = {"model": "forest", "model.trees": 10, "data.test_dataset": "other"}
    good = falldl.fit(FAST, tmp_path / "good", forest)
    deaf = falldl.fit(FAST, tmp_path / "deaf", forest | {"model.threshold": 2})
    result = falldl.compare(deaf, good.path, good)
    assert [pair["better"] for pair in result.pairs] == [str(good.path), str(good.path), None]
    assert result.pairs[0]["difference"] == pytest.approx(-good.metrics["test"]["gmean"]) and result.people == 5
    assert result == cli("compare", deaf.path, good.path, good.path) and len(result.plot().axes[0].get_yticks()) == 2
    elsewhere = falldl.fit(FAST, tmp_path / "elsewhere", {"model": "tree"})
    assert "different test sets: of their 45 and 18 trials, 0" in cli("compare", good.path, elsewhere.path, code=2)
    assert "two or more" in cli("compare", good.path, code=2)


@pytest.mark.parametrize(("people", "apart"), [(4, 0.0), (8, 1.0), (20, 1.0)])
def test_two_equal_models_are_told_apart_at_most_one_time_in_twenty(people, apart):
    """Each model has its own good and bad people, so a person's trials are far from independent."""
    rng, person = np.random.default_rng(0), np.repeat(np.arange(people), 60)
    is_fall, wrong_verdicts = np.tile(np.arange(60) < 20, people), 0
    for _ in range(1000):
        skill = 1 / (1 + np.exp(-rng.normal(2.5, apart, (2, people))))
        first, second = (rng.random((2, len(person))) < skill[:, person]) == is_fall
        low, high = paired_differences(is_fall, first, second, person)["gmean"][1]
        wrong_verdicts += not low <= 0 <= high
    assert wrong_verdicts <= stats.binom.ppf(0.975, 1000, 0.05)


@pytest.mark.slow
def test_a_notebook_shows_progress_tables_and_plots(tmp_path):
    cells = [
        f"import falldl\nrun = falldl.fit({FAST}, 'run')",
        "run.predictions",
        "falldl.load_dataset('tiny')[0].plot()",
        f"falldl.study({FAST}, 'study', {{'study.grid.seed_everything': [0, 1]}}, jobs=2)",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    fit, rows, plot, study = ([out.data for out in cell.outputs if "data" in out] for cell in notebook.cells)
    assert '<progress value="8" max="8">' in fit[0]["text/html"] and "<table>" in rows[0]["text/html"]
    assert "image/png" in plot[0] and "2/2" in study[0]["text/plain"] and "FAILED" not in study[-1]["text/plain"]
