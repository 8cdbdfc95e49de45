"""The files of a web export."""

import hashlib
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from falldl.common.console import warn
from falldl.common.version import __version__
from falldl.datasets.recording import POSITIONS
from falldl.export.web.wasm import WASM, custom_section, score_in_node, to_wasm
from falldl.firmware.host import MIN_AGREEMENT, agreement
from falldl.runtime.aftermath import WATCH_S
from falldl.runtime.model import BUILTINS, ExportedModel

SITE, PAGE = Path(__file__).with_name("site"), "index.html"


def to_web(model: ExportedModel, windows: np.ndarray) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Give the files, and how their WebAssembly compares with ONNX Runtime."""
    site = {path.relative_to(SITE).as_posix(): path.read_bytes() for path in sorted(SITE.rglob("*.*"))}
    site |= {PAGE: page(model, site).encode(), WASM: to_wasm(model) + custom_section("falldl", description(model))}
    files = {f"web/{name}": content for name, content in site.items()}
    if not shutil.which("node"):
        warn("there is no Node.js here, so the WebAssembly was not compared with ONNX Runtime")
        return files, {"passed": None}
    scores = score_in_node(site[WASM], windows)
    return files, {"windows": len(windows)} | agreement(scores, model, windows, MIN_AGREEMENT)


def description(model: ExportedModel) -> str:
    origin = model.provenance
    name = model.name if model.name in BUILTINS else Path(model.name).name
    worn = f", at the {', '.join(origin.trained_positions)}" * bool(origin.trained_positions)
    return (
        f"Model {name} ({origin.model}, {hashlib.sha256(model.content).hexdigest()[:8]}), "
        f"threshold {model.threshold:.4g}. It sees {model.spec}{worn}."
    )


def page(model: ExportedModel, site: dict[str, bytes]) -> str:
    """A script's address holds its hash, so that a browser's copy of an earlier one is never used."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    hashes = {f"./{name}": hashlib.sha256(site[name]).hexdigest()[:8] for name in site if name.endswith(".js")}
    after_s, is_early = model.spec.after / model.spec.rate_hz, model.trigger.is_preimpact(model.spec)
    return environment.from_string((SITE / PAGE).read_text("utf-8")).render(
        scripts={name: f"{name}?{hashed}" for name, hashed in hashes.items()},
        description=description(model),
        delay="as a fall begins" if is_early else f"{after_s:.2g} s after the impact",
        watch_s=WATCH_S,
        positions=POSITIONS,
        version=__version__,
    )
