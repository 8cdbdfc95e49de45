import json
import os
import re
import subprocess

import numpy as np
import pytest

from falldl.cli import main
from falldl.studies.cohort import run
from tests.files import exports, loggers
from tests.files.loggers import fall
from tests.helpers import COMMAND, posix_only, read_csv, start, table, write

HOSTILE = "=cmd <b>'a'&.csv"


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(
        tmp_path / "study/p1/link.gt3x",
        loggers.zipped(
            {"log.bin": loggers.gt3x_log(loggers.fall(np.arange(1200) / 30)), "info.txt": loggers.gt3x_info()}
        ),
    )
    write(tmp_path / "study/p2/Accelerometer.csv", exports.sensor_logger(exports.LINEAR))
    write(tmp_path / "study/p2/TotalAcceleration.csv", exports.sensor_logger(exports.METRIC))
    write(tmp_path / "study/p2/Gyroscope.csv", exports.sensor_logger(exports.TURNING))
    write(tmp_path / "study/p3.h5", b"\x89HDF\r\n")
    write(tmp_path / "study/README.md", "Three people")
    write(tmp_path / HOSTILE, exports.PLAIN)
    return tmp_path


def test_a_cohort_gives_events_files_and_a_page(cohort, cli):
    result = cli("detect", "study", HOSTILE, "--out", "study/out", "--jobs", 2, "--threshold", 0, code=1)
    events, files = read_csv(cohort / "study/out/events.csv"), read_csv(cohort / "study/out/files.csv")
    assert [(event["file"], event["time"], event["time_s"]) for event in events] == [
        ("study/p1/link.gt3x", "2024-05-16T09:30:10.000", "10.0"),
        ("study/p2/TotalAcceleration.csv", "2024-05-16T09:30:10.000+00:00", "10.0"),
        (f"'{HOSTILE}", "", "10.0"),
    ]
    assert [event["after"] for event in events] == ["down", "unknown", "unknown"]
    assert result["failed"] == ["study/p3.h5"] and "HDF5" in files[0]["error"] and len(result["ignored"]) == 3
    assert [float(files[1][key]) for key in ("hours", "hours_worn", "gaps")] == pytest.approx(
        [40 / 3600] * 2 + [0], abs=1e-4
    )
    page = (cohort / "study/out/report.html").read_text()
    assert page.count("<figure") == 3 and "Thu 16 May 2024, 09:30:10" in page and "HDF5" in page
    assert "<b>'" not in page and not re.search(r"https?:|src=", page)


def test_the_same_command_reads_only_what_is_new(cohort, capsys):
    def done_already(*flags):
        assert main(["detect", "study", "--out", "study/out", "--json", *flags]) == 1
        out, err = capsys.readouterr()
        return int(found[1]) if (found := re.search(r"(\d) of 3 files are done", err)) else 0, json.loads(out)

    (first, result), (again, resumed) = done_already(), done_already()
    assert (first, again) == (0, 2) and result == resumed
    os.utime(cohort / "study/p1/link.gt3x", (0, 0))
    assert [done_already()[0], done_already("--confirm")[0], done_already("--threshold", "0.1")[0]] == [1, 2, 0]


def examine_or_die(detector, path, examine=run.examine):
    return os._exit(9) if path.suffix == ".gt3x" else examine(detector, path)


@pytest.mark.slow
def test_a_file_that_kills_its_process_stops_no_other(cohort, cli, monkeypatch):
    monkeypatch.setattr(run, "examine", examine_or_die)
    rows = cli("detect", "study/p1", "study/p2", "--out", "out", code=1)["files"]
    assert "process died" in rows[0]["error"] and rows[1]["hours"] == 0.005


@pytest.mark.slow
def test_a_run_folder_is_used_on_a_cohort_under_a_users_thread_settings(cohort, fitted):
    words = ["detect", "study/p1", "study/p2", "--model", fitted().path, "--json"]
    done = subprocess.run(COMMAND + words, capture_output=True, text=True, timeout=120, check=True)
    assert [row["error"] for row in json.loads(done.stdout)["files"]] == [None, None]


