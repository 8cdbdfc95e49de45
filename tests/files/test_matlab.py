import numpy as np
import pandas as pd
import pytest

from falldl import FalldlError
from tests.files.exports import IMPACT_S, METRIC, NAIVE, SAMPLES, TIMES, TURNING
from tests.files.loggers import START
from tests.files.reading import read

save_to_mat = pytest.importorskip("matio").save_to_mat


def timetable(samples, step=1):
    stamps = np.datetime64(START, "ns") + np.rint(TIMES * 1e9).astype("timedelta64[ns]")
    return pd.DataFrame(samples, pd.Index(stamps, name="Timestamp"), list("XYZ"))[::step]


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("step", [1, 2])
def test_matlab_mobile_timetables(version, step, tmp_path):
    log = {"AngularVelocity": timetable(TURNING, step), "Acceleration": timetable(METRIC)}
    save_to_mat(str(tmp_path / "sensorlog.mat"), log, version=version)
    file, samples, times = read(tmp_path / "sensorlog.mat")
    assert np.abs(samples - SAMPLES).max() < 1e-4 and np.abs(times - TIMES).max() < 1e-5
    assert file.time_at(IMPACT_S).isoformat(timespec="milliseconds") == NAIVE


def test_a_table_of_several_sensors(tmp_path):
    columns = {"t": np.repeat(TIMES, 2), "sensor": ["hip", "arm"] * len(TIMES)}
    rows = np.column_stack([SAMPLES, -SAMPLES]).reshape(-1, 3)
    save_to_mat(str(tmp_path / "a.mat"), {"log": pd.DataFrame(columns | dict(zip(("ax", "ay", "az"), rows.T)))}, "v7")
    with pytest.raises(FalldlError, match=r"--where sensor=hip"):
        read(tmp_path / "a.mat")
    assert np.abs(read(tmp_path / "a.mat", where="sensor=arm")[1] + SAMPLES).max() < 1e-5
