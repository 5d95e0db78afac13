"""The Dask actor that hosts a shard. Messages go from worker to worker, past the scheduler."""

from __future__ import annotations

import asyncio
import pickle
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress

from distributed import get_worker
from distributed.protocol import to_serialize

from p2p_cvx.algorithms.startup import load_kernels
from p2p_cvx.cluster.messages import Message
from p2p_cvx.cluster.reports import Failed, Report
from p2p_cvx.cluster.shipping import portable, unpack
from p2p_cvx.cluster.worker.runner import Runner


def dask_setup(worker: object) -> None:
    """Dask calls this when a worker preloads the module, as ours do while the client derives the game."""
    load_kernels()


class Host:
    """Its methods run on the worker's event loop, and the shard in a thread of its own.

    The shard takes none of Dask's task threads, so two runs on one cluster cannot wait for each other.
    """

    def __init__(self, rank: int) -> None:
        self._outbox = _Outbox()
        self._runner = self._outbox.runner = Runner(rank, self._outbox.send, self._outbox.report)
        # Dask drops the actor when its client goes, even one that was killed.
        weakref.finalize(self, self._runner.close, "the client has gone")

    async def start(self, job: bytes, hosts: Sequence[tuple[str, str]]) -> None:
        """Begin a job. `hosts` holds each rank's worker and actor key."""
        self._outbox.hosts = hosts
        work = self._runner.work
        threading.Thread(target=work, args=[lambda: unpack(job)], name="p2p-cvx shard", daemon=True).start()

    async def deliver(self, message: bytes) -> None:
        self._runner.inbox.put(pickle.loads(message))

    async def news(self, wait: float, gather: float) -> bytes:
        """The reports since the last call. Waits `wait` seconds for one, then `gather` seconds for more."""
        outbox = self._outbox
        with suppress(TimeoutError):
            await asyncio.wait_for(outbox.filled.wait(), wait)
            await asyncio.sleep(gather)
        reports, outbox.reports = outbox.reports, []
        outbox.filled.clear()
        return pickle.dumps(reports, protocol=5)

    async def proceed(self) -> None:
        self._runner.proceed()

    async def interrupt(self) -> None:
        self._runner.interrupt()

    async def close(self) -> None:
        self._runner.close("the client has ended the run")


class _Outbox:
    """Takes messages and reports from the shard's thread to the event loop."""

    runner: Runner
    hosts: Sequence[tuple[str, str]]

    def __init__(self) -> None:
        self._worker = get_worker()
        self.reports: list[Report] = []
        self.filled = asyncio.Event()

    def send(self, rank: int, message: Message) -> None:
        self._worker.loop.add_callback(self._deliver, *self.hosts[rank], pickle.dumps(message, protocol=5))

    def report(self, report: Report) -> None:
        if isinstance(report, Failed):
            report = Failed(portable(report.error), report.traceback)
        self._worker.loop.add_callback(self._keep, report)

    def _keep(self, report: Report) -> None:
        self.reports.append(report)
        self.filled.set()

    async def _deliver(self, address: str, key: str, message: bytes) -> None:
        # An `Actor` handle makes this same call, but retries for ever if the worker cannot be reached.
        try:
            peer = self._worker.rpc(address)
            await peer.actor_execute(actor=key, function="deliver", args=[to_serialize(message)])
        except Exception as fault:
            self.runner.close(f"the worker {self._worker.address} cannot reach {address} ({fault})")
