"""One way to run independent work: in this process, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from threadpoolctl import threadpool_limits

from falldl.common.console import note
from falldl.common.errors import FalldlError, first_line
from falldl.datasets.cache import data_root

CONNECT_TIMEOUT_S = 20
ONE_AT_A_TIME = threading.Lock()  # seeds are global, so threads of one Dask worker must take turns


class Failure(NamedTuple):
    reason: str


Results = Iterator[tuple[int, Any]]


@dataclass(frozen=True)
class Workers:
    """Where work runs. Every item gets one thread, so results are the same wherever they are computed."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.jobs <= 1024:
            raise FalldlError(f"--jobs is {self.jobs}. Give a number of processes from 1 to 1024.")

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> Results:
        """Yield (index, result or Failure) as items finish."""
        task = partial(attempt, work, str(data_root().absolute()))
        if self.scheduler and items:
            return on_cluster(task, items, self.scheduler)
        if self.jobs > 1 and len(items) > 1:
            return in_processes(task, dict(enumerate(items)), self.jobs)
        return enumerate(map(task, items))


def attempt(work: Callable[[Any], Any], data: str, item: Any) -> Any:
    threads = torch.get_num_threads()
    with ONE_AT_A_TIME, threadpool_limits(1):
        if not data_root().exists():  # a Dask worker that was not told where the data is
            os.environ["FALLDL_DATA"] = data
        torch.set_num_threads(1)
        try:
            return work(item)
        except FalldlError as error:
            return Failure(str(error))
        except Exception as error:  # one item must not take the others with it
            return Failure(f"{type(error).__name__}: {first_line(error)}")
        finally:
            torch.set_num_threads(threads)


def start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for libraries loaded later
    torch.set_num_threads(1)
    threading.Thread(target=end_with_parent, daemon=True).start()


def in_processes(task: Callable[[Any], Any], items: dict[int, Any], jobs: int) -> Results:
    waiting = deque(items)
    # Forking saves each worker the seconds that importing torch takes; elsewhere it is not safe.
    can_fork = sys.platform == "linux" and not torch.cuda.is_initialized()
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    while waiting:
        running: dict[Future, int] = {}
        pool = ProcessPoolExecutor(min(jobs, len(waiting)), context, start_worker, (os.getpid(),))
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    running[pool.submit(task, items[waiting[0]])] = waiting[0]
                    waiting.popleft()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            for index in running.values():  # alone, an item shows whether it was the one that killed the pool
                died = Failure("its process died, perhaps out of memory")
                yield from [(index, died)] if len(items) == 1 else in_processes(task, {index: items[index]}, 1)
        finally:
            for process in list((pool._processes or {}).values()):  # shutdown alone would wait for running work
                process.kill()
            pool.shutdown(cancel_futures=True)


def on_cluster(task: Callable[[Any], Any], items: Sequence[Any], address: str) -> Results:
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise FalldlError('--scheduler needs Dask. In the falldl checkout run: pip install ".[cluster]"') from error
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FalldlError(f"No Dask scheduler answers at {address}. Start `dask scheduler`, or correct it.") from error
    with client:
        if not client.nthreads():
            note(f"Waiting for a worker to join {address}")
        index_of = {client.submit(task, item, pure=False): index for index, item in enumerate(items)}
        for future in as_completed(index_of, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # it killed several workers, or they lack falldl
                result = Failure(f"{type(error).__name__}: {first_line(error)}")
            yield index_of[future], result
