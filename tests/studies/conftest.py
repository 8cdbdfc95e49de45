import os
import socket
import subprocess
import sys

import pytest


@pytest.fixture
def cluster(tmp_path):
    """A real Dask scheduler and two worker processes, all on loopback. Yields the address and the workers."""
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, common = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [["scheduler", "--port", str(port)], *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2]
    (tmp_path / "data").mkdir()  # as in a checkout, where the folder is there and the caches are not
    environment = {key: value for key, value in os.environ.items() if key != "FALLDL_DATA"}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *c, *common], cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL
        )
        for c in commands
    ]
    try:
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
