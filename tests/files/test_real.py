import numpy as np
import pytest

import falldl
from falldl.files.sensor_file import SensorFile
from tests.files.reading import read


@pytest.mark.parametrize(
    ("file", "rate", "units"),
    [
        ("phyphox_with_g/Raw Data.csv", 100.3, "m/s2"),
        ("sensorlogger/Accelerometer.csv", 100, "m/s2"),
        ("actigraph/actigraph_timestamped.csv", 40, "g"),
    ],
)
def test_logger_exports(file, rate, units, real):
    table = SensorFile(real("loggers") / "loggers" / file)
    assert table.rate_hz == pytest.approx(rate, abs=0.2) and f" in {units};" in table.inferred


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        ("phyphox_linear/jumping.csv", "no gravity"),
        ("actigraph_counts_not_raw/ActiGraph61.csv", "epoch counts"),
        ("sensorlogger/Gyroscope.csv", "not the accelerometer"),
    ],
)
def test_logger_exports_that_cannot_serve(file, cause, real):
    with pytest.raises(falldl.FalldlError, match=cause):
        SensorFile(real("loggers") / "loggers" / file)


@pytest.mark.parametrize(
    ("name", "count", "span_s", "rate", "median_g", "start"),
    [
        ("ax3.cwa", 17_400, 175.98, 100, 0.957, "2019-02-26 10:55:06"),
        ("ax6.cwa", 11_320, 114.29, 100, 1.007, "2019-12-23 21:04:06"),
        ("geneactiv.bin", 5031, 58.68, 85.7, 1.007, "2013-05-30 10:12:54"),
        ("actigraph.gt3x", 17_640, 1767.97, 30, 1.01, "2020-08-26 10:09:00"),
        ("idle_sleep.gt3x", 2190, 178.97, 30, 1.04, "2021-03-19 15:57:00"),
    ],
)
def test_device_files(name, count, span_s, rate, median_g, start, real):
    file, samples, times = read(real("devices") / "devices" / name)
    assert (len(samples), file.rate_hz, f"{file.time_at(0):%F %T}") == (count, rate, start)
    assert (times[-1], np.median(np.linalg.norm(samples, axis=1))) == pytest.approx((span_s, median_g), abs=0.006)
    assert not any("damaged" in repair for repair in file.repairs)
