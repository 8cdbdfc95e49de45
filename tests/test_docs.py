"""Runs the commands and snippets of the README and docs, and every shipped recipe.

Simulated signals stand in for each dataset, and epochs, folds, trials and grids are cut short.
"""

import ast
import inspect
import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import falldl
from falldl.cli import build_parser, main
from falldl.common.recipes import override, shipped_recipes
from falldl.datasets.cache import cache_path, write_cache
from falldl.datasets.reader import Log
from falldl.datasets.registry import BUILT_IN, READERS
from falldl.models.registry import MODELS
from falldl.studies.scorecard import scorecard
from falldl.studies.study import study, transfer
from falldl.training.config import Augment, Config, Data, Training, load_config
from tests.datasets.layouts.text import sisfall_text
from tests.helpers import small_recordings, table, trial, write

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
WITHOUT_FALLS = ("hapt", "dsads", "motionsense", "selfback", "harlab", "examstress", "ichi14")
NEEDS_A_SERVER = ("--download", "--scheduler")  # both have tests of their own, on loopback


def stand_in(name):
    positions = list(READERS[name].published) or ["waist"]
    recordings = small_recordings(BUILT_IN.index(name), subjects=4, repeats=2 if name == "umafall" else 1)
    recordings = [r for r in recordings if name not in WITHOUT_FALLS or not r.activity.is_fall]
    write_cache(cache_path(name), [replace(r, position=p) for p in positions for r in recordings], {}, Log())


@pytest.fixture
def quick(data, tmp_path, monkeypatch):
    parse, plan = Config.parse, study.plan
    short = {"trainer.max_epochs": 1, "data.epoch_windows": 64, "data.folds": 2, "tune.trials": 2, "tune.folds": 2}
    monkeypatch.setattr(Config, "parse", lambda recipe, **how: parse(override(recipe, short), **how))
    short |= {"data.drawn_windows": 256}
    for module in (study, transfer):
        monkeypatch.setattr(module, "plan", lambda *given: one_of_each(plan(*given)))
    # Three datasets give every kind of pairing: its own folds, one on another, and the others pooled.
    monkeypatch.setattr(transfer, "at_hand", lambda names: names[:3])
    plan_fits = scorecard.plan_scorecard
    monkeypatch.setattr(scorecard, "plan_scorecard", lambda *given: first_of_each_model(*plan_fits(*given)))
    monkeypatch.chdir(tmp_path)


def first_of_each_model(scope, fits):
    return scope, list({fit.model: fit for fit in fits[::-1]}.values())[::-1]


def one_of_each(cells):
    """Keep a cell for each model and for each protocol, on the first dataset."""
    firsts = [{getattr(cell, key): cell for cell in cells[::-1]} for key in ("model", "protocol")]
    return list({id(cell): cell for first in firsts for cell in first.values()}.values())


@pytest.mark.parametrize("recipe", [name for name in shipped_recipes() if not name.startswith("study_")])
@pytest.mark.slow
def test_a_shipped_recipe_fits(recipe, quick):
    changes = {"data.validation": 0.25} | (
        {"data.dataset": "umafall"} if recipe in ("lab.yaml", "preimpact.yaml") else {}
    )
    for name in set(load_config(recipe, changes).data.dataset) - {"simulated"}:
        stand_in(name)
    assert falldl.fit(recipe, "run", changes).metrics["validation"]["auc"] is not None


def test_every_dataset_with_both_classes_has_a_recipe():
    assert {f"{name}_cnn.yaml" for name in BUILT_IN if name not in WITHOUT_FALLS} <= shipped_recipes().keys()


