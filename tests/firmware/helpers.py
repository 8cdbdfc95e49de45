"""`.ci/check-cores` sets FALLDL_EVERY_CORE, under which these tests take every core and far more cases."""

import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import strategies as st

import falldl
from falldl.firmware.host import STRICT, HostProgram, call
from falldl.firmware.program import array_definition
from falldl.firmware.sources import simulated_windows
from falldl.firmware.targets import TARGETS
from falldl.graphs.quantising import quantise
from falldl.graphs.tracing import to_onnx
from falldl.models.registry import build
from falldl.runtime.model import ExportedModel
from falldl.runtime.provenance import Provenance

THOROUGH = bool(os.environ.get("FALLDL_EVERY_CORE"))
SANITIZERS = ("-O1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
BUILTIN = falldl.load_model("builtin")
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
thorough = pytest.mark.skipif(not THOROUGH, reason="run by .ci/check-cores")

SCORING = """
#include <string.h>
#include "board.h"
#include "falldl.h"
%s
static falldl_workspace workspace;
/* What hardening, tracing and coverage flags call. */
uintptr_t __stack_chk_guard = 0x5AFE;
void __stack_chk_fail(void) { board_report("score", 0xFFFFFFFF); __builtin_trap(); }
void __cyg_profile_func_enter(void *function, void *caller) { (void)function, (void)caller; }
void __cyg_profile_func_exit(void *function, void *caller) { (void)function, (void)caller; }
void __gcov_init(void) {}
void __gcov_exit(void) {}
void __gcov_merge_add(void) {}
int main(void)
{
    board_trap_unaligned();
    for (size_t at = 0; at < sizeof windows / sizeof *windows; at += FALLDL_CHANNELS * FALLDL_SAMPLES) {
        uint32_t bits;
        board_start_counting();
        const float score = falldl_score(&workspace, windows + at);
        board_report("instructions", board_instructions());
        memcpy(&bits, &score, sizeof bits);
        board_report("score", bits);
    }
    return 0;
}
"""

common = {
    "half_width_s": st.sampled_from([0.1, 0.5, 1.0, 1.5, 2.0, 2.5]),
    "rate_hz": st.sampled_from([20, 25, 50, 100]),
    "width": st.integers(1, 24),
    "kernel": st.integers(1, 8),
}
any_channels = common | {"channels": st.sampled_from(["xyz", "smv"])}
shapes = st.one_of(
    st.fixed_dictionaries(any_channels | {"name": st.just("cnn4"), "pool_stride": st.integers(1, 5)}),
    st.fixed_dictionaries(any_channels | {"name": st.just("cnn2"), "pool": st.integers(1, 16)}),
    st.fixed_dictionaries(common | {"name": st.just("portable")}),
)


def host_scores(sources, windows, fixed_point, flags=()):
    with HostProgram(sources, [f"-DFALLDL_FIXED_POINT={int(fixed_point)}", *flags]) as program:
        return program.score(windows)


def cases(quick, more):
    return [*quick, *more] if THOROUGH else list(quick)


def require(target):
    """Skip where a core's tools are missing, except in the run that is meant to cover every core."""
    if TARGETS[target].tools.missing and not THOROUGH:
        pytest.skip(f"needs {TARGETS[target].tools.packages}")


@cache
def untrained(name, half_width_s, rate_hz, channels="xyz", resampler="lowpass", window=(), trigger=None, **settings):
    """A network with random weights, in int8. Its threshold is its median score."""
    torch.manual_seed(0)
    spec = falldl.WindowSpec(half_width_s, rate_hz, channels, resampler, **dict(window))
    detector, windows = build({"name": name, **settings}, spec), simulated_windows(spec, subjects=1)
    detector.trigger = trigger or detector.trigger
    for module in detector.modules():
        module.momentum = 1.0  # so that one pass shows the batch norms the signal's scale
    detector.train()(torch.from_numpy(windows))
    detector.threshold = float(np.median(detector.eval().score(windows))) + 1e-4
    return ExportedModel(quantise(to_onnx(detector, Provenance()), windows).SerializeToString())


def build_with_clang(target, folder, flags):
    libc = Path(call(["arm-none-eabi-gcc", "-print-file-name=libc.a"], folder).stdout.decode().strip()).parent
    arm = ("--target=arm-none-eabi", "-fshort-enums", "-isystem", str(libc / "../include"), *target.flags.split())
    call(["clang", *arm, *STRICT, *flags, "-c", "falldl.c"], folder)


def on_board(target, sources, main, flags=(), clang=False, model_flags=()):
    require(target)
    with tempfile.TemporaryDirectory() as name:
        sources.write(folder := Path(name))
        (folder / "main.c").write_text(main)
        if clang:
            build_with_clang(TARGETS[target], folder, [*flags, *model_flags])
        else:
            TARGETS[target].compile(folder, "falldl.c", [*STRICT, *flags, *model_flags])
        return TARGETS[target].run(folder, ["main.c", "falldl.o"], [*STRICT, *flags])


def score_on_board(target, sources, windows, flags=(), clang=False, model_flags=()):
    """Give scores and the most instructions, from a core that traps unaligned access."""
    aligned = () if target == "rv32imc" else ("-mno-unaligned-access",)
    main = SCORING % array_definition("windows", windows)
    found = on_board(target, sources, main, [*aligned, *flags], clang, model_flags)
    return np.array(found["score"], np.uint32).view(np.float32), max(found["instructions"])
