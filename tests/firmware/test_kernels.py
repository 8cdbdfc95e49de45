import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import falldl
from falldl.cli.bench import CORES
from falldl.firmware.host import parity
from falldl.firmware.sources import generate, simulated_windows
from falldl.firmware.targets import TARGETS
from tests.firmware.helpers import (
    BUILTIN,
    SANITIZERS,
    THOROUGH,
    cases,
    host_scores,
    needs_cc,
    score_on_board,
    shapes,
    thorough,
    untrained,
)

pytestmark = needs_cc
WITHOUT_FPU = ("cortex-m0", "rv32imc")
WITH_ASSEMBLY = ("cortex-m0", "cortex-m4", "cortex-m55")
GUARDS = "-fstack-protector-all -finstrument-functions"
# Instructions per MAC, for a built-in model and for the 4-block CNN.
BUDGETS = {"cortex-m4": (1.15, 1.0), "cortex-m55": (0.5, 0.43), "cortex-m0": (9, 6)}
BUDGETS |= {"cortex-m33": BUDGETS["cortex-m4"], "rv32imc": BUDGETS["cortex-m0"]}


def assert_every_core_scores_alike(model, targets):
    """The host's plain C follows ONNX Runtime, and each core gives the host's bits."""
    sources, windows = generate(model), simulated_windows(model.spec, subjects=1)
    expected, plain = model.score(windows), {}
    for fixed_point in {sources.has_fixed_point and target in WITHOUT_FPU for target in targets}:
        plain[fixed_point] = host_scores(sources, windows, fixed_point, SANITIZERS if THOROUGH else ["-O0"])
        gaps = np.abs(plain[fixed_point] - expected)  # a rounding that goes the other way moves a score a little
        assert np.median(gaps) < 1e-6 and gaps.max() <= 0.05 * np.ptp(expected) + 1e-6
    for target in targets:
        found, _ = score_on_board(target, sources, windows[::4])
        assert found.tolist() == plain[sources.has_fixed_point and target in WITHOUT_FPU][::4].tolist(), target


@settings(max_examples=15 if THOROUGH else 3, phases=[Phase.generate])
@given(shapes, st.sampled_from(WITH_ASSEMBLY))
def test_random_shapes_score_like_onnx_runtime(shape, target):
    assert_every_core_scores_alike(untrained(**shape), TARGETS if THOROUGH else [target])


def test_layers_too_deep_to_mix_and_too_wide_for_an_offset():
    model = untrained("cnn2", 0.5, 20, width=256, kernel=11)
    assert "ror #8" in generate(model).files["falldl.c"]
    assert_every_core_scores_alike(model, TARGETS if THOROUGH else ["cortex-m4"])


@pytest.mark.parametrize("name", cases(["4-block CNN"], ["builtin", "builtin-wrist"]))
@pytest.mark.parametrize("target", cases(WITH_ASSEMBLY, ["cortex-m33", "rv32imc"]))
def test_kernels_keep_their_budget_and_their_bits_where_unaligned_access_traps(name, target):
    is_cnn = name == "4-block CNN"
    model = untrained("cnn4", 1, 200) if is_cnn else falldl.load_model(name)
    sources, windows = generate(model), simulated_windows(model.spec, subjects=1)[::6]
    scores, instructions = score_on_board(target, sources, windows)
    assert 0.1 < instructions / model.metadata.macs <= BUDGETS[target][is_cnn]
    assert scores == pytest.approx(model.score(windows), abs=0.02)
    if THOROUGH:
        plain_scores, plain_instructions = score_on_board(target, sources, windows, ["-DFALLDL_PORTABLE"])
        assert scores.tolist() == plain_scores.tolist() and instructions <= plain_instructions


@pytest.mark.parametrize("target", cases(["cortex-m4"], ["cortex-m0", "cortex-m55", "rv32imc"]))
@pytest.mark.parametrize("flags", cases(["-O0 -fno-omit-frame-pointer"], ["-Os", "-O3 -flto", "-Ofast -std=gnu11"]))
def test_kernels_hold_under_any_optimisation(target, flags):
    windows = simulated_windows(BUILTIN.spec, subjects=1)[::3]
    scores, _ = score_on_board(target, generate(BUILTIN, sensor_hz=104), windows, flags.split())
    assert scores == pytest.approx(BUILTIN.score(windows), abs=0.02)


@pytest.mark.parametrize("target", cases(["cortex-m4"], ["cortex-m0", "cortex-m33", "cortex-m55", "rv32imc"]))
@pytest.mark.parametrize("flags", cases([GUARDS], [f"-O0 {GUARDS}", "-fprofile-arcs"]))
def test_no_flag_puts_code_into_a_kernel(target, flags):
    windows = simulated_windows(BUILTIN.spec, subjects=1)[::6]
    scores, _ = score_on_board(target, generate(BUILTIN), windows, model_flags=flags.split())
    assert scores == pytest.approx(BUILTIN.score(windows), abs=0.02)


@thorough
@pytest.mark.parametrize("target", WITH_ASSEMBLY)
@pytest.mark.parametrize("flags", ["-O0", "-Ofast", GUARDS])
def test_clang_builds_the_assembly_too(target, flags):
    windows = simulated_windows(BUILTIN.spec, subjects=1)[::3]
    scores, _ = score_on_board(target, generate(BUILTIN, sensor_hz=104), windows, clang=True, model_flags=flags.split())
    assert scores == pytest.approx(BUILTIN.score(windows), abs=0.02)


def test_samples_too_large_for_fixed_point_take_the_float_path():
    sources, windows = generate(BUILTIN), simulated_windows(BUILTIN.spec, subjects=1)
    windows[:, :, 60:64] *= 40
    hostile = np.stack([np.full(BUILTIN.spec.shape, value) for value in (np.nan, np.inf, -3e38, 15.99, -15.99, 0)])
    scores = host_scores(sources, np.concatenate([windows, hostile]), True, SANITIZERS)
    assert sources.has_fixed_point and scores[: len(windows)] == pytest.approx(BUILTIN.score(windows), abs=0.02)
    assert scores[-3:] == pytest.approx(BUILTIN.score(hostile[-3:]), abs=0.02)


def test_bench_names_every_core():
    assert list(CORES) == list(TARGETS)


def test_decisions_on_real_windows(real):
    real("umafall")
    windows = falldl.cut_windows(falldl.load_dataset("umafall"), BUILTIN.spec).x
    found = parity(generate(BUILTIN), BUILTIN, windows)
    assert found["passed"] and max(found["max_score_difference"], found["fixed_point"]["max_score_difference"]) < 0.1
