"""Shards in threads of this process: the whole cluster layer but Dask."""

import pickle
import queue
import threading
from contextlib import closing, contextmanager
from functools import partial
from itertools import repeat
from unittest import mock

import p2p_cvx as p2p
from p2p_cvx.cluster.client.spread import SpreadSession
from p2p_cvx.cluster.shipping import pack, unpack
from p2p_cvx.cluster.worker.runner import Runner


class Threads:
    def __init__(self, addresses):
        self._reports = queue.SimpleQueue()
        self.runners = [
            Runner(rank, self.send, partial(self._report, rank)) for rank in range(len(addresses))
        ]

    def send(self, rank, message):
        self.runners[rank].inbox.put(message)

    def _report(self, rank, report):
        self._reports.put((rank, report))

    def start(self, jobs):
        for runner, job in zip(self.runners, jobs, strict=True):
            threading.Thread(target=runner.work, args=[partial(unpack, pack(job))], daemon=True).start()

    def news(self):
        return [self._reports.get(timeout=120)]

    def proceed(self):
        self.runners[0].proceed()

    def interrupt(self):
        self.runners[0].interrupt()

    def close(self):
        for runner in self.runners:
            runner.close("closed")


def clear_in_threads(market, shards, *, hosts=Threads, checkpoint_seconds=10.0, clear=None, **options):
    """`p2p.clear` over `shards` threads. A list gives their number at the start and after each loss."""
    counts = iter(shards) if isinstance(shards, list) else repeat(shards)

    @contextmanager
    def session(market, settings, **_):
        def workers():
            return ["thread"] * next(counts)

        def tasks(cases):
            return [pickle.loads(pickle.dumps(unpack(pack(case))())) for case in cases]

        spread = SpreadSession(
            market,
            settings,
            workers=workers,
            launch=hosts,
            tasks=tasks,
            checkpoint_seconds=checkpoint_seconds,
        )
        with closing(spread):
            yield spread

    with mock.patch("p2p_cvx.cluster.client.session.cluster_session", session):
        return (clear or p2p.clear)(market, workers=1, **options)
