"""The Arduino sketch, built for this machine beside a simulated MPU6050, and the folder's manifests."""

import json
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import yaml

import falldl
from falldl.datasets.simulator import simulate
from falldl.firmware.host import STRICT, as_floats, call
from falldl.firmware.sources import generate
from falldl.signals.resample import resample
from tests.firmware.helpers import BUILTIN, SANITIZERS, THOROUGH, thorough, untrained
from tests.helpers import table, trial, write

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
BOARD, SKETCH = Path(__file__).with_name("arduino"), "examples/MPU6050/MPU6050.ino"
FLAGS = (*STRICT[2:], *(SANITIZERS if THOROUGH else ["-O0"]))
ASLEEP = ("-DWAKE_MG=250", "-DARDUINO_ARCH_ESP32")


def rest(seconds, posture):
    """Someone keeps still at 100 Hz, and breathes."""
    time = np.arange(round(100 * seconds))[:, None] / 100
    return np.random.default_rng(0).normal(posture + 0.01 * np.sin(np.pi / 2 * time), 0.003, (len(time), 3))


def with_rests(trials, seconds):
    return np.concatenate([part for samples in trials for part in (samples, rest(seconds, samples[-50:].mean(0)))])


DAY = with_rests(map(trial, ("walk", "fall_forward", "jump", "fall_lateral")), 90.3)
UPRIGHT = DAY[:1000].mean(0)


class Run(NamedTuple):
    printed: str
    asleep: float

    @property
    def falls(self):
        return [float(time) for time in re.findall(r"# fall at (\S+) s", self.printed)]

    @property
    def afters(self):
        return re.findall(r"# after the fall at \S+ s: (\w+)", self.printed)

    @property
    def notes(self):
        return [line for line in self.printed.splitlines() if line.startswith("#") and "fall at" not in line]


@pytest.fixture(scope="module")
def sketch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sketch")
    generate(BUILTIN, sensor_hz=100).write(folder)
    call(["cc", *FLAGS, "-c", "falldl.c"], folder)
    call(["c++", *FLAGS, "-c", str(BOARD / "board.cpp")], folder)

    @cache
    def build(defines):
        program = folder / f"sketch{''.join(defines)}"
        source = ("-std=gnu++11", "-Wshadow", "-I.", f"-I{BOARD}", "-x", "c++", SKETCH, "-x", "none")
        call(["c++", *FLAGS, "-DLOG_CSV=1", *defines, *source, "board.o", "falldl.o", "-o", str(program)], folder)
        return str(program)

    def run(samples, defines=(), **settings):
        samples = np.pad(samples, [(0, 0), (0, 6 - samples.shape[1])])
        done = call([build(defines), *(f"{k}={v}" for k, v in settings.items())], folder, as_floats(samples))
        return Run(done.stdout.decode(), float(done.stderr))

    return run


@pytest.fixture
def detect(cli, tmp_path):
    def events(samples):
        rows = np.column_stack([np.arange(len(samples)) / 100, samples])
        found = cli("detect", write(tmp_path / "truth.csv", table(rows, header="time,x,y,z")))["events"]
        return [event["time_s"] for event in found], [event["after"] for event in found]

    return events


def test_it_prints_detects_alarms_and_a_log_that_detect_and_prepare_read(sketch, detect, cli, data, tmp_path):
    run, (times, afters) = sketch(DAY, first_ms=2**32 - 20_000), detect(DAY)
    assert len(times) >= 2 and run.falls == pytest.approx(times, abs=0.001) and run.afters == afters
    assert run.notes == ["# the signal is in order"]
    boot = "ets Jul 29 2019\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\nentry 0x400805e4\r\n"
    for name, text in {"plain": run.printed, "booted": boot + run.printed}.items():
        found = cli("detect", write(tmp_path / "logs/fall" / f"{name}.csv", text))
        assert [event["time_s"] for event in found["events"]] == pytest.approx(times) and found["rate_hz"] == 100
    cli("prepare", "mine", tmp_path / "logs", "--falls", "fall")
    logged = next(iter(falldl.load_dataset("mine"))).samples
    assert len(logged) > len(DAY) - 30 and logged == pytest.approx(DAY[: len(logged)], abs=0.0004)


def test_it_sleeps_until_motion_and_keeps_true_times(sketch, detect, cli, tmp_path):
    nudged = rest(300, UPRIGHT)
    nudged[500::777] += 0.4  # many sleeps, whose errors must not add up
    samples = np.concatenate([nudged, DAY])
    run, (times, afters) = sketch(samples, ASLEEP), detect(samples)
    assert run.asleep > 0.75 and run.notes == ["# the signal is in order"]
    assert run.falls == pytest.approx(times, abs=0.041) and run.afters == afters
    log = write(tmp_path / "log.csv", run.printed)
    rows = np.loadtxt(log, delimiter=",", skiprows=2)
    errors = [np.abs(rows[:, 1:] - samples[(rows[:, 0] / 10).astype(int) + lag]).max(1) for lag in (-2, -1, 0, 1, 2)]
    assert len(rows) < len(samples) / 3 and np.min(errors, 0).max() < 0.0004  # no sample is torn or misplaced
    assert [event["time_s"] for event in cli("detect", log)["events"]] == pytest.approx(times, abs=0.041)


def test_a_fall_that_breaks_the_sensor_is_judged_and_the_sensor_is_started_again(sketch, detect):
    times, _ = detect(DAY)
    run = sketch(DAY, unplugged_s=times[0] + 1.5, plugged_s=times[0] + 40)
    assert run.falls == pytest.approx(times, abs=0.041) and run.afters[0] == "unknown" != run.afters[1]
    assert [note.split(":")[0] for note in run.notes[1:]] == [
        "# the signal is lost",
        "# no sensor answers",
        "# the signal is in order",
    ]


