"""The manual's notebooks run, as a new user has them: in an empty folder. `make notebooks` stores what they show."""

import os
import tempfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parents[1].glob("docs/notebooks/*.ipynb"))


def executed(path, folder):
    notebook, environment = nbformat.read(path, 4), os.environ | {"FALLDL_DATA": "data", "OMP_NUM_THREADS": "1"}
    client = NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": str(folder)}})
    return client.execute(env=environment)


def results_in(notebook):
    return [[output for output in cell.get("outputs", []) if output.get("name") != "stderr"] for cell in notebook.cells]


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_what_is_stored(path, tmp_path):
    def kinds(notebook):
        return [{kind for output in cell for kind in output.get("data", ["text"])} for cell in results_in(notebook)]

    assert kinds(executed(path, tmp_path)) == kinds(nbformat.read(path, 4))


if __name__ == "__main__":
    for path in NOTEBOOKS:
        with tempfile.TemporaryDirectory() as folder:
            notebook = executed(path, folder)
        for cell, outputs in zip(notebook.cells, results_in(notebook)):
            cell.update({"outputs": outputs} if outputs or "outputs" in cell else {})  # without the progress
        nbformat.write(notebook, path)
