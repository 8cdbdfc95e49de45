import shutil
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from falldl.datasets.download import content_hash
from falldl.datasets.reader import Download
from falldl.datasets.registry import READERS
from tests.datasets import layouts


@pytest.fixture
def served(data, tmp_path, monkeypatch):
    """Serve a small SisFall on loopback. The returned dictionary is what the server will send."""
    layouts.sisfall(tmp_path / "files")
    reply = {"body": Path(shutil.make_archive(tmp_path / "all", "zip", tmp_path / "files")).read_bytes(), "requests": 0}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            reply["requests"] += 1
            if reply.get("refused", {}).get(self.path):
                reply["refused"][self.path] -= 1
                self.send_error(503)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(reply["body"])))
            self.end_headers()
            self.wfile.write(reply["body"][: reply.get("cut")])

    server = HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    download = Download(
        (f"http://127.0.0.1:{server.server_port}/a.zip",), content_hash(READERS["sisfall"], tmp_path / "files")
    )
    monkeypatch.setitem(READERS.entries, "sisfall", replace(READERS["sisfall"], download=download))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    yield reply
    server.shutdown()
    server.server_close()


def test_a_download_is_verified_and_not_repeated(served, cli):
    for _ in range(2):
        assert cli("prepare", "sisfall", "--download")["positions"]["waist"]["recordings"] == 5
    assert served["requests"] == 1


def test_a_cut_off_download_is_not_trusted_next_time(served, cli, data):
    served["cut"] = 1000
    assert "download of sisfall failed" in cli("prepare", "sisfall", "--download", code=2)
    assert not (data / "raw/sisfall").exists()
    served["cut"] = None
    assert cli("prepare", "sisfall", "--download")["positions"]["waist"]["falls"] == 1


def test_a_download_retries_and_keeps_the_files_that_have_arrived(served, cli, monkeypatch):
    reader = READERS["sisfall"]
    urls = (*reader.download.urls, reader.download.urls[0].replace("a.zip", "b.zip"))
    monkeypatch.setitem(READERS.entries, "sisfall", replace(reader, download=reader.download._replace(urls=urls)))
    served["refused"] = {"/a.zip": 2, "/b.zip": 3}
    assert "failed 3 times" in cli("prepare", "sisfall", "--download", code=2) and served["requests"] == 6
    assert cli("prepare", "sisfall", "--download")["positions"]["waist"]["recordings"] == 5
    assert served["requests"] == 7


def test_a_wrong_download_is_refused(served, cli, data, tmp_path):
    layouts.sisfall(tmp_path / "others")
    served["body"] = Path(shutil.make_archive(tmp_path / "wrong", "zip", tmp_path / "others")).read_bytes()
    assert "content hash" in cli("prepare", "sisfall", "--download", code=2)
    assert not (data / "raw/sisfall").exists()


def test_registration_prints_the_instructions(data, cli):
    assert "Register at" in cli("prepare", "kfall", "--download", code=2)
