"""The client's hold on one set of shards, a shard to a worker."""

from __future__ import annotations

import asyncio
import pickle
import uuid
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from distributed.protocol import to_serialize

from p2p_cvx.cluster.client.connection import Connection
from p2p_cvx.cluster.errors import Broken, ClusterError
from p2p_cvx.cluster.reports import Job, Report
from p2p_cvx.cluster.shipping import by_name, pack
from p2p_cvx.cluster.worker.actor import Host

POLL_SECONDS = 0.5  # the longest wait for news, so that Ctrl-C and lost workers are soon noticed
GATHER_SECONDS = 0.05  # reports travel in batches, since one call a round would slow the workers


class Workers:
    """Every call raises `Broken` soon after the scheduler has given up one of the workers."""

    def __init__(self, connection: Connection, addresses: Sequence[str]) -> None:
        self._connection, self._client = connection, connection.client
        self._hosts = [(address, f"p2p-cvx-shard-{uuid.uuid4().hex}") for address in addresses]
        self._actors = [
            self._client.submit(by_name(Host), rank, actor=True, key=key, workers=[address])
            for rank, (address, key) in enumerate(self._hosts)
        ]
        self._polls: dict[int, asyncio.Future[Any]] = {}
        self._gather = GATHER_SECONDS

    def start(self, jobs: Iterator[Job]) -> None:
        """Hand out the jobs one by one, so that the first worker starts while the next job is packed."""
        self._wait(lambda: asyncio.gather(*map(self._created, self._actors)))
        for rank, job in enumerate(jobs):
            self._gather = 0.0 if job.lockstep else GATHER_SECONDS
            self._tell(rank, "start", pack(job), self._hosts)

    def news(self) -> list[tuple[int, Report]]:
        """Some shards' next reports, with their ranks. Within about a second it returns, perhaps none."""
        return [(rank, report) for rank, packed in self._wait(self._poll) for report in pickle.loads(packed)]

    def proceed(self) -> None:
        self._tell(0, "proceed")

    def interrupt(self) -> None:
        self._tell(0, "interrupt")

    def close(self) -> None:
        """End the shards' work, as far as they can still be reached."""

        async def close_all() -> None:
            calls = [self._call(rank, "close") for rank in range(len(self._hosts))]
            waiting = asyncio.gather(*calls, *self._polls.values(), return_exceptions=True)
            for poll in self._polls.values():
                poll.cancel()
            await asyncio.wait_for(waiting, 2 * POLL_SECONDS)

        with suppress(Exception):
            self._client.sync(close_all, callback_timeout=4 * POLL_SECONDS)
        for actor in self._actors:
            actor.release()

    async def _created(self, actor: Any) -> None:
        if error := await actor._exception():
            raise ClusterError(
                f"a worker cannot host a shard ({error!r}); install the same p2p_cvx and Dask everywhere"
            )

    async def _poll(self) -> list[tuple[int, bytes]]:
        for rank in range(len(self._hosts)):
            if rank not in self._polls:
                self._polls[rank] = asyncio.ensure_future(
                    self._call(rank, "news", POLL_SECONDS, self._gather)
                )
        await asyncio.wait(self._polls.values(), return_when=asyncio.FIRST_COMPLETED)
        return [
            (rank, self._polls.pop(rank).result()) for rank, poll in list(self._polls.items()) if poll.done()
        ]

    def _tell(self, rank: int, function: str, *arguments: Any) -> None:
        self._wait(lambda: self._call(rank, function, *arguments))

    async def _call(self, rank: int, function: str, *arguments: Any) -> Any:
        """Through the scheduler, since a client often cannot reach the workers."""
        address, key = self._hosts[rank]
        message = {"op": "actor_execute", "actor": key, "function": function}
        try:
            answer = await self._client.scheduler.proxy(
                worker=address, msg=message | {"args": [to_serialize(value) for value in arguments]}
            )
        except Exception as fault:
            raise Broken(f"the worker {address} was lost") from fault
        if answer["status"] != "OK":
            raise Broken(f"the worker {address} failed ({answer['exception']!r})")
        return answer["result"]

    def _wait(self, call: Callable[[], Awaitable[Any]]) -> Any:
        async def awaited() -> Any:
            return await call()

        self._check()
        pending = asyncio.run_coroutine_threadsafe(awaited(), self._client.loop.asyncio_loop)
        try:
            while True:
                with suppress(TimeoutError):
                    return pending.result(2 * POLL_SECONDS)
                self._check()
        finally:
            pending.cancel()

    def _check(self) -> None:
        alive = self._connection.workers(max_age=2 * POLL_SECONDS)
        for address, _ in self._hosts:
            if address not in alive:
                raise Broken(f"the worker {address} was lost")
