"""The C files of one model."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from falldl.common.errors import FalldlError
from falldl.common.version import __version__
from falldl.datasets.simulator import simulate
from falldl.datasets.windows import cut_windows
from falldl.firmware.compiler import compile_graph
from falldl.firmware.program import array_definition, real
from falldl.runtime.model import ExportedModel
from falldl.runtime.personal import LEAST_DOUBT, SHRINK, split_filter
from falldl.signals.grid import MAX_SAMPLE_G

HERE = Path(__file__).parent
KERNELS = "falldl_kernels.h"
SELFTEST_TOLERANCE = 0.25  # relative: one rounding step of an activation moves a tiny score by several percent


@dataclass(frozen=True)
class Sources:
    prefix: str
    files: dict[str, str]
    arena_bytes: int

    def write(self, folder: Path) -> None:
        for name, text in self.files.items():
            (folder / name).write_text(text)


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(HERE / "templates"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["real"] = real
    return environment.get_template(template).render(version=__version__, **values)


def generate(model: ExportedModel, prefix: str = "falldl") -> Sources:
    """Compile a model. No text of the model's file reaches the C, only numbers."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix) or prefix.lower() in (
        "math",
        "string",
        "stdint",
        "stdbool",
        "stddef",
        "falldl_kernels",
    ):
        raise FalldlError(
            f"{prefix[:50]!r} cannot start a C name or its header. Use letters, digits and '_', as in --prefix waist."
        )
    (graph, wearer), spec = split_filter(model), model.spec
    program = compile_graph(graph.graph, spec)
    arena_bytes, definitions = program.plan_arena(), program.definitions
    if wearer:
        members = wearer.bins > 0
        edges = np.append(members.argmax(0), members.argmax(0)[-1] + members[:, -1].sum()).astype(np.int32)
        definitions += [array_definition("wearer_edges", edges), array_definition("wearer_table", wearer.table)]
    names = {"p": prefix, "P": prefix.upper(), "spec": spec}
    constants = {
        "trigger": model.trigger,
        "guard": model.trigger.guard(spec),
        "refractory": model.trigger.refractory(spec),
        "memory": min(max(1, round(spec.rate_hz)), spec.shape[1]),
        "max_sample_g": MAX_SAMPLE_G,
        "least_doubt": LEAST_DOUBT,
        "shrink": SHRINK,
    }
    windows = check_windows(model)
    vectors = [array_definition("windows", windows), array_definition("expected", model.score(windows))]
    files = {
        f"{prefix}.h": render(
            "model.h.j2",
            **names,
            summary=str(spec).replace("±", "+-"),
            threshold=model.threshold,
            arena_bytes=arena_bytes,
        ),
        f"{prefix}.c": render(
            "model.c.j2", **names, **constants, definitions=definitions, body=program.body(), wearer=wearer
        ),
        f"{prefix}_selftest.c": render(
            "selftest.c.j2", **names, definitions=vectors, count=len(windows), tolerance=SELFTEST_TOLERANCE
        ),
        KERNELS: (HERE / "kernels" / KERNELS).read_text(),
    }
    return Sources(prefix, files, arena_bytes)


def check_windows(model: ExportedModel) -> np.ndarray:
    """Pick the simulated windows that score lowest, highest and nearest to the threshold."""
    windows = cut_windows(simulate(subjects=2, repeats=2), model.spec).x
    scores = model.score(windows)
    return windows[[scores.argmin(), np.abs(scores - model.threshold).argmin(), scores.argmax()]]
