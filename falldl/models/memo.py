"""Results of pure functions, for fits that ask for the same windows, or the same features of them."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


class Memo:
    """Keeps the results that were asked for last, by the content of their arguments. By default it keeps none."""

    def __init__(self, max_bytes: int = 0) -> None:
        self.max_bytes, self.held_bytes = max_bytes, 0
        self.results: OrderedDict[tuple[Any, ...], Any] = OrderedDict()

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """The result has `nbytes`, and is shared with other callers."""
        if not self.max_bytes:
            return function(*arguments)
        key = (function, *map(hashable, arguments))
        if key not in self.results:
            self.results[key] = function(*arguments)
            self.held_bytes += self.results[key].nbytes
        self.results.move_to_end(key)
        result = self.results[key]
        while self.held_bytes > self.max_bytes:
            self.held_bytes -= self.results.popitem(last=False)[1].nbytes
        return result


def hashable(value: Any) -> Any:
    return (value.shape, hashlib.sha256(value.tobytes()).digest()) if isinstance(value, np.ndarray) else value
