"""A program written against a release must keep working. Never rewrite a folder in fixtures/."""

import runpy
from pathlib import Path

import pytest

from falldl.models.registry import MODELS
from tests.firmware.helpers import needs_cc

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("release_*"))  # each one's program runs the earlier ones


@needs_cc
@pytest.mark.slow
def test_every_name_flag_key_and_c_symbol_is_still_there(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(MODELS, "entries", dict(MODELS.entries))
    today = runpy.run_path(str(RELEASES[-1] / "program.py"))["surface"]()
    assert {line for one in RELEASES for line in (one / "surface.txt").read_text().splitlines()} - today == set()
