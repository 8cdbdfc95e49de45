"""Names for datasets, models and splits. A file can only ever name what is registered."""

import os
import re
import sys
from functools import cache
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Generic, TypeVar

from falldl.common.errors import FalldlError, first_line, unknown
from falldl.common.files import digest

T = TypeVar("T")


class Registry(Generic[T]):
    """Maps a name to an object, or to `module:attribute` for one imported on first use."""

    def __init__(self, what: str, entries: dict[str, T | str]) -> None:
        self.what = what
        self.entries = entries

    def register(self, name: str, entry: T) -> None:
        self.entries[name] = entry

    def names(self) -> list[str]:
        import_plugins()
        return list(self.entries)

    def get(self, name: str) -> T | None:
        return self[name] if name in self else None  # noqa: SIM401

    def __contains__(self, name: str) -> bool:
        return name in self.entries or name in self.names()

    def __getitem__(self, name: str) -> T:
        if name not in self:
            raise unknown(self.what, name, self.entries)
        entry = self.entries[name]
        if not isinstance(entry, str):
            return entry
        module, attribute = entry.split(":")
        return getattr(import_module(module), attribute)


@cache
def import_plugins() -> None:
    """Import the files and modules named by `FALLDL_PLUGINS`, and those of `falldl.plugins` entry points."""
    from importlib.metadata import entry_points

    listed = (part.strip() for part in re.split(f"[,{os.pathsep}]", os.environ.get("FALLDL_PLUGINS", "")))
    names = [name for part in listed for name in ([part] if Path(part).expanduser().is_file() else part.split())]
    for name in names + [point.module for point in entry_points(group="falldl.plugins")]:
        try:
            import_file(Path(name).expanduser()) if name.endswith(".py") else import_module(name)
        except FalldlError:
            raise
        except Exception as error:  # whatever the user's code raises
            is_missing = isinstance(error, FileNotFoundError) or getattr(error, "name", None) == name
            remedy = "Give the path of its .py file, or put its folder on PYTHONPATH" if is_missing else "Correct it"
            raise FalldlError(
                f"Cannot import the plug-in {name!r}: {type(error).__name__}: {first_line(error)}. {remedy}."
            ) from error


def import_file(path: Path) -> None:
    """It may import the files beside it, and may share its name with an installed module."""
    spec = spec_from_file_location(f"falldl_plugin_{digest(str(path.resolve()))}", path)
    assert spec and spec.loader
    sys.path.append(str(path.resolve().parent))
    sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])
