"""The web export's page, in headless Chromium at a phone's size, served from loopback."""

import json
import os
import threading
import time
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import falldl
from falldl.datasets.recording import STANDARD_GRAVITY
from tests.export.test_web import needs_tools
from tests.files.loggers import fall
from tests.reports.browser import BINARY, DRIVER, browsing

pytestmark = [
    pytest.mark.slow,
    needs_tools,
    pytest.mark.skipif(not (BINARY and DRIVER), reason="needs chromium and chromedriver"),
]
ANDROID = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 Chrome/120.0.0.0 Mobile Safari/537.36"
IPHONE = "Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) AppleWebKit/605.1.15 Version/17.0 Safari/604.1"
SENSORS = ("accelerometer", "linear-acceleration", "gyroscope")  # Chromium makes `devicemotion` of these
ODD_NAME = 'Zoë, <b>"a"&/..'
DISPATCH = """
for (const [seconds, x, y, z, alpha, beta, gamma] of %s) {
  const sample = { accelerationIncludingGravity: { x, y, z }, rotationRate: { alpha, beta, gamma } };
  const event = new DeviceMotionEvent("devicemotion", sample);
  dispatchEvent(Object.defineProperty(event, "timeStamp", { value: 1000 * seconds }));
}
"""


class Phone:
    def __init__(self, browser, folder, port):
        self.browser, self.folder, self.port, self.seconds = browser, folder, port, 0.0

    def command(self, name, **params):
        return self.browser.ask("/goog/cdp/execute", {"cmd": name, "params": params})

    def open(self, host="localhost", agent=ANDROID):
        self.command("Emulation.setUserAgentOverride", userAgent=agent)
        self.command("Emulation.setTouchEmulationEnabled", enabled=True, maxTouchPoints=5)
        self.command("Emulation.setDeviceMetricsOverride", width=360, height=740, deviceScaleFactor=2, mobile=True)
        self.browser.ask("/url", {"url": f"http://{host}:{self.port}/"})

    def wait(self, condition):
        while not self.browser.run(f"return Boolean({condition})"):
            time.sleep(0.1)

    def shows(self, selector, text):
        """Wait for a text, and give all of its element's."""
        deadline, script = time.monotonic() + 60, f"return document.querySelector('{selector}')"
        while text not in (shown := self.browser.run(f"{script}.hidden ? '' : {script[7:]}.innerText")):
            assert time.monotonic() < deadline, f"{selector} says {shown!r}"
            time.sleep(0.1)
        return shown

    def start(self):
        self.wait("!document.getElementById('record').disabled")
        self.browser.click("#start")

    def hold(self, x, y, z):
        """Emulate the sensors themselves, so that the browser makes the events."""
        for sensor in SENSORS:
            self.command("Emulation.setSensorOverrideEnabled", enabled=True, type=sensor)
            reading = {"xyz": {"x": x, "y": y, "z": z}}
            self.command("Emulation.setSensorOverrideReadings", type=sensor, reading=reading)

    def replay_instead(self):
        """Stop the watch for silence, which on a busy machine would fire between two steps of a test."""
        self.browser.run("performance.now = () => 0")
        self.start()
        self.shows("#start", "Stop")

    def replay(self, seconds, fall_at=1000.0, per_g=STANDARD_GRAVITY, turns=False, every=1):
        """Send events faster than life, with a browser's jitter and its rounding to 0.1 m/s²."""
        times = (np.arange(60 * seconds) + np.random.default_rng(0).uniform(0, 0.2, 60 * seconds)) / 60
        rows = np.column_stack([self.seconds + times, (per_g * fall(times, fall_at)).round(1)])
        rows = np.column_stack([rows, np.sin(times)[:, None] * [10, 20, 30]]) if turns else rows
        self.seconds += seconds
        self.browser.run(DISPATCH % rows[::every].tolist())

    def saved(self):
        for earlier in self.folder.glob("falldl-trials-*.zip"):
            earlier.unlink()
        self.wait("!document.getElementById('save').disabled")
        self.browser.click("#save")
        while not (found := list(self.folder.glob("falldl-trials-*.zip"))):
            time.sleep(0.1)
        return found[0]

    def has_stored(self, seconds):
        script = "return import('./page/trials.js').then(async (kept) => (await kept.loadTrials()).at(-1)?.seconds)"
        while (self.browser.run(script) or 0) < seconds:
            time.sleep(0.1)

    def record(self, **fields):
        self.browser.run(
            f"for (const [name, text] of Object.entries({json.dumps(fields)})) document.forms[0].elements"
            ".namedItem(name).value = text"
        )
        self.browser.click("#record")
        self.shows("#record", "Stop")


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("phone")
    falldl.export_model("builtin", folder, format="web")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder / "web")) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            with browsing(folder, ["localhost", "phone.test"]) as browser:
                yield Phone(browser, folder, server.server_port)
        finally:
            server.shutdown()


