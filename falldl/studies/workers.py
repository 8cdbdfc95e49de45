"""One way to run independent work: in this process, in local processes, or on a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from pickle import PicklingError
from typing import Any

import cloudpickle
import torch
from threadpoolctl import threadpool_limits

from falldl.common.console import note
from falldl.common.errors import FalldlError, first_line
from falldl.common.processes import Failure, Results, check_jobs, in_processes
from falldl.common.registry import import_plugins
from falldl.datasets.cache import data_root
from falldl.models.registry import MODELS

CONNECT_TIMEOUT_S = 20
ONE_AT_A_TIME = threading.Lock()  # seeds are global, so threads of one Dask worker must take turns


@dataclass(frozen=True)
class Workers:
    """Where work runs. Every item gets one thread, so results are the same wherever they are computed."""

    jobs: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_jobs(self.jobs)

    def map(self, work: Callable[[Any], Any], items: Sequence[Any]) -> closing[Results]:
        """Give (index, result or Failure) as items finish. Leaving the `with` block ends what still runs."""
        models = own_models() if self.scheduler or (self.jobs > 1 and len(items) > 1) else {}
        task = partial(attempt, work, str(data_root().absolute()), models)
        if self.scheduler and items:
            return closing(on_cluster(task, items, self.scheduler))
        if self.jobs > 1 and len(items) > 1:
            return closing(in_processes(task, items, self.jobs))
        return closing((index, task(item)) for index, item in enumerate(items))


def own_models() -> dict[str, bytes]:
    """Pack the registered models for other processes, which have not run the user's notebook or script."""
    packed = {}
    for name in MODELS.names():
        if not MODELS.is_shipped(name):
            with suppress(PicklingError, TypeError):  # a forked worker has it all the same
                packed[name] = cloudpickle.dumps(MODELS.entries[name])
    return packed


@cache
def unpacked(content: bytes) -> Any:
    return cloudpickle.loads(content)


def attempt(work: Callable[[Any], Any], data: str, models: dict[str, bytes], item: Any) -> Any:
    threads = torch.get_num_threads()
    with ONE_AT_A_TIME, threadpool_limits(1), finding_data(data):
        torch.set_num_threads(1)
        try:
            import_plugins()
            for name, content in models.items():
                with suppress(ImportError, AttributeError):  # it matters only to work that names it
                    MODELS.register(name, unpacked(content))
            return work(item)
        except FalldlError as error:
            return Failure(str(error))
        except Exception as error:  # one item must not take the others with it
            return Failure(f"{type(error).__name__}: {first_line(error)}")
        finally:
            torch.set_num_threads(threads)


@contextmanager
def finding_data(submitters: str) -> Iterator[None]:
    """Prefer the worker's own FALLDL_DATA, then the submitter's folder, and only then a `data` that lies here."""
    own = os.environ.get("FALLDL_DATA")
    if (own and data_root().exists()) or not Path(submitters).exists():
        yield
        return
    os.environ["FALLDL_DATA"] = submitters
    try:
        yield
    finally:
        del os.environ["FALLDL_DATA"]
        os.environ.update({"FALLDL_DATA": own} if own else {})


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
