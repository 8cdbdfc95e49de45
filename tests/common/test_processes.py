import os
import signal
import subprocess
import sys

import pytest

from falldl.common.processes import in_processes
from tests.helpers import posix_only, write

# Large results keep the workers writing most of the time, which is when killing one can block its reader for ever.
INTERRUPTED_50_TIMES = """
import multiprocessing, os, random, signal, threading
from contextlib import closing
from falldl.common.processes import in_processes

signal.signal(signal.SIGINT, signal.default_int_handler)
random.seed(0)
for _ in range(50):
    try:
        with closing(in_processes(bytes, [1_000_000] * 5000, 2)) as results:
            next(results)
            threading.Timer(random.uniform(0, 0.02), os.kill, (os.getpid(), signal.SIGINT)).start()
            sum(1 for _ in results)
    except KeyboardInterrupt:
        print(len(multiprocessing.active_children()))
"""


@posix_only
@pytest.mark.slow
def test_every_interrupt_ends_the_workers():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_50_TIMES], capture_output=True, text=True, timeout=300)
    assert (done.stdout.split(), done.stderr) == (["0"] * 50, "")


# It has no `if __name__ == "__main__"`, as users' scripts seldom do.
BESIDE_THREADS = """
import ctypes, io, os, sys, threading, numpy
from falldl.common import console, forking
from falldl.common.processes import in_processes

class Terminal(io.StringIO):
    def isatty(self):
        return True

forks = []
os.register_at_fork(before=lambda: forks.append(forking.count_threads()))
numpy.ones((300, 300)) @ numpy.ones((300, 300))
{}
with console.progress("Work", 2):
    print(sorted(in_processes(abs, [-1, -2], 2)), forks)
"""
NATIVE_THREAD = "c = ctypes.CDLL(None); c.pthread_create(ctypes.byref(ctypes.c_ulong()), None, c.pause, None)"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(
    ("setting", "threads_at_each_fork"),
    [
        ("sys.stderr = Terminal()", [1, 1]),
        ("sys.stderr = io.StringIO()", [1, 1]),
        ("sys.stderr = io.StringIO(); threading.Thread(target=threading.Event().wait, daemon=True).start()", []),
        (NATIVE_THREAD, []),
    ],
)
def test_workers_start_under_any_stderr_and_no_fork_meets_a_thread(setting, threads_at_each_fork, tmp_path):
    script = write(tmp_path / "script.py", BESIDE_THREADS.format(setting))
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == (f"[(0, 1), (1, 2)] {threads_at_each_fork}\n", "")


ORPHANED = """
import os, threading, time
from falldl.common.processes import in_processes

threading.Thread(target=threading.Event().wait, daemon=True).start()
results = in_processes(time.sleep, [0, 1000], 2)
next(results)
os._exit(0)
"""


def test_a_worker_that_was_not_forked_ends_with_its_parent():
    # This returns only once every process that holds the pipes has gone.
    assert subprocess.run([sys.executable, "-c", ORPHANED], capture_output=True, timeout=120).returncode == 0


@posix_only
def test_only_a_killed_worker_is_suspected_of_lacking_memory():
    ((_, ended),), ((_, killed),) = in_processes(os._exit, [3], 1), in_processes(signal.raise_signal, [9], 1)
    assert ended.reason == "its process died with EXIT(3)" and "out of memory" in killed.reason