def users_files():
    for r in small_recordings(subjects=4, repeats=2):
        code = {"fall": "F01", "walk": "D01", "jog": "D03", "sit": "D07", "lie": "D12"}.get(
            r.activity.name.split("_")[0], "D15"
        )
        subject = r.subject.replace("S", "SA")
        number = len(list(Path("sisfall", subject).glob("*")))
        write(Path(f"sisfall/{subject}/{code}_{subject}_R{number:02d}.txt"), sisfall_text(np.repeat(r.samples, 2, 0)))
    shutil.make_archive("downloads/SisFall_dataset", "zip", "sisfall")
    files = ("recording.csv", "monday.csv", "tuesday.csv", "wednesday.csv", "p1/slip.csv", "p1/walk.csv", "p2/trip.csv")
    for seed, name in enumerate(files):
        samples = np.concatenate([trial("jog", seed), trial("fall_forward", seed)])
        write(Path(name), table(np.column_stack([np.arange(2000) / 100, samples]), header="time,ax,ay,az"))


def run_command(line, monkeypatch):
    words = shlex.split(line, comments=True)
    if words[:1] == ["python"] and words[1].endswith(".py"):
        assert (ROOT / words[1]).exists()
    elif words[:1] == ["make"] and len(words) == 2:
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    elif "falldl" in words[:1] and any(flag in words for flag in NEEDS_A_SERVER):
        assert all(word.startswith(("--data.", "--model")) for word in build_parser().parse_known_args(words[1:])[1])
    elif "falldl" in words[:1] and ("cortex-m4" not in words or shutil.which("qemu-system-arm")):
        with Path(words[-1] if "<" in words else "recording.csv").open() as piped:
            monkeypatch.setattr("sys.stdin", piped)
            lenient = ["--max-drop", "1"] * (words[1] == "export")  # one epoch leaves scores near the threshold
            assert main(words[1 : words.index("<") if "<" in words else None] + lenient) == 0, line


@pytest.mark.slow
def test_the_commands_and_snippets_run(quick, monkeypatch):
    for name in ("fallalld", "umafall", "tfall", "wedafall", "urfall", "hapt", "motionsense", "selfback"):
        stand_in(name)
    users_files()
    monkeypatch.setattr("falldl.cli.demo.run", lambda args: None)  # it has a test of its own, at full length
    monkeypatch.setattr(MODELS, "entries", dict(MODELS.entries))
    monkeypatch.setattr(READERS, "entries", dict(READERS.entries))
    for page in [page for page in PAGES if page.stem != "tutorial"]:  # which has a test of its own
        names = {}
        for language, code in BLOCK.findall(page.read_text()):
            if language == "sh":
                for line in code.replace("\\\n", " ").splitlines():
                    run_command(line, monkeypatch)
            elif language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language in ("yaml", "csv"):
                write(Path(re.match(r"# (\S+)", code)[1] if language == "yaml" else "manifest.csv"), code)


@pytest.mark.parametrize("script", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.name)
def test_a_benchmark_imports_only_what_falldl_has(script):
    for node in ast.parse(script.read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("falldl"):
            exec(ast.unparse(node), {})


def test_the_docs_are_complete_and_their_links_hold():
    text = {page: page.read_text() for page in PAGES}
    everything = "".join(text.values())
    assert all(f"--config {name}" in everything for name in shipped_recipes() if name.startswith("study_"))
    assert all(f"`{name}" in text[ROOT / "docs/python.md"] for name in falldl.__all__)
    assert all(f"`{name}`" in text[ROOT / "docs/models.md"] for name in MODELS.names())
    assert all(
        f"`{key}`" in text[ROOT / "docs/configs.md"] for part in (Data, Augment, Training) for key in part.model_fields
    )
    assert all(f"| {name} |" in text[ROOT / "data/README.md"] for name in BUILT_IN)
    for page, content in text.items():
        assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", content)), page


@pytest.mark.parametrize("name", [name for name in falldl.__all__ if name != "__version__"])
def test_a_public_name_is_in_the_reference_and_a_function_says_what_it_gives(name):
    public = getattr(falldl, name)
    assert f"::: falldl.{name}\n" in (ROOT / "docs/reference.md").read_text() and public.__doc__
    if inspect.isfunction(public):
        gives = inspect.signature(public).return_annotation is not None
        assert "Examples:" in public.__doc__ and ("Returns:" in public.__doc__) == gives
