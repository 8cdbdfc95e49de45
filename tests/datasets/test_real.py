import pytest

import falldl
from falldl.datasets.download import content_hash
from falldl.datasets.registry import READERS
from falldl.files.table import Table

COUNTS = {
    "sisfall": {"waist": (4504, 1798)},
    "umafall": {
        "pocket": (746, 208),
        "wrist": (746, 208),
        "waist": (617, 189),
        "chest": (745, 208),
        "ankle": (643, 157),
    },
    "fallalld": {"waist": (1798, 466)},
    "wedafall": {"wrist": (969, 350)},
    "urfall": {"waist": (70, 30)},
    "hapt": {"waist": (61, 0)},
    "smartfall": {"wrist": (3, 273)},
}


@pytest.mark.parametrize("name", COUNTS)
def test_published_counts(name, real):
    raw = real(name)
    counts = falldl.load_dataset(name).counts()
    assert {
        position: (counts[position]["recordings"], counts[position]["falls"]) for position in COUNTS[name]
    } == COUNTS[name]
    if download := READERS[name].download:
        assert content_hash(READERS[name], raw / name) == download.content_hash


def test_hapt_lasts_6_24_hours(real):
    real("hapt")
    assert falldl.load_dataset("hapt").counts()["waist"]["hours"] == pytest.approx(6.24, abs=0.005)


@pytest.mark.parametrize("name", ["tfall", "erciyes", "imufd", "unimib"])
def test_partial_copies_lose_nothing_but_duplicates(name, real):
    real(name)
    dataset = falldl.load_dataset(name)
    assert len(dataset) and all(entry["reason"].startswith("duplicate") for entry in dataset.log.skipped)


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