def test_hours_worn_and_a_timeline_for_each_day(cohort, cli):
    """From 23:00, half an hour on the body, 90 minutes on a table, an hour's gap, and half an hour on the body."""
    times = np.r_[np.arange(0, 7200, 0.2), np.arange(10_800, 12_600, 0.2)]
    samples = (
        np.random.default_rng(0).normal(0, 1, (len(times), 3))
        * np.where((times > 1800) & (times < 7200), 0.003, 0.06)[:, None]
    )
    np.save("night.npy", np.column_stack([loggers.START_S + 13.5 * 3600 + times, samples + np.array([0, 0, 1])]))
    (row,) = cli("detect", "night.npy", "--out", "out")["files"]
    assert (row["hours"], row["hours_worn"], row["gaps"]) == pytest.approx((3.5, 1, 1), abs=0.02)
    assert re.findall(
        r'class="day"><span>(.+?)</span><div class="strip"', (cohort / "out/report.html").read_text()
    ) == ["Thu 16 May", "Fri 17 May"]
    assert (cohort / "out/events.csv").read_text() == "file,time,time_s,score,after\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["study", "nowhere"], "There is no nowhere"),
        (["study", "--plot"], "--plot draws one file"),
        (["study", "-"], "Standard input is read alone"),
        (["study", "--jobs", "0"], "--jobs is 0"),
        (["study", "--out", "mine"], "already holds a events.csv"),
        (["study", "--position", "wirst", "--model", "builtin"], "Did you mean wrist"),
    ],
)
def test_a_mistake_stops_before_any_file_is_read(words, message, cohort, cli):
    write(cohort / "mine/events.csv", "my own")
    assert message in cli("detect", *words, code=2) and not (cohort / "runs").exists()


def test_past_its_limit_the_page_lists_alarms_without_their_signal(cohort, cli, monkeypatch):
    monkeypatch.setattr(run, "MAX_SIGNALS", 1)
    cli("detect", "study/p1", "study/p2", "--out", "out", "--threshold", 0)
    page = (cohort / "out/report.html").read_text()
    assert (page.count("<figure"), page.count('class="plot"')) == (2, 1) and "is not drawn" in page


def test_without_out_no_cohort_overwrites_another(cohort, cli):
    def out(*paths):
        return cli("detect", *paths, "--threshold", 0)["out"].replace(os.sep, "/")

    for site in "ab":
        write(cohort / site / f"data/{site}.csv", exports.PLAIN)
    first, second = out("a/data"), out("b/data")
    assert (first, second) == ("runs/detect_data", "runs/detect_data_2")
    assert [read_csv(cohort / folder / "events.csv")[0]["file"][-5:] for folder in (first, second)] == [
        "a.csv",
        "b.csv",
    ]
    assert [out("b/data"), out(cohort / "a/data")] == [second, first]
    write(cohort / first / "detect.json", '{"format_version": 1}')  # as 0.2.0 wrote it, without its inputs
    assert [out("b/data"), out("a/data", "study/p2"), out("a/data")] == [second, first, "runs/detect_data_3"]


@posix_only
def test_a_dead_link_gets_its_row(cohort, cli):
    for name, target in (
        ("study/p1/Accelerometer.csv", "nowhere.csv"),
        ("study/p1/loop", "loop"),
        ("given.csv", "/no/disk"),
    ):
        (cohort / name).symlink_to(target)
    os.mkfifo(cohort / "study/p1/pipe")
    result = cli("detect", "study/p1", "given.csv", code=1)
    assert (
        result["failed"] == ["study/p1/Accelerometer.csv", "study/p1/loop", "given.csv"] and len(result["files"]) == 4
    )
    assert "link to nowhere.csv, which is not there" in result["files"][0]["error"]


def test_jsonl_names_the_file_of_each_event(cohort, capsys):
    for _ in ("read", "resumed"):
        assert main(["detect", "study/p1", "study/p3.h5", "--threshold", "0", "--jsonl"]) == 1
        lines = list(map(json.loads, capsys.readouterr().out.splitlines()))
        assert [(line["event"], line["file"][-9:]) for line in lines] == [
            ("alarm", "link.gt3x"),
            ("after", "link.gt3x"),
        ]


def test_a_card_has_its_own_peak_and_the_time_that_the_file_gives(cli, tmp_path):
    seconds = np.arange(2000) / 50
    samples = fall(seconds, 10.0)
    samples[1250:1256] *= 1.7 / np.linalg.norm(samples[1250:1256], axis=1, keepdims=True) * 1.5
    stamps = [f"02:59:{40 + t:06.3f}+02:00" if t < 20 else f"02:00:{t - 20:06.3f}+01:00" for t in seconds]
    rows = [[f"2024-10-27T{stamp}", *row] for stamp, row in zip(stamps, samples.round(3).tolist())]
    path = write(tmp_path / "night.csv", table(rows, header="time,x,y,z"))
    events = cli("detect", path, "--out", tmp_path / "out", "--threshold", 0)["events"]
    assert [event["time"][11:19] + event["time"][-6:] for event in events] == ["02:59:50+02:00", "02:00:05+01:00"]
    peaks = re.findall(r"peak (\S+) g", (tmp_path / "out/report.html").read_text("utf-8"))
    assert list(map(float, peaks)) == pytest.approx([5, 2.6], abs=0.3)


@posix_only
@pytest.mark.slow
def test_the_report_is_written_when_the_reader_of_the_events_has_left(tmp_path):
    path = write(tmp_path / "a.csv", table(fall(np.arange(1500) / 50)))
    with start("detect", path, "--rate", 50, "--threshold", 0, "--jsonl", "--out", tmp_path / "out") as process:
        process.stdout.close()
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0 and (tmp_path / "out/report.html").exists()
