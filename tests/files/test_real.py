import pytest

import falldl
from falldl.files.sensor_file import SensorFile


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
