"""A Dask scheduler and workers as separate processes on loopback."""

import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

LOOPBACK = "127.0.0.1"


def free_port():
    with socket.create_server((LOOPBACK, 0)) as server:
        return server.getsockname()[1]


@contextmanager
def dask_cluster(folder, workers, *, tls=()):
    """The address, and the scheduler's and the workers' processes. None can import the tests' files."""
    protocol, port = "tls" if tls else "tcp", free_port()
    address = f"{protocol}://{LOOPBACK}:{port}"
    shared = [
        "--host",
        LOOPBACK,
        "--protocol",
        protocol,
        "--no-dashboard",
        "--dashboard-address",
        f"{LOOPBACK}:0",
    ]
    commands = [["distributed.cli.dask_scheduler", "--port", str(port)]]
    commands += [["distributed.cli.dask_worker", address, "--no-nanny", "--nthreads", "1"]] * workers
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with ExitStack() as stack:
        log, processes = stack.enter_context((folder / "dask.log").open("wb")), []
        for command in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", *command, *shared, *tls],
                cwd=folder,
                env=environment,
                stdout=log,
                stderr=log,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            processes.append(process)
        yield address, processes