@pytest.fixture
def phone(served):
    served.browser.ask("/url", {"url": "about:blank"})
    served.command("Browser.resetPermissions")
    served.command("Storage.clearDataForOrigin", origin=f"http://localhost:{served.port}", storageTypes="all")
    for sensor in SENSORS:
        served.command("Emulation.setSensorOverrideEnabled", enabled=False, type=sensor)
    served.open()
    return served


@pytest.mark.parametrize(("agent", "face_up"), [(ANDROID, 9.8), (IPHONE, -9.8)], ids=["android", "iphone"])
def test_a_phone_that_lies_face_up_reads_one_g(agent, face_up, phone):
    phone.open(agent=agent)
    phone.hold(0, 0, face_up)
    phone.start()
    phone.shows("#axes", "z 1.00 g")
    phone.shows("#state", "Watching at")
    assert "not a medical device" in phone.shows("body", "falldl")
    assert phone.browser.run("return document.documentElement.scrollWidth") == 360
    loaded = phone.browser.run("return performance.getEntriesByType('resource').map((entry) => entry.name)")
    assert loaded and all(name.startswith(f"http://localhost:{phone.port}/") for name in loaded)


def test_a_fall_shows_as_an_alarm_and_then_gets_its_verdict(phone):
    phone.replay_instead()
    phone.replay(15, fall_at=10)
    assert "Watching what follows" in phone.shows("#alarms", "Fall at")
    phone.replay(20, fall_at=-5)
    assert phone.shows("#alarms", "Down:").count("Fall at") == 1


def test_prepare_takes_the_saved_trials_as_they_are(phone, data, cli):
    phone.replay_instead()
    phone.record(subject=ODD_NAME, label="fall", activity="slip, wet", position="waist")
    phone.replay(21, fall_at=12)
    phone.record(subject="p2", label="adl", activity="", position="pocket", wait="0")
    phone.replay(8)
    phone.browser.click("#record")
    assert ODD_NAME in phone.shows("#trials", "p2 · no fall")
    phone.browser.run("return import('./page/trials.js').then((trials) => trials.loadTrials()).then(() => {})")
    phone.browser.reload()
    phone.shows("#trials", "p2 · no fall")
    saved = [phone.saved()]
    assert zipfile.ZipFile(saved[0]).testzip() is None
    cli("prepare", "phone", saved[0])
    slip, still = sorted(falldl.load_dataset("phone"), key=lambda recording: not recording.activity.is_fall)
    assert (slip.subject, slip.position, slip.activity.name) == (ODD_NAME, "waist", "slip, wet")
    assert (still.subject, still.position, still.activity.is_fall) == ("p2", "pocket", False)
    assert (slip.seconds, slip.rate_hz, still.seconds) == pytest.approx((15, 60, 8), abs=0.2)
    pattern = "{subject}/{position}/{label}/{activity}_{}.csv"
    cli("prepare", "joined", saved[0], "--pattern", pattern, "--falls", "fall")
    assert {(r.position, r.activity.is_fall) for r in falldl.load_dataset("joined")} == {
        ("waist", True),
        ("pocket", False),
    }
    magnitude = np.linalg.norm(slip.samples, axis=1)
    assert (magnitude[0], magnitude.max(), magnitude.argmax() / 60) == pytest.approx((1, 5, 7), abs=0.1)


def test_a_page_that_was_hidden_says_so_and_keeps_no_fall_that_it_may_have_missed(phone):
    phone.replay_instead()
    phone.record(label="fall", wait="0")
    phone.replay(11, fall_at=10)
    here, other = phone.browser.ask("/window"), phone.browser.ask("/window/new", {"type": "tab"})["handle"]
    for handle in (other, here):
        phone.browser.ask("/window", {"handle": handle})
    phone.shows("#slept", "was asleep")
    phone.shows("#progress", "is not kept")
    assert "Fall at" in phone.shows("#alarms", "Unknown")
    assert not phone.shows("#trials", "")


def test_a_page_that_was_frozen_says_for_how_long(phone):
    phone.replay_instead()
    phone.record(label="adl", wait="0")
    phone.replay(5)
    phone.seconds += 29.5
    phone.replay(2)
    phone.shows("#slept", "asleep for 30 s")
    phone.shows("#trials", "5 s")


@pytest.mark.parametrize(("label", "where"), [("adl", "#trials"), ("fall", "#unsure")])
def test_a_reload_keeps_the_trial_so_far_and_the_subject(label, where, phone, data, cli):
    phone.replay_instead()
    phone.record(subject="Ana", label=label, activity="+stairs", wait="0", length="3600")
    phone.replay(40, fall_at=20, turns=True)
    phone.has_stored(38)
    phone.browser.reload()
    assert "Cut short" in phone.shows(where, "1. Ana")
    assert phone.browser.run("return document.forms[0].elements.subject.value") == "Ana"
    phone.browser.click(f"{where} option[value=near_fall]")
    phone.shows("#trials", "near-fall")
    cli("prepare", "phone", phone.saved())
    (trial,) = falldl.load_dataset("phone")
    assert (trial.activity.name, trial.activity.near_fall) == ("+stairs", True) and 38 < trial.seconds < 40.1
    assert np.degrees(trial.gyro.max(0)) == pytest.approx([10, 20, 30], abs=0.1)


