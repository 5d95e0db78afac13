"""Reach a Dask cluster, or start a local one."""

from __future__ import annotations

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from p2p_cvx.cluster.errors import ClusterError

LOOPBACK = "127.0.0.1"
SCHEDULER_SECONDS = 60  # a busy scheduler may be slow, but one that is silent so long is gone
DEFAULTS = {"checkpoint-interval": "10s", "worker-timeout": "30s"}


def seconds(setting: str) -> float:
    """One of our times in Dask's configuration."""
    return float(dask.utils.parse_timedelta(dask.config.get(f"p2p-cvx.{setting}", DEFAULTS[setting])))


class Connection:
    """A client, and what is known of its workers.

    Args:
        processes: The workers, if they are ours.
        log: Where those write.
    """

    def __init__(
        self, client: Any, processes: Sequence[subprocess.Popen[bytes]] = (), log: Path | None = None
    ):
        self.client, self._processes, self._log = client, processes, log
        self._workers: list[str] = []
        self._asked = -float("inf")

    def workers(self, max_age: float = 0.0) -> list[str]:
        """The addresses of the workers that the scheduler had at most `max_age` seconds ago."""
        if time.monotonic() - self._asked >= max_age:
            client = self.client
            try:
                threads = client.sync(client.scheduler.ncores, callback_timeout=SCHEDULER_SECONDS)
            except Exception as fault:
                raise ClusterError("the scheduler no longer answers; restart it, and clear again") from fault
            self._workers, self._asked = sorted(threads), time.monotonic()
        return self._workers

    def await_workers(self) -> list[str]:
        """All of our own workers that still run. Of another cluster, those that it has once it has any."""
        patience = seconds("worker-timeout")
        deadline = time.monotonic() + patience * max(1, len(self._processes))
        while True:
            found = self.workers()
            expected = sum(process.poll() is None for process in self._processes) if self._processes else 1
            overdue = time.monotonic() > deadline
            if expected and found and (overdue or len(found) >= expected):
                return found
            if overdue or not expected:
                raise ClusterError(self._why_none(patience))
            time.sleep(0.05)

    def _why_none(self, patience: float) -> str:
        if self._log is None:
            return f"the cluster has no workers left, and none came within {patience:g} s; start some"
        words = self._log.read_text(errors="replace").strip().splitlines()[-1:]
        last = f" (the last wrote: {words[0]})" if words else ""
        return (
            f"the local cluster has no workers left{last}; if memory ran out, free some or use more machines"
        )


@contextmanager
def connect(workers: int | None, scheduler: Any) -> Iterator[Connection]:
    """A client that is passed in stays open. Dask's own configuration, TLS included, applies throughout."""
    if workers is not None:
        with _local(workers) as connection:
            yield connection
    elif isinstance(scheduler, Connection):
        yield scheduler
    elif isinstance(scheduler, Client):
        if scheduler.asynchronous or scheduler.status != "running":
            raise ClusterError("scheduler is a closed or asynchronous client; give an open, ordinary one")
        yield Connection(scheduler)
    else:
        with _client(scheduler) as client:
            yield Connection(client)


def _client(scheduler: Any) -> Any:
    if not (isinstance(scheduler, str) and scheduler) and not hasattr(scheduler, "scheduler_address"):
        raise ClusterError(
            f"scheduler is {scheduler!r}; give an address such as 'tcp://host:8786', or a Dask client"
        )
    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as fault:
        raise ClusterError(
            f"no Dask scheduler answers at {scheduler} ({fault}); check the address, and for tls:// the "
            "certificates under distributed.comm.tls in Dask's configuration"
        ) from fault


@contextmanager
def _local(workers: int) -> Iterator[Connection]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="p2p-cvx-")))
        cluster = LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
        )
        stack.enter_context(cluster)
        processes = [stack.enter_context(_worker(cluster.scheduler_address, folder)) for _ in range(workers)]
        client = stack.enter_context(Client(cluster, set_as_default=False))
        yield Connection(client, processes, folder / "workers.log")


@contextmanager
def _worker(address: str, folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Dask's own command. `LocalCluster`'s workers would run the user's script again, and get its Ctrl-C."""
    command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", address, "--host", LOOPBACK]
    command += ["--no-nanny", "--nthreads", "1", "--memory-limit", "0", "--death-timeout", "60"]
    command += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", "--local-directory", str(folder)]
    command += ["--preload", "p2p_cvx.cluster.worker.actor"]
    settings = dask.config.merge(dask.config.config, {"logging": {"distributed": "error"}})
    environment = os.environ | dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1"
    )
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    environment["DASK_INTERNAL_INHERIT_CONFIG"] = dask.config.serialize(settings)
    with (folder / "workers.log").open("ab") as log:
        process = subprocess.Popen(
            command, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )
    try:
        yield process
    finally:
        process.kill()
        process.wait()
