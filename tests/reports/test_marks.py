import csv
import shlex
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

import falldl
from tests.files.loggers import fall
from tests.helpers import table, write
from tests.reports.browser import BINARY, DRIVER, browsing

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not (BINARY and DRIVER), reason="needs chromium and chromedriver")]
ODD_NAME = "=Zoë, <b>'a'&.csv"
MARKS = "return [...document.querySelectorAll('figure')].map((card) => card.dataset.mark)"


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def browser(downloads):
    with browsing(downloads) as browser:
        yield browser


@pytest.fixture
def page(data, tmp_path, monkeypatch, cli, browser):
    """Five alarms: one in a file of its own, and four in a file without a clock, at 10, 40, 70 and 100 s."""
    monkeypatch.chdir(tmp_path)
    once = fall(np.arange(1500) / 50)
    write(tmp_path / "week" / ODD_NAME, table(once * 1.01))
    write(tmp_path / "week/p1/monday.csv", table(np.concatenate([once * (1 + n / 50) for n in range(4)])))
    result = cli("detect", "week", "--out", "review", "--rate", 50, "--threshold", 0)
    assert [round(event["time_s"]) for event in result["events"]] == [10, 10, 40, 70, 100]
    browser.open(tmp_path / "review/report.html")
    browser.run("localStorage.clear()")
    return tmp_path / "review/report.html"


def downloaded(browser, downloads):
    browser.click("#download")
    commands = browser.run("return ['commands', 'again'].map((id) => document.getElementById(id).textContent)")
    commands = [shlex.split(line)[1:] for line in "\n".join(commands).splitlines()]
    name = commands[0][commands[0].index("--events") + 1]
    while not (downloads / name).exists():  # it gets its name when it is whole
        time.sleep(0.02)
    return shutil.move(downloads / name, name), commands


def test_marks_by_mouse_and_keyboard_survive_a_reload_and_become_a_dataset(browser, page, downloads, cli):
    browser.open(page)
    assert browser.run("return document.getElementById('download').disabled")
    browser.click("#alarm-1-1 button[value=adl]")
    browser.type("jfnnk")  # on, three marks, and back to the last one
    browser.type("u")
    assert browser.run(MARKS) == ["adl", "fall", "adl", "", ""]
    browser.reload()
    assert browser.run(MARKS) == ["adl", "fall", "adl", "", ""]
    assert browser.run("return document.getElementById('marked').textContent") == "3 of 5 marked, 1 as a fall"

    _, (prepare, *_) = downloaded(browser, downloads)
    cli(*prepare)
    dataset = falldl.load_dataset("marks")
    assert [(clip.name, clip.activity.is_fall, round(clip.seconds)) for clip in dataset] == [
        (f"{ODD_NAME}#5s", False, 10),
        ("p1/monday.csv#35s", False, 10),
        ("p1/monday.csv#5s", True, 10),
    ]


def test_a_second_click_keeps_the_mark_and_keys_pass_over_hidden_alarms(browser, page):
    browser.open(page)
    for _ in range(2):
        browser.click("#alarm-2-1 button[value=fall]")
    assert browser.run(MARKS) == ["", "fall", "", "", ""]
    browser.run("document.getElementById('alarm-2-2').style.display = 'none'")
    browser.type("nn")
    assert browser.run(MARKS) == ["", "adl", "", "adl", ""]
    browser.type("zz")
    assert browser.run(MARKS) == ["", "fall", "", "", ""]
    browser.click("#unmarked")
    shown = "return [...document.querySelectorAll('figure')].filter((card) => card.checkVisibility()).length"
    assert browser.run(shown) == 3


def test_a_key_marks_the_alarm_in_view_and_never_one_off_screen(browser, page):
    browser.open(page)
    browser.click("#alarm-1-1 button[value=fall]")
    browser.run("document.querySelector('footer').style.height = '3000px'")
    browser.run("document.getElementById('alarm-2-4').scrollIntoView()")
    browser.type("n")
    assert browser.run(MARKS) == ["fall", "", "", "", "adl"]
    browser.run("scrollTo(0, 1e6)")
    browser.type("f")
    assert browser.run(MARKS) == ["fall", "", "", "", "adl"]


def test_marks_follow_their_alarms_to_another_path_and_load_from_a_spreadsheets_file(browser, page, downloads, cli):
    browser.open(page)
    browser.click("#alarm-1-1 button[value=fall]")
    browser.click("#alarm-2-3 button[value=adl]")
    file, _ = downloaded(browser, downloads)
    shutil.move("week", "moved")
    cli("detect", Path("moved").absolute(), "--out", "again", "--rate", 50, "--threshold", 0)
    browser.open(Path("again/report.html").absolute())
    assert browser.run(MARKS) == ["fall", "", "", "adl", ""]
    with Path(file).open(encoding="utf-8-sig") as saved, Path("excel.csv").open("w", encoding="utf-8") as excel:
        rows = [[name, time_s.replace(".", ","), label.upper()] for name, time_s, label, *_ in csv.reader(saved)]
        csv.writer(excel, delimiter=";").writerows([["My marks"], *rows, [], ["gone.csv", "3", "fall"]])
    for name, words in ((file, "2 of the file's 2"), ("excel.csv", "2 of the file's 3")):
        browser.run("localStorage.clear()")
        browser.reload()
        assert browser.run(MARKS) == [""] * 5
        browser.upload("#file", Path(name).absolute())
        while words not in browser.run("return document.getElementById('loaded').textContent"):
            time.sleep(0.02)
        assert browser.run(MARKS) == ["fall", "", "", "adl", ""]


def test_two_rounds_of_the_printed_commands_work_as_pasted(browser, page, downloads, cli):
    for name in ("marks", "marks_2"):
        browser.open(page)
        browser.click("#alarm-1-1 button[value=fall]")
        browser.click("#alarm-2-1 button[value=adl]")
        _, (prepare, fit, again) = downloaded(browser, downloads)
        cli(*prepare)
        cli(*fit, "--trainer.max_epochs", 1, "--data.epoch_windows", 96)
        page = Path(cli(*again, "--threshold", 0)["out"], "report.html").absolute()
        assert {clip.subject for clip in falldl.load_dataset(name)} == {Path(ODD_NAME).stem, "p1"}
    assert falldl.load_run("runs/marks_2").config.data.dataset == ["marks", "marks_2"]
