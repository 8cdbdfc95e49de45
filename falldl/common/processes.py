"""Independent work in local processes, which end at once on Ctrl-C and never outlive their parent."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple

from falldl.common.errors import FalldlError

MAX_JOBS = 1024
ITEMS_A_TASK = 64
INHERITED: dict[int, Callable[[int], list[Any]]] = {}  # how work reaches a forked process
Results = Generator[tuple[int, Any], None, None]


class Failure(NamedTuple):
    reason: str


def check_jobs(jobs: int) -> None:
    if not 1 <= jobs <= MAX_JOBS:
        raise FalldlError(f"--jobs is {jobs}. Give a number of processes from 1 to {MAX_JOBS}.")


def in_processes(task: Callable[[Any], Any], items: Sequence[Any] | Mapping[int, Any], jobs: int) -> Results:
    """Yield (index, result) as items finish, or a Failure for one whose process died.

    Closing the generator kills the running work, so use it in `contextlib.closing`.
    """
    numbered = dict(items) if isinstance(items, Mapping) else dict(enumerate(items))
    waiting = deque(numbered)
    while waiting:
        running: dict[Future, int] = {}
        finished: SimpleQueue[Future] = SimpleQueue()  # unlike `futures.wait`, it holds no lock when interrupted
        try:
            with process_pool(min(jobs, len(waiting))) as pool:
                while waiting or running:
                    while waiting and len(running) < jobs:
                        with interrupts_deferred():
                            future = pool.submit(task, numbered[waiting[0]])
                            future.add_done_callback(finished.put)
                        running[future] = waiting.popleft()
                    result = (future := finished.get()).result()
                    yield running.pop(future), result
        except BrokenExecutor:
            for index in running.values():  # alone, an item shows whether it was the one that killed the pool
                if len(numbered) == 1:
                    yield index, Failure("its process died, perhaps out of memory")
                else:
                    yield from in_processes(task, {index: numbered[index]}, 1)


def in_forks(work: Callable[[Any], Any], items: Sequence[Any], jobs: int) -> Iterator[Any]:
    """Map in order, where `may_fork`. The processes inherit `work` and `items`, so only results are pickled."""
    INHERITED[id(work)] = lambda start: [work(item) for item in items[start : start + ITEMS_A_TASK]]
    starts, done, due = range(0, len(items), ITEMS_A_TASK), {}, 0
    try:
        with closing(in_processes(partial(run_inherited, id(work)), starts, jobs)) as finished:
            for index, results in finished:
                if isinstance(results, Failure):
                    raise FalldlError(f"Reading stopped: {results.reason}. Close other programs, and try again.")
                done[index] = results
                while due in done:
                    yield from done.pop(due)
                    due += 1
    finally:
        del INHERITED[id(work)]


def run_inherited(key: int, start: int) -> list[Any]:
    return INHERITED[key](start)


def may_fork() -> bool:
    """Forking is safe only on Linux, and before CUDA has started."""
    uses_cuda = "torch" in sys.modules and sys.modules["torch"].cuda.is_initialized()
    return sys.platform == "linux" and not uses_cuda


@contextmanager
def process_pool(size: int) -> Iterator[Any]:
    # Workers keep windows on purpose, which loky would take for a leak.
    os.environ.setdefault("LOKY_MAX_MEMORY_LEAK_SIZE", "1e15")
    from loky import ProcessPoolExecutor

    # Forking saves each worker the seconds that importing torch takes.
    context = multiprocessing.get_context("fork" if may_fork() else "spawn")
    pool = ProcessPoolExecutor(size, context=context, initializer=start_worker)
    try:
        yield pool
    finally:
        with interrupts_deferred():
            pool.shutdown(kill_workers=True)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back from a step that must not be left half-done, or from a library that would swallow it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught = []
    previous = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if caught:
            signal.raise_signal(signal.SIGINT)


def start_worker() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for libraries loaded later
    threading.Thread(target=end_with_parent, daemon=True).start()
