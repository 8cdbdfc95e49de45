import gzip
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from falldl import FalldlError
from falldl.files.tables import blocks
from tests.datasets.layouts.parts import workbook
from tests.files.reading import read
from tests.helpers import table, wobble, write

ROWS = 600
SAMPLES, TIMES = wobble(ROWS), np.round(np.arange(ROWS) / 50, 2)
X, Y, Z = SAMPLES.T
NOISE = np.random.default_rng(1).normal(0, 1, (ROWS, 3))
STAMPS = [datetime(2024, 2, 1, 23, 59, 55) + timedelta(seconds=t) for t in TIMES]


def text(header, *columns, separator=","):
    return table(np.column_stack([np.asarray(column, object) for column in columns]), separator, header)


def stamped(pattern):
    return text("Timestamp,X,Y,Z", [stamp.strftime(pattern) for stamp in STAMPS], SAMPLES)


CLEAN = text("time,x,y,z", TIMES, SAMPLES)
SAME = {
    "clean": CLEAN,
    "bom and crlf": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "cp1252": text(
        "Zeit (s);Beschleunigung x (m/s²);Beschleunigung y (m/s²);Beschleunigung z (m/s²)",
        TIMES,
        SAMPLES * 9.80665,
        separator=";",
    )
    .replace(".", ",")
    .encode("cp1252"),
    "quoted decimal commas": '"'
    + CLEAN.strip().replace(",", '";"').replace(".", ",").replace(";", ",").replace("\n", '"\n"')
    + '"',
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "   "),
    "title, empty rows, footer": "Session 3, left hip\n,,,\n\n"
    + CLEAN.replace("\n5.0,", "\n,,,\n\n5.0,")
    + "End of data\n",
    "header again": CLEAN.replace("\n5.0,", "\ntime,x,y,z\n5.0,"),
    "units row": text("time,ax,ay,az\n[ms],[mg],[mg],[mg]", TIMES * 1000, SAMPLES * 1000),
    "gyroscope first, axes reversed": text("GyrX,GyrY,GyrZ,ACC_Z,ACC_Y,ACC_X,Time", NOISE, Z, Y, X, TIMES),
    "total and linear": text("time,gFx,gFy,gFz,ax,ay,az,wx,wy,wz", TIMES, SAMPLES, NOISE, NOISE),
    "linear plus gravity": text(
        "t,userAcceleration.x,userAcceleration.y,userAcceleration.z,gravity.x,gravity.y,gravity.z",
        TIMES,
        NOISE,
        SAMPLES - NOISE,
    ),
    "metawear": text("epoc (ms),elapsed (s),x-axis (g),y-axis (g),z-axis (g)", 1.7e12 + TIMES * 1000, TIMES, SAMPLES),
    "epoch ns": text("timestamp,x,y,z", [1_700_000_000 * 10**9 + n * 20_000_000 for n in range(ROWS)], SAMPLES),
    "microseconds": text("ts,x,y,z", TIMES * 1e6 + 5e6, SAMPLES),
    "spreadsheet days": text("time,x,y,z", 45000.5 + TIMES / 86400, SAMPLES),
    "grouped thousands": text("time,x,y,z", [f'"{t * 1000:,.0f}"' for t in TIMES], SAMPLES),
    "iso": stamped("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first over midnight": stamped("%d/%m/%Y %H:%M:%S.%f"),
    "month first, am and pm": stamped("%m/%d/%Y %I:%M:%S.%f %p"),
    "a row of totals": stamped("%Y-%m-%d %H:%M:%S.%f") + "Total,60,-120,582\n",
    "time of day": stamped("%H:%M:%S.%f"),
    "date and time apart": stamped("%d.%m.%Y,%H:%M:%S.%f").replace("Timestamp", "Date,Time"),
    "whole seconds": stamped("%Y-%m-%d %H:%M:%S"),
    "packets": text("time,x,y,z", np.arange(ROWS) // 10 * 0.2, SAMPLES),
    "no header": text(None, TIMES, SAMPLES),
    "no header, magnitude": text(None, TIMES * 1000, np.linalg.norm(SAMPLES, axis=1), SAMPLES),
    "unicode minus": CLEAN.replace("-", "−"),
    "gzip": gzip.compress(CLEAN.encode()),
}
REFUSED = {
    "no gravity": text("time,x,y,z", TIMES, NOISE),
    r"header \(Linear.*no gravity": text(
        "time,Linear Acceleration x,Linear Acceleration y,Linear Acceleration z", TIMES, SAMPLES
    ),
    "Set --rate": text("x,y,z", SAMPLES),
    "count samples": text("time,x,y,z", range(ROWS), SAMPLES),
    "epoch counts": "Epoch Period (hh:mm:ss) 00:00:05\n" + CLEAN,
    "rows a second": text("time (s),x,y,z", TIMES * 3000, SAMPLES),
    "several accelerometers": text(
        "time,hip_acc_x,hip_acc_y,hip_acc_z,arm_acc_x,arm_acc_y,arm_acc_z", TIMES, SAMPLES, SAMPLES
    ),
    "no accelerometer axes": text("time,gyro_x,gyro_y,gyro_z", TIMES, SAMPLES),
    "Set --units m/s2": text("time,x (g),y (g),z (g)", TIMES, SAMPLES * 9.81),
    "set --scale 4096": text("time,x,y,z", TIMES, SAMPLES * 4096),
    "has 'oops' under x": CLEAN.replace("\n5.0,", "\n5.0,oops,1,1" * 300 + "\n5.01,"),
    "has 2 cells": CLEAN.replace("\n5.0,", "\n5.0,1" * 300 + "\n5.01,"),
    "save it with semicolons": CLEAN.replace(".", ","),
    "runs backwards": text("time,x,y,z", TIMES[::-1], SAMPLES),
    "mix several sensors": text("time,sensor,x,y,z", TIMES, ["acc", "gyro"] * (ROWS // 2), SAMPLES),
    "see Sensor Type": text("time,x,y,z,Sensor Type", TIMES, SAMPLES, np.arange(ROWS) // 590),
    "line of over 64 kB": "time,x,y,z\n" + "1" * 200_000,
    "expands more than": gzip.compress(CLEAN.encode() + b"\n" * (20 << 20)),
    "cannot be read": gzip.compress(CLEAN.encode())[:-500],
    "it is empty": "",
    "zip file that is damaged": b"PK\x03\x04 nonsense",
    "not a text table": bytes(range(256)) * 9,
}


def assert_clean(path):
    found, samples, times = read(path)
    assert found.rate_hz == pytest.approx(50)
    assert samples == pytest.approx(SAMPLES, abs=1e-5) and times == pytest.approx(TIMES, abs=1e-4)


@pytest.mark.parametrize("small_blocks", [False, True])
@pytest.mark.parametrize("form", SAME)
def test_every_way_of_saving_reads_like_the_clean_file(form, small_blocks, tmp_path, monkeypatch):
    if small_blocks:
        monkeypatch.setattr(blocks, "FIRST_BLOCK", 1001)
        monkeypatch.setattr(blocks, "BLOCK", 777)
    assert_clean(write(tmp_path / "données 1.csv", SAME[form]))


def test_workbook_and_parquet(tmp_path):
    assert_clean(workbook(tmp_path / "a.xlsx", [["My title"], [], ["Time", "X", "Y", "Z"], *zip(STAMPS, X, Y, Z)]))
    parquet.write_table(pa.table({"time": STAMPS, "x": X, "y": Y, "z": Z}), tmp_path / "a.parquet")
    assert_clean(tmp_path / "a.parquet")


def test_sensor_logger_adds_its_gravity_file(tmp_path):
    write(tmp_path / "Gravity.csv", text("seconds_elapsed,z,y,x", TIMES, np.tile([9.5, -2, 1], (ROWS, 1))))
    assert_clean(
        write(
            tmp_path / "Accelerometer.csv",
            text("seconds_elapsed,z,y,x", TIMES, SAMPLES[:, ::-1] * 9.80665 - [9.5, -2, 1]),
        )
    )


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_trusted_is_refused_with_its_cause(cause, tmp_path):
    with pytest.raises(FalldlError, match=rf"a\.csv: .*{cause}"):
        read(write(tmp_path / "a.csv", REFUSED[cause]))


def test_flags_override_what_is_inferred(tmp_path):
    path = write(tmp_path / "a.txt", "1:2:3:4\n" + text("n:p:q:r", range(ROWS), SAMPLES * 1000, separator=":"))
    hints = {"separator": ":", "skip_rows": 1, "columns": "r,3,P", "units": "mg"}
    found, samples, times = read(path, rate=25, **hints)
    assert (found.rate_hz, times[1]) == (25, 0.04) and samples == pytest.approx(SAMPLES[:, ::-1])
    assert read(path, time_column="n", time_unit="ms", **hints)[0].rate_hz == 1000


def test_a_comma_that_could_be_either_is_not_guessed(tmp_path):
    path = write(tmp_path / "a.csv", "x;y;z\n" + "1,024;-2,100;9,512\n" * 99)
    with pytest.raises(FalldlError, match="--decimal"):
        read(path, rate=50)
    assert read(path, rate=50, decimal=",")[1][0] == pytest.approx(np.array([1.024, -2.1, 9.512]) / 9.80665)


def test_lost_cells_a_cut_off_end_and_a_clock_reset_are_reported(tmp_path):
    cells = SAMPLES.astype(object)
    cells[7] = ["", "NaN", "n/a"]
    found, samples, times = read(write(tmp_path / "a.csv", text("time,x,y,z", TIMES % 8, cells) + "4.0,0.1"))
    assert np.isnan(samples[7]).all() and times == pytest.approx(TIMES)
    assert len(found.repairs) == 2 and "line 602" in found.repairs[0] and "jumps back" in found.repairs[1]


@pytest.mark.parametrize("cut", ["7,-3,12", "0.99,40,7,-3,12"])
def test_a_first_row_that_is_cut_off_is_left_out(cut, tmp_path):
    rows = table([[20 * n, *row, 7, -3, 12] for n, row in enumerate(wobble(200).tolist())])
    file, samples, *_ = read(write(tmp_path / "a.csv", f"ms,ax,ay,az,gx,gy,gz\n{cut}\n{rows}"))
    assert np.allclose(samples, wobble(200), atol=1e-4) and file.repairs == [
        "left out line 2, which is only part of a row"
    ]
