"""Work spread over threads, for steps that spend their time in NumPy, Arrow or zlib."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
THREADS = min(8, os.cpu_count() or 1)


def in_threads(work: Callable[[T], R], items: Iterable[T], ahead: int = 4 * THREADS) -> Iterator[R]:
    """Map in order, a few items ahead, so that memory does not grow with their number."""
    with ThreadPoolExecutor(THREADS) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def prefetched(items: Iterator[T]) -> Iterator[T]:
    """Make each item in another thread, while the one before it is being used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item


def watched(items: Iterable[T], while_waiting: Callable[[float], None], every_s: float) -> Iterator[T]:
    """Pass items on. While the next is awaited, and only then, another thread reports how many seconds that takes."""
    in_use, finished, since = threading.Lock(), threading.Event(), time.monotonic()

    def watch() -> None:
        while not finished.wait(every_s):
            with in_use, suppress(BrokenPipeError):  # the next item meets that too
                while_waiting(time.monotonic() - since)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        for item in items:
            with in_use:
                yield item
                since = time.monotonic()
    finally:
        finished.set()
        watcher.join()
