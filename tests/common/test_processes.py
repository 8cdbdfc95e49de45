import subprocess
import sys

from tests.helpers import posix_only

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
def test_every_interrupt_ends_the_workers():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_50_TIMES], capture_output=True, text=True, timeout=300)
    assert (done.stdout.split(), done.stderr) == (["0"] * 50, "")
