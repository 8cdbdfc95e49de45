"""Results of pure functions, for models that ask for the same features of the same windows."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np


class Memo:
    """Keeps the latest `size` results, by the content of their arguments. By default it keeps none."""

    def __init__(self, size: int = 0) -> None:
        self.size = size
        self.results: OrderedDict[tuple[Any, ...], np.ndarray] = OrderedDict()

    def call(self, function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        if not self.size:
            return function(*arguments)
        key = (function, *map(hashable, arguments))
        if key not in self.results:
            self.results[key] = function(*arguments)
            if len(self.results) > self.size:
                self.results.popitem(last=False)
        return self.results[key].copy()


def hashable(value: Any) -> Any:
    return (value.shape, hashlib.sha256(value.tobytes()).digest()) if isinstance(value, np.ndarray) else value
