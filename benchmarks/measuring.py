"""Timing helpers. Every comparison is a ratio within one run, so it holds on other machines."""

import os
import subprocess
import sys
import time

FALLDL = [sys.executable, "-m", "falldl"]


def run(*command, **environment):
    """Run a command. Returns its seconds and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=os.environ | environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