def test_a_trial_that_cannot_be_stored_says_so_and_is_still_in_the_zip(phone, data, cli):
    phone.replay_instead()
    phone.record(label="adl", wait="0")
    phone.replay(6)
    phone.has_stored(4)
    phone.browser.run("IDBObjectStore.prototype.put = () => { throw new DOMException('full', 'QuotaExceededError') }")
    phone.replay(10)
    phone.shows("#progress", "cannot store")
    phone.shows("#trials", "NOT STORED")
    assert cli("prepare", "phone", phone.saved())["positions"]["pocket"]["hours"] == pytest.approx(15 / 3600, abs=1e-4)
    phone.browser.run("window.confirm = () => true; document.querySelector('#trials button').click()")
    phone.wait("!document.querySelector('#trials li')")


def test_a_tab_saves_another_tabs_trials_too_and_zips_are_joined_as_they_are(phone, data, cli, tmp_path):
    here, other = phone.browser.ask("/window"), phone.browser.ask("/window/new", {"type": "tab"})["handle"]
    zips = []
    for handle, subject, label, at in ((other, "p1", "adl", 1000), (here, "p2", "fall", 7)):
        phone.browser.ask("/window", {"handle": handle})
        phone.open() if handle == other else None
        phone.replay_instead()
        phone.record(subject=subject, label=label, activity="fall", wait="0")
        phone.replay(16, fall_at=at)
        phone.shows("#progress", "is kept")
        zips.append(phone.saved().rename(tmp_path / f"{subject}.zip"))
    for archive in zips:
        zipfile.ZipFile(archive).extractall(tmp_path / "one/folder")
    pattern = ["--pattern", "{subject}/{position}/{label}/{activity}_{}.csv", "--falls", "fall"]
    for source in (zips, zips[1:], [tmp_path / "one/folder"], [tmp_path / "one/folder", *pattern]):
        cli("prepare", "phones", *source)
        assert {(r.subject, r.activity.is_fall) for r in falldl.load_dataset("phones")} == {("p1", False), ("p2", True)}


def test_short_and_slow_trials_get_a_warning_and_enter_records_nothing(phone):
    phone.replay_instead()
    for seconds, every, words in ((3, 1, "Too short"), (8, 12, "Too slow")):
        phone.record(label="adl", wait="0")
        phone.replay(seconds, every=every)
        phone.browser.click("#record")
        phone.shows("#progress", words)
        phone.shows("#trials", words)
    phone.browser.click("input[name=activity]")
    phone.browser.type("a\ue007")
    assert phone.shows("#record", "") == "Record"


def test_a_new_export_replaces_the_model_and_trials_show_without_one(phone):
    phone.replay_instead()
    phone.record(label="adl", wait="0")
    phone.replay(16)
    phone.shows("#progress", "is kept")
    wasm = phone.folder / "web/falldl.wasm"
    os.utime(wasm, (1e9, 1e9))  # so old that a browser would trust its copy for years
    phone.browser.reload()
    phone.shows("#model", "threshold 0.79")
    falldl.export_model("builtin", phone.folder, format="web", threshold=0.5)
    phone.browser.reload()
    assert (
        phone.browser.run("return import('./falldl.js').then(async (m) => (await m.createDetector()).threshold)") == 0.5
    )
    assert "builtin" in phone.shows("#model", "threshold 0.5")
    wasm.unlink()
    phone.browser.reload()
    phone.shows("#problem", "did not load")
    phone.shows("#trials", "no fall")
    falldl.export_model("builtin", phone.folder, format="web")


def test_record_without_a_sensor_gives_the_reason_in_view(phone):
    phone.wait("!document.getElementById('record').disabled")
    phone.record(label="adl")
    phone.shows("#progress", "No motion sensor")
    box = phone.browser.run("return document.getElementById('progress').getBoundingClientRect()")
    assert box["top"] >= 0 and box["bottom"] <= 741


def test_it_says_that_the_units_are_wrong(phone):
    phone.replay_instead()
    phone.replay(5, per_g=100)
    phone.shows("#problem", "does not read 1 g")


def test_it_says_that_there_is_no_sensor(phone):
    phone.start()
    phone.shows("#problem", "No motion sensor")


def test_it_says_that_the_sites_settings_block_the_sensor(phone):
    phone.browser.ask("/permissions", {"descriptor": {"name": "accelerometer"}, "state": "denied"})
    phone.start()
    phone.shows("#problem", "No permission")


def test_it_says_that_ios_was_refused(phone):
    phone.open(agent=IPHONE)
    phone.browser.run("DeviceMotionEvent.requestPermission = async () => 'denied'")
    phone.start()
    assert "Quit the browser" in phone.shows("#problem", "No permission")


def test_it_says_that_it_needs_https(phone):
    phone.open(host="phone.test")
    phone.shows("#problem", "No HTTPS")
    phone.browser.open(phone.folder / "web/index.html")
    phone.shows("#problem", "cannot run as a file")
