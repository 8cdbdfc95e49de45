import pytest

import falldl
from falldl.files.table import Table


@pytest.mark.parametrize(
    ("file", "rate", "units"),
    [
        ("phyphox_with_g/Raw Data.csv", 100.3, "m/s2"),
        ("sensorlogger/Accelerometer.csv", 100, "m/s2"),
        ("actigraph/actigraph_timestamped.csv", 40, "g"),
    ],
)
def test_logger_exports(file, rate, units, real):
    table = Table(real("loggers") / "loggers" / file)
    assert (table.rate_hz, table.units) == (pytest.approx(rate, abs=0.2), units)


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
        Table(real("loggers") / "loggers" / file)
