"""The files of a web export."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from falldl.common.console import warn
from falldl.common.version import __version__
from falldl.datasets.recording import POSITIONS
from falldl.export.web.wasm import WASM, score_in_node, to_wasm
from falldl.firmware.host import MIN_AGREEMENT, agreement
from falldl.runtime.aftermath import WATCH_S
from falldl.runtime.model import ExportedModel

SITE, PAGE = Path(__file__).with_name("site"), "index.html"


def to_web(model: ExportedModel, windows: np.ndarray) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Give the files, and how their WebAssembly compares with ONNX Runtime."""
    site = {path.relative_to(SITE).as_posix(): path.read_bytes() for path in sorted(SITE.rglob("*.*"))}
    site |= {PAGE: page(model).encode(), WASM: to_wasm(model)}
    files = {f"web/{name}": content for name, content in site.items()}
    if not shutil.which("node"):
        warn("there is no Node.js here, so the WebAssembly was not compared with ONNX Runtime")
        return files, {"passed": None}
    scores = score_in_node(site[WASM], windows)
    return files, {"windows": len(windows)} | agreement(scores, model, windows, MIN_AGREEMENT)


def page(model: ExportedModel) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    facts = {"spec": model.spec, "worn_at": model.provenance.trained_positions, "watch_s": WATCH_S}
    return environment.from_string((SITE / PAGE).read_text("utf-8")).render(
        **facts, positions=POSITIONS, version=__version__
    )
