"""Names for datasets, models and splits. A file can only ever name what is registered."""

import os
from functools import cache
from importlib import import_module
from typing import Generic, TypeVar

from falldl.common.errors import FalldlError, first_line, unknown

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
    """Import the modules named by `FALLDL_PLUGINS` and by `falldl.plugins` entry points."""
    from importlib.metadata import entry_points

    modules = os.environ.get("FALLDL_PLUGINS", "").replace(",", " ").split()
    for module in modules + [point.module for point in entry_points(group="falldl.plugins")]:
        try:
            import_module(module)
        except ImportError as error:
            raise FalldlError(
                f"Cannot import the plug-in {module!r}: {first_line(error)}. Put its folder on PYTHONPATH."
            ) from error
