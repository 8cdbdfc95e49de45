"""Finished files' results on disk, so that the same command resumes."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from falldl.common.errors import FalldlError
from falldl.common.files import digest, read_json, to_json, write_text
from falldl.files.companions import gyro_names, siblings_of

Result = dict[str, Any]


def stored_name(file: Path) -> str:
    return f"{digest(os.path.realpath(file))}.json"


class Store:
    """A result is valid while its file and the settings stay the same. The alarms' signals stay on disk."""

    def __init__(self, folder: Path, settings: str) -> None:
        self.folder, self.settings = folder, settings
        for leftover in folder.glob(".*.partial"):
            leftover.unlink()

    def key(self, file: Path) -> str:
        """Gravity or a gyroscope may come from a file beside this one, so such files count too."""
        sources = [file, *(file.with_name(name) for name in siblings_of(file.name) + gyro_names(file.name))]
        stats = [source.stat() for source in sources if source.exists()]
        return digest([self.settings, [(stat.st_size, stat.st_mtime_ns) for stat in stats]])

    def place(self, file: Path) -> Path:
        return self.folder / stored_name(file)

    def get(self, file: Path, key: str) -> Result | None:
        with suppress(FalldlError):
            stored = read_json(self.place(file))
            return stored.get("result") if stored.get("key") == key else None
        return None

    def signals(self, file: Path) -> dict[float, Any]:
        """Give the signal around each of a file's alarms, by its time."""
        return dict(read_json(self.place(file))["signals"])

    def put(self, file: Path, key: str, result: Result) -> None:
        signals = [(event["time_s"], event.pop("signal")) for event in result["events"]]
        write_text(self.place(file), to_json({"key": key, "result": result, "signals": signals}, None))
