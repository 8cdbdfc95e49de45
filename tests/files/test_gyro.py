"""A gyroscope in users' files, through `prepare` and `detect`."""

import json
import zipfile

import h5py
import numpy as np
import pytest

import falldl
from falldl.datasets.prepare import load_with_gyro
from falldl.datasets.simulator import simulate
from falldl.files.hints import Hints
from falldl.files.sensor_file import SensorFile
from falldl.signals.gyro import DEGREE, Turning
from tests.helpers import table, write

TRIALS = {recording.activity.name: recording for recording in simulate(1, 1)}
FALL, WALK, TIMES = TRIALS["fall_forward"], TRIALS["walk"], np.arange(1000) / 100


def one_table(recording, header, factor=1):
    return table(np.column_stack([TIMES, recording.samples, recording.gyro * factor]).round(5), header=header)


def read(path, **hints):
    return np.concatenate([samples for samples, _ in SensorFile.for_model(path, Hints(**hints), True)])


@pytest.mark.parametrize(
    ("header", "factor", "hints"),
    [
        ("time,ax,ay,az,gx,gy,gz", 1, {}),
        ("time,ax,ay,az,gx,gy,gz", 1 / DEGREE, {}),
        ("t,accX,accY,accZ,gyrX,gyrY,gyrZ", 1 / DEGREE, {}),
        ("t,x (g),y (g),z (g),x (deg/s),y (deg/s),z (deg/s)", 1 / DEGREE, {}),
        ("t,acc_x,acc_y,acc_z,rotationRate.x,rotationRate.y,rotationRate.z", 1, {}),
        ("t,ax,ay,az,gyro_x [mdps],gyro_y [mdps],gyro_z [mdps]", 1000 / DEGREE, {}),
        ("t,ax,ay,az,p,q,r", 16.4 / DEGREE, {"gyro_columns": "p,q,r", "gyro_units": "16.4"}),
        (None, 1, {"gyro_columns": "5,6,7"}),
    ],
)
def test_columns_of_the_same_table(header, factor, hints, tmp_path):
    rows = read(write(tmp_path / "a.csv", one_table(FALL, header, factor)), **hints)
    assert rows == pytest.approx(FALL.rows(True), abs=1e-4)


def test_each_unit_gets_its_own_gyroscope_and_gravity_is_none(tmp_path):
    header = "t," + ",".join(f"{kind}{unit}_{axis}" for unit in "12" for kind in ("acc", "gyro") for axis in "xyz")
    path = write(tmp_path / "a.csv", table(np.column_stack([TIMES, WALK.rows(True), FALL.rows(True)]), header=header))
    assert read(path, columns="8,9,10") == pytest.approx(FALL.rows(True), abs=1e-4)
    gravity = FALL.samples / np.linalg.norm(FALL.samples, axis=1, keepdims=True)
    write(path, table(np.column_stack([TIMES, FALL.samples, gravity]), header="t,ax,ay,az,gx,gy,gz"))
    with pytest.raises(falldl.FalldlError, match="needs a gyroscope, and it has none"):
        read(path)


@pytest.mark.parametrize("names", [("Accelerometer.csv", "Gyroscope.csv"), ("FOL_acc_1.txt", "FOL_gyro_1.txt")])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_sibling_file_on_its_own_clock(names, is_zipped, tmp_path, data):
    own = np.arange(0.013, 10, 1 / 170)
    gyro = np.column_stack([np.interp(own, TIMES, axis) for axis in FALL.gyro.T])
    path = tmp_path / "lab/fall" / names[0]
    write(path, table(np.column_stack([500 + TIMES, FALL.samples]), header="Time (s),X,Y,Z"))
    write(path.with_name(names[1]), table(np.column_stack([500 + own, gyro]), header="Time (s),X,Y,Z"))
    if is_zipped:
        with zipfile.ZipFile(path := tmp_path / "export.zip", "w") as archive:
            for name in names:
                archive.write(tmp_path / "lab/fall" / name, name)
    assert read(path) == pytest.approx(FALL.rows(True), abs=0.08)
    dataset = falldl.prepare("lab", tmp_path / "lab", falls="fall")
    assert dataset.sensors == ["acc", "gyro"] and len(dataset) == 1 and not dataset.log.skipped


