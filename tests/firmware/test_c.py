import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

import falldl
from falldl.export.candidates import candidate_rate
from falldl.firmware.cost import Cost
from falldl.firmware.host import STRICT, HostProgram
from falldl.firmware.sources import generate
from falldl.firmware.targets import TARGETS
from falldl.runtime.model import BUILTIN as BUILTIN_FILE
from tests.export.helpers import NETWORKS
from tests.firmware.helpers import BUILTIN, SANITIZERS, THOROUGH, cases, needs_cc, require, thorough, untrained
from tests.helpers import small_recordings, table, trial, write

BUILTIN_FLOAT = BUILTIN_FILE.with_name("builtin.float.onnx")
pytestmark = needs_cc
EXAMPLE = Path(__file__).parents[2] / "export/firmware"


@pytest.fixture
def day(data):
    """A dataset with four knocks in six minutes."""
    knocks = np.tile([0, 0, 1.0], (9000, 1))
    knocks[1000::2000] *= 3
    falldl.prepare("day", [falldl.Recording.from_array(knocks, 25, False, subject="a")])


def needs(tool):
    return pytest.mark.skipif(not THOROUGH and not shutil.which(tool), reason=f"needs {tool}")


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("name", cases(["autoencoder", "raw"], ["cnn4", "cnn2", "portable", "twelve", "posture"]))
def test_trained_models_score_like_python_under_sanitizers(name, fitted, tmp_path):
    falldl.export_model(fitted(**NETWORKS[name]).path, tmp_path, max_drop=1)
    model = falldl.load_model(tmp_path / "model.int8.onnx")
    windows = falldl.cut_windows(small_recordings(subjects=2), model.spec).x
    hostile = np.stack([np.full(model.spec.shape, value) for value in (np.nan, np.inf, -3e38, 16, 0)])
    with HostProgram(generate(model), SANITIZERS) as program:
        scores = program.score(np.concatenate([windows, hostile]))
    assert scores[:-5] == pytest.approx(model.score(windows), rel=0.03, abs=0.01)
    for target in cases([], TARGETS):
        assert Cost.measure(model, target).passed(), target


@pytest.mark.parametrize("name", cases(["builtin"], ["builtin-wrist"]))
@pytest.mark.parametrize("rate_hz", cases([104], [26, 50, 52, 100, 200]))
def test_a_built_in_model_fits_a_watch(name, rate_hz, cli, day):
    require("cortex-m4")
    cost = cli("bench", name, "--target", "cortex-m4", "--sensor-hz", rate_hz, "--dataset", "day")
    # 26 Hz sets both 6,016 and 61: a batch of 32 then needs a queue of 64, and each sample pays for a whole output.
    assert cost["flash_bytes"] <= 24_000 and cost["ram_bytes"] <= 6016 and 0.75 < cost["instructions_per_mac"] <= 1.15
    assert 20 < cost["idle_sensor_instructions"] <= 61 and 10 < cost["idle_instructions"] <= 100
    assert cost["worst_feed_instructions"] < cost["instructions"] / 20  # feeding never scores
    assert cost["instructions"] < cost["candidate_instructions"] < 1.3 * cost["instructions"]
    busy = cost["candidate_instructions"] * cost["candidates_per_hour"] / 3600
    assert cost["instructions_per_second"] == pytest.approx(rate_hz * cost["idle_sensor_instructions"] + busy, abs=1)


@thorough
def test_bench_gives_the_same_keys_on_every_core(cli):
    costs = [cli("bench", "builtin", "--target", target, "--sensor-hz", 104) for target in TARGETS]
    costs.append(cli("bench", "builtin", "--target", "cortex-m4"))
    assert all(cost["passed"] and cost.keys() == costs[0].keys() for cost in costs)


def test_the_rate_of_candidates_is_counted_or_stored_but_never_guessed(data, request, monkeypatch, capsys):
    model = falldl.load_model("builtin")
    monkeypatch.setitem(vars(model.provenance), "candidates_per_hour", None)
    assert candidate_rate(model).per_hour is None and "--dataset" in capsys.readouterr().err
    request.getfixturevalue("day")
    assert candidate_rate(model) == (pytest.approx(40), "day at the waist")
    monkeypatch.setitem(vars(model.provenance), "candidates_per_hour", 123.0)
    assert (candidate_rate(model).per_hour, candidate_rate(model, ["day"]).per_hour) == (123, pytest.approx(40))
    with pytest.raises(falldl.FalldlError, match="holds falls"):
        candidate_rate(model, ["simulated"])


@pytest.mark.parametrize("core", cases(["cortex-m4"], ["cortex-m33", "cortex-m55"]))
def test_the_example_prints_what_detect_finds(core, cli, tmp_path):
    require(core)
    samples = np.concatenate([trial(name) for name in ("fall_forward", "walk", "walk", "fall_lateral")])
    path = write(tmp_path / "a.csv", table(np.column_stack([np.arange(4000) / 100, samples]), header="time,x,y,z"))
    make = ("make", "-C", EXAMPLE, "run", f"PYTHON={sys.executable}", f"BUILD={tmp_path}", f"CORE={core}")
    printed, events = run(*make, f"RECORDING={path}"), cli("detect", path)["events"]
    times = [float(time) for time in re.findall(r"fall at sample \d+, (\S+) s", printed)]
    assert times and times == pytest.approx([event["time_s"] for event in events], abs=0.05)
    assert re.findall(r"after \S+ s: (\w+)", printed) == ["moving", "unknown"]
    if THOROUGH:
        assert re.findall(r"after \S+ s: (\w+)", run(*make, f"MODEL={tmp_path}/model/c")) == ["down"]


