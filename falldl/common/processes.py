"""Independent work in local processes, which end at once on Ctrl-C and never outlive their parent."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from falldl.common.errors import FalldlError, first_line
from falldl.common.forking import may_fork

MAX_JOBS = 1024
ITEMS_A_TASK = 64
PARENT_CHECK_S = INTERRUPT_CHECK_S = 0.1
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
                        with interrupts_deferred(), interrupts_blocked():
                            future = pool.submit(task, numbered[waiting[0]])
                            future.add_done_callback(finished.put)
                        running[future] = waiting.popleft()
                    future = next_in(finished)
                    result = future.result()
                    yield running.pop(future), result
        except BrokenExecutor as error:
            for index in running.values():  # alone, an item shows whether it was the one that killed the pool
                if len(numbered) == 1:
                    yield index, Failure(cause_of_death(error))
                else:
                    yield from in_processes(task, {index: numbered[index]}, 1)


def next_in(finished: SimpleQueue[Future]) -> Future:
    """On Windows, Ctrl-C does not end a wait that has no timeout."""
    while True:
        with suppress(Empty):
            return finished.get(timeout=INTERRUPT_CHECK_S)


def cause_of_death(error: BrokenExecutor) -> str:
    """Only a process that was killed can have met the system's limit on memory."""
    if not (codes := re.search(r"exit codes of the workers are \{(.+?)\}", str(error))):
        return f"its process died ({first_line(error.__cause__ or error)})"
    return "its process died, perhaps out of memory" if "SIGKILL" in codes[1] else f"its process died with {codes[1]}"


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


def run_inherited(key: int, start: int) -> list[Any] | Failure:
    return INHERITED[key](start) if key in INHERITED else Failure("a thread started, so no process could be forked")


@contextmanager
def process_pool(size: int) -> Iterator[Any]:
    # Workers keep windows on purpose, which loky would take for a leak.
    os.environ.setdefault("LOKY_MAX_MEMORY_LEAK_SIZE", "1e15")
    from loky import ProcessPoolExecutor
    from loky.backend import get_context

    # Forking saves each worker the seconds that importing torch takes. Unlike `spawn`, `loky` reruns no user's script.
    context = multiprocessing.get_context("fork") if may_fork() else get_context("loky")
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


@contextmanager
def interrupts_blocked() -> Iterator[None]:
    """A process that starts here inherits the block, so Ctrl-C gives no traceback while it is still importing."""
    if sys.platform == "win32":
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # loky needs a real file there, which a notebook's stderr is not. What a worker prints is no result.
    sys.stdout = sys.stderr = sys.__stderr__ or Path(os.devnull).open("w")  # noqa: SIM115
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for libraries loaded later
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)
    threading.Thread(target=end_with_parent, daemon=True).start()


def end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent
    if parent.sentinel is None:  # loky gives none on POSIX
        while os.getppid() == parent.pid:
            time.sleep(PARENT_CHECK_S)
    else:
        parent.join()
    os._exit(1)