def test_a_slower_gyroscope_and_edge_impulse(tmp_path):
    lines = one_table(FALL, "t,ax,ay,az,gx,gy,gz").splitlines()
    lines[2::2] = [",".join(line.split(",")[:4]) + ",,," for line in lines[2::2]]
    assert read(write(tmp_path / "a.csv", "\n".join(lines))) == pytest.approx(FALL.rows(True), abs=0.3)
    sensors = [{"name": f"{kind}{axis}", "units": "N/A"} for kind in ("acc", "gyr") for axis in "XYZ"]
    values = (FALL.rows(True) * np.repeat([9.80665, 1 / DEGREE], 3)).tolist()
    path = write(
        tmp_path / "a.json", json.dumps({"payload": {"interval_ms": 10, "sensors": sensors, "values": values}})
    )
    assert read(path) == pytest.approx(FALL.rows(True), abs=1e-4)


@pytest.mark.parametrize(
    ("recording", "factor", "message"),
    [(WALK, 1, "Set --gyro-units to rad/s or deg/s"), (FALL, 0, "hold no signal"), (FALL, 131 / DEGREE, "such as 1")],
)
def test_a_model_that_needs_one_refuses_and_prepare_goes_on(recording, factor, message, tmp_path, data, cli):
    path = write(tmp_path / "lab/walk/a.csv", one_table(recording, "t,ax,ay,az,gx,gy,gz", factor))
    with pytest.raises(falldl.FalldlError, match=message):
        read(path)
    found = cli("prepare", "lab", tmp_path / "lab", "--falls", "none")
    assert found["sensors"] == ["acc"] and message in found["repaired"][0]["reason"]
    assert any(message in warning for warning in found["warnings"]) == bool(factor)


def test_files_without_a_turn_take_their_loggers_unit_and_a_wrong_header_is_warned_of(tmp_path, data, cli):
    for header, warned in (("t,ax,ay,az,gx,gy,gz", False), ("t,ax,ay,az,gx (rad/s),gy (rad/s),gz (rad/s)", True)):
        for name, recording in (("walk/1", WALK), ("fall/1", FALL)):
            write(tmp_path / f"lab/{name}.csv", one_table(recording, header, 1 / DEGREE))
        found = cli("prepare", "lab", tmp_path / "lab", "--falls", "fall")
        assert any("times as fast as gravity" in warning for warning in found["warnings"]) == warned
        assert np.allclose(falldl.load_dataset("lab")[1].gyro, WALK.gyro, atol=1e-4) != warned


def test_an_old_cache_opens_and_gains_the_gyroscope_under_the_same_hash(tmp_path, data):
    write(tmp_path / "lab/fall/1.csv", one_table(FALL, "t,ax,ay,az,gx,gy,gz"))
    new = falldl.prepare("lab", tmp_path / "lab", falls="fall")
    with h5py.File(new.path, "a") as file:
        stored = file["metadata"][:].tobytes().replace(b', "has_gyro": true', b"")
        del file["gyro"], file.attrs["gyro_hash"], file["metadata"]
        file["metadata"] = np.frombuffer(stored, np.uint8)
    assert falldl.load_dataset("lab")[0].gyro is None
    again = falldl.prepare("lab")
    assert again.content_hash == new.content_hash and again[0].gyro == pytest.approx(FALL.gyro, abs=1e-4)


def test_real_gyroscopes_agree_with_gravity(real):
    raw = real("sisfall", "umafall", "loggers")
    for name in ("sisfall", "umafall"):
        turning = Turning()
        for recording in load_with_gyro(name)[::20]:
            turning = turning.plus(recording.turning())
        assert turning.units == "rad/s" and not turning.doubts()
    assert read(raw / "loggers/sensorlogger/Accelerometer.csv").shape == (8283, 6)