@pytest.mark.parametrize(
    ("defines", "chip"),
    [
        (ASLEEP, {"motion_step_g": 0.002}),
        (ASLEEP, {"identity": 0x70}),
        (ASLEEP, {"identity": 0x72}),
        (ASLEEP, {"identity": 0x98}),
        ((*ASLEEP, "-DARDUINO_USB_CDC_ON_BOOT=1"), {}),
    ],
)
def test_no_fall_is_lost_by_the_other_motion_step_a_successor_or_usb_serial(defines, chip, sketch, detect):
    run, (times, _) = sketch(DAY, defines, **chip), detect(DAY)
    assert run.falls == pytest.approx(times, abs=0.041) and run.notes[-1] == "# the signal is in order"
    assert (run.asleep > 0) == ("motion_step_g" in chip)


def test_its_log_of_a_gyroscope_is_prepared(sketch, cli, data, tmp_path):
    rows = next(r for r in simulate(1, 1) if r.activity.is_fall).rows(True)
    write(tmp_path / "logs/fall/1.csv", sketch(rows, ("-DGYRO=1",)).printed)
    assert cli("prepare", "mine", tmp_path / "logs", "--falls", "fall")["sensors"] == ["acc", "gyro"]
    logged = falldl.load_dataset("mine")[0].rows(True)
    assert logged == pytest.approx(rows[: len(logged)], abs=0.001) and len(logged) > 970


def test_it_names_a_wrong_chip_and_a_wrong_rate(sketch):
    still = rest(100, UPRIGHT)
    assert sketch(still, identity=0x12).notes == ["# this is no MPU6050: its WHO_AM_I is 0x12"]
    assert sketch(still, speed=1.05).notes == sketch(still, speed=0.95).notes == ["# the signal is in order"]
    slow = sketch(still, speed=0.5).notes[-1]
    assert "wrong rate" in slow and float(slow.split()[-1]) == pytest.approx(50, abs=2)


@pytest.mark.parametrize("defines", [(), ASLEEP])
def test_real_recordings_raise_detects_alarms(defines, sketch, detect, real):
    real("sisfall")
    recordings = [r for r in falldl.load_dataset("sisfall") if r.subject == "SA01" and r.activity.is_fall][::5]
    samples = with_rests((resample(r.samples, r.rate_hz, 100) for r in recordings), 30)
    run, (times, afters) = sketch(samples, defines), detect(samples)
    assert len(times) >= 10 and run.falls == pytest.approx(times, abs=0.041 if defines else 0.001)
    assert run.afters == afters and run.notes == ["# the signal is in order"]


@pytest.mark.parametrize("rate_hz", [None, 104, 1000])
def test_a_rate_that_the_chip_lacks_stops_the_build_with_a_remedy(rate_hz, tmp_path):
    generate(BUILTIN, sensor_hz=rate_hz).write(tmp_path)
    done = subprocess.run(["c++", "-E", "-I.", f"-I{BOARD}", "-x", "c++", SKETCH], cwd=tmp_path, capture_output=True)
    assert done.returncode and b"--sensor-hz 100" in done.stderr


@thorough
def test_it_builds_with_arduinos_own_core_and_wire(tmp_path):
    """Debian has only the core for AVR, whose RAM holds only a tiny model."""
    generate(untrained("cnn2", 0.5, 25), "waist", 50).write(tmp_path / "libraries/waist")
    (tmp_path / "build").mkdir()
    command = (
        "arduino-builder -hardware /usr/share/arduino/hardware -hardware /usr/share/arduino-builder -tools /usr/bin "
        "-fqbn arduino:avr:mega:cpu=atmega2560 -libraries libraries -prefs"
    )
    defines = "compiler.cpp.extra_flags=-DDECIMAL_DIG=9 -DLOG_CSV=1 -DWAKE_MG=250"  # Debian's core needs the first
    call([*command.split(), defines, "-build-path", str(tmp_path / "build"), f"libraries/waist/{SKETCH}"], tmp_path)
    assert (tmp_path / "build/MPU6050.ino.hex").exists()


IDF_PROJECT = """
cmake_minimum_required(VERSION 3.16)
project(app C)
set(ESP_PLATFORM 1)
set(COMPONENT_DIR ${CMAKE_SOURCE_DIR}/%s)
function(idf_component_register)
  cmake_parse_arguments(GIVEN "" "" "SRCS;INCLUDE_DIRS" ${ARGN})
  add_library(component STATIC ${GIVEN_SRCS})
  target_include_directories(component PUBLIC ${GIVEN_INCLUDE_DIRS})
  set(COMPONENT_LIB component PARENT_SCOPE)
endfunction()
add_subdirectory(waist)
get_target_property(sources %s SOURCES)
message("built from ${sources}")
"""


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_the_manifests_name_the_folders_files(tmp_path):
    """ESP-IDF is stood in for by the one function that a component calls."""
    generate(BUILTIN, "waist", 100).write(folder := tmp_path / "waist")
    library = json.loads((folder / "library.json").read_text())
    assert yaml.safe_load((folder / "idf_component.yml").read_text())["version"] == library["version"]
    assert sorted(library["build"]["srcFilter"]) == sorted(f"+<{path.name}>" for path in folder.glob("*.c"))
    assert (folder / library["headers"]).exists()
    for component, target in (("waist", "component"), ("main", "waist")):  # on its own, and inside another
        write(tmp_path / "CMakeLists.txt", IDF_PROJECT % (component, target))
        assert b"built from waist.c;waist_selftest.c" in call(["cmake", "-S", ".", "-B", "build"], tmp_path).stderr
