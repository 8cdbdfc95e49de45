import pytest

import falldl
from falldl.datasets.download import content_hash
from falldl.datasets.registry import READERS

COUNTS = {
    "sisfall": {"waist": (4504, 1798)},
    "umafall": {
        "pocket": (746, 208),
        "wrist": (746, 208),
        "waist": (617, 189),
        "chest": (745, 208),
        "ankle": (643, 157),
    },
    "fallalld": {"waist": (1798, 466), "neck": (2292, 733), "wrist": (2515, 523)},
    "dsads": {"chest": (152, 0)},
    "motionsense": {"pocket": (359, 0)},
    "wedafall": {"wrist": (969, 350)},
    "hifd": {"wrist": (348, 103)},
    "urfall": {"waist": (70, 30)},
    "hapt": {"waist": (61, 0)},
    "smartfall": {"wrist": (3, 273)},
}
# Copies of these often lack the other sensors, so what is read of them is hashed, and not their files.
OFTEN_THINNED = {
    "dsads": "ee5e2ae3e5e0956ee6ae0332d0da640b0babc320fea85b6bfb672e76a3329c83",
    "motionsense": "191d579cad0d495791f0f8a58a5e192ea72e3df5fd772fb0696e7ea4224b8788",
}


@pytest.mark.parametrize("name", COUNTS)
def test_published_counts(name, real):
    raw = real(name)
    counts = falldl.load_dataset(name).counts()
    assert {
        position: (counts[position]["recordings"], counts[position]["falls"]) for position in COUNTS[name]
    } == COUNTS[name]
    if name in OFTEN_THINNED:
        assert falldl.load_dataset(name).content_hash == OFTEN_THINNED[name]
    elif download := READERS[name].download:
        assert content_hash(READERS[name], raw / name) == download.content_hash


def test_hapt_lasts_6_24_hours(real):
    real("hapt")
    assert falldl.load_dataset("hapt").counts()["waist"]["hours"] == pytest.approx(6.24, abs=0.005)


@pytest.mark.parametrize("name", ["tfall", "erciyes", "imufd", "unimib", "selfback", "harlab", "examstress"])
def test_partial_copies_lose_nothing_but_duplicates(name, real):
    real(name)
    dataset = falldl.load_dataset(name)
    assert len(dataset) and all(entry["reason"].startswith("duplicate") for entry in dataset.log.skipped)
