"""Run independent cases as Dask tasks. Dask itself repeats those of a worker that dies."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from distributed import KilledWorker, wait

from p2p_cvx.cluster.client.connection import connect
from p2p_cvx.cluster.shipping import COMPILING, by_name, pack, portable, unpack

Answer = TypeVar("Answer")


def run_all(cases: Sequence[Callable[[], Answer]], workers: int | None, scheduler: Any) -> list[Answer | str]:
    """Each case's answer, or the reason why it has none. Answers are fetched as they come."""
    packed = [pack(case) for case in cases]
    with connect(workers and min(workers, len(cases)), scheduler) as connection:
        client, answers = connection.client, {}
        connection.await_workers()
        pending = dict(enumerate(client.map(by_name(_run), packed, pure=False)))
        try:
            while pending:
                with suppress(TimeoutError), client.as_current():
                    wait(list(pending.values()), timeout=1, return_when="FIRST_COMPLETED")
                connection.await_workers()
                for place in [place for place, future in pending.items() if future.done()]:
                    answers[place] = _answer(pending.pop(place))
        finally:
            with suppress(Exception):
                client.cancel(list(pending.values()))
    return [answers[place] for place in range(len(cases))]


def _run(case: bytes) -> bytes:
    try:
        with COMPILING:
            return pickle.dumps(unpack(case)(), protocol=5)
    except Exception as error:
        raise portable(error).with_traceback(error.__traceback__) from None


def _answer(future: Any) -> Any:
    try:
        return pickle.loads(future.result())
    except KilledWorker:
        return "every worker that tried it died; it may need more memory than they have"