@needs("cmake")
def test_two_models_link_into_one_cmake_project(tmp_path):
    generate(BUILTIN, "waist", 104).write(tmp_path / "waist")
    generate(untrained("cnn2", 1, 25), "wrist").write(tmp_path / "wrist")
    main = """
    #include "waist.h"
    #include "wrist.h"
    waist_workspace a;
    wrist_workspace b;
    int main() { return waist_selftest(&a) + wrist_selftest(&b); }
    """
    project = "cmake_minimum_required(VERSION 3.16)\nproject(app C)\nadd_subdirectory(waist)\nadd_subdirectory(wrist)\n"
    write(tmp_path / "main.c", main)
    write(tmp_path / "CMakeLists.txt", project + "add_executable(app main.c)\ntarget_link_libraries(app waist wrist)\n")
    run("cmake", "-S", tmp_path, "-B", tmp_path / "build")
    run("cmake", "--build", tmp_path / "build")
    run(tmp_path / "build/app")
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "build/waist/libwaist.a").splitlines() if " " in line]
    assert not [
        name
        for kind, name in symbols
        if kind in "bB" or "alloc" in name or (kind == "T" and not name.startswith("waist_"))
    ]


@pytest.mark.parametrize("rate_hz", cases([104], [None, 238]))
def test_the_sources_are_pedantic_c99_and_also_cpp(rate_hz, tmp_path):
    generate(BUILTIN, sensor_hz=rate_hz).write(tmp_path)
    files = list(tmp_path.glob("*.c"))
    run("cc", *STRICT, "-pedantic", "-Wshadow", "-fsyntax-only", *files)
    run("c++", "-x", "c++", *STRICT[1:], "-fsyntax-only", *files)
    module = yaml.safe_load((tmp_path / "zephyr/module.yml").read_text())["build"]
    assert (tmp_path / module["cmake"] / "CMakeLists.txt").exists() and (tmp_path / module["kconfig"]).exists()


@thorough
def test_the_folder_builds_as_an_arduino_library(tmp_path):
    """Debian has only the core for AVR, whose RAM holds only a tiny model."""
    generate(untrained("cnn2", 0.5, 25), sensor_hz=50).write(tmp_path / "libraries/falldl")
    sketch = """
    #include <falldl.h>
    falldl_state state;
    falldl_alarm alarm;
    int16_t xyz[3];
    void setup() { falldl_init(&state); }
    void loop() { falldl_feed(&state, xyz, 1, 2048); digitalWrite(13, falldl_poll(&state, &alarm)); }
    """
    (tmp_path / "build").mkdir()
    run(
        *("arduino-builder", "-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder"),
        *("-tools", "/usr/bin", "-fqbn", "arduino:avr:mega:cpu=atmega2560", "-libraries", tmp_path / "libraries"),
        *("-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"),  # Debian's core does not build without it
        *("-build-path", tmp_path / "build", write(tmp_path / "sketch/sketch.ino", sketch)),
    )
    assert (tmp_path / "build/libraries/falldl/falldl.c.o").exists() and (tmp_path / "build/sketch.ino.hex").exists()


def test_the_self_test_notices_wrong_weights():
    sources = generate(BUILTIN)
    sources.files["falldl.c"] = sources.files["falldl.c"].replace("expf(-", "expf(")
    with HostProgram(sources, ["-O0"]) as program, pytest.raises(falldl.FalldlError, match="self-test failed"):
        program.score(np.zeros(0))


@pytest.mark.parametrize(
    ("model", "features"), cases([("forest", "statistical")], [("tree", "selected"), ("adaboost", "motion")])
)
def test_trees_reach_the_same_leaves_in_c(model, features, fitted, cli, tmp_path):
    run = fitted(model=model, data__half_width_s=2.5, **({} if model == "forest" else {"model__features": features}))
    found = cli("export", run.path, "--format", "c", "--out", tmp_path)
    assert found["c"]["agreement"] == 1 and found["c"]["max_score_difference"] < 1e-6 and found["int8_share"] == 0
    for target in cases([], TARGETS):
        assert cli("bench", run.path, "--target", target)["passed"], target


def test_refusals(fitted, cli, tmp_path, monkeypatch):
    out = ("--out", tmp_path / "a")
    assert "TopK" in cli("export", fitted(model="knn", data__half_width_s=2.5).path, "--format", "c", *out, code=2)
    assert "from an int8 graph" in cli("export", BUILTIN_FLOAT, "--format", "c", *out, code=2)
    assert "cannot start a C name" in cli("export", "builtin", "--format", "c", "--prefix", "a*/", *out, code=2)
    assert "Add --format c" in cli("export", "builtin", "--sensor-hz", 104, *out, code=2)
    for rate_hz in (0, -104, "nan", 9000):
        assert " Hz" in cli("export", "builtin", "--format", "c", f"--sensor-hz={rate_hz}", *out, code=2)
    assert "--target cortex-m4" in cli("bench", "builtin", "--sensor-hz", 104, code=2)
    assert not (tmp_path / "a").exists()
    monkeypatch.setenv("PATH", "")
    assert "apt-get install gcc-arm-none-eabi" in cli("bench", "builtin", "--target", "cortex-m4", code=2)
    assert "apt-get install gcc-riscv64" in cli("bench", "builtin", "--target", "rv32imc", code=2)
