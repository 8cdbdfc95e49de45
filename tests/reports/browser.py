"""A headless Chromium, driven over the WebDriver protocol on loopback."""

import base64
import json
import os
import re
import shutil
import subprocess
import urllib.request
from contextlib import contextmanager

BINARY = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
DRIVER = shutil.which("chromedriver")
OFFLINE = "disable-quic disable-background-networking disable-component-update disable-sync no-proxy-server"


class Browser:
    def __init__(self, address):
        self.address = address
        self.opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def ask(self, path, body=None, method=None):
        content = None if body is None else json.dumps(body).encode()
        with self.opener.open(
            urllib.request.Request(self.address + path, content, method=method), timeout=120
        ) as reply:
            return json.load(reply)["value"]

    def open(self, page):
        self.ask("/url", {"url": page.as_uri()})

    def reload(self):
        self.ask("/refresh", {})

    def run(self, script):
        return self.ask("/execute/sync", {"script": script, "args": []})

    def click(self, selector):
        (element,) = self.ask("/element", {"using": "css selector", "value": selector}).values()
        self.run(f"document.querySelector({json.dumps(selector)}).scrollIntoView({{block: 'center'}})")
        self.ask(f"/element/{element}/click", {})

    def upload(self, selector, path):
        (element,) = self.ask("/element", {"using": "css selector", "value": selector}).values()
        self.ask(f"/element/{element}/value", {"text": str(path)})

    def type(self, keys):
        strokes = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.ask("/actions", {"actions": [{"type": "key", "id": "keyboard", "actions": strokes}]})

    def screenshot(self):
        return base64.b64decode(self.ask("/screenshot"))


@contextmanager
def browsing(folder, loopback_names=()):
    """Start a browser that resolves no name but the given ones, and saves its downloads in `folder`."""
    flags = ["headless", "disable-gpu", "no-first-run", "disable-dev-shm-usage", "window-size=1280,1000"]
    rules = "".join(f"MAP {name} 127.0.0.1, " for name in loopback_names) + "MAP * ~NOTFOUND"
    flags += [*OFFLINE.split(), f"host-resolver-rules={rules}", f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # it does not start as root otherwise
    options = {"binary": BINARY, "args": flags, "prefs": {"download.default_directory": str(folder)}}
    with subprocess.Popen([DRIVER, "--port=0"], stdout=subprocess.PIPE, text=True) as driver:
        try:
            port = next(found[1] for line in driver.stdout if (found := re.search(r"success.* port (\d+)", line)))
            browser = Browser(f"http://127.0.0.1:{port}/session")
            session = browser.ask("", {"capabilities": {"alwaysMatch": {"goog:chromeOptions": options}}})
            browser.address += f"/{session['sessionId']}"
            try:
                yield browser
            finally:
                browser.ask("", method="DELETE")
        finally:
            driver.terminate()
