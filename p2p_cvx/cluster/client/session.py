"""Choose where a market is cleared."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.util import find_spec
from typing import Any

from p2p_cvx.algorithms.central import Central
from p2p_cvx.algorithms.registry import find_method
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.cluster.errors import ClusterError
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Result, extend


def check_cluster(workers: int | None, scheduler: object) -> None:
    """Refuse a request for a cluster before Dask is loaded."""
    if workers is not None and scheduler is not None:
        raise MarketError("give workers for a local cluster or scheduler for an existing one, not both")
    if workers is not None:
        check_count("workers", workers)
    if missing := [name for name in ("dask", "distributed", "pymetis") if find_spec(name) is None]:
        raise ClusterError(f'workers need {", ".join(missing)}; run: pip install "dask[distributed]" pymetis')


@contextmanager
def cluster_session(
    market: Market, settings: Settings, *, workers: int | None, scheduler: Any
) -> Iterator[Session]:
    """A session whose runs are spread over local workers, or over an existing cluster's."""
    check_cluster(workers, scheduler)
    if isinstance(settings.method, Central):
        yield _CentralSession(market, settings)
        return
    from p2p_cvx.cluster.client.connection import connect, seconds
    from p2p_cvx.cluster.client.spread import SpreadSession
    from p2p_cvx.cluster.client.tasks import run_all
    from p2p_cvx.cluster.client.workers import Workers

    with connect(workers, scheduler) as connection:
        session = SpreadSession(
            market,
            settings,
            workers=connection.await_workers,
            launch=lambda addresses: Workers(connection, addresses),
            tasks=lambda cases: run_all(cases, None, connection),
            checkpoint_seconds=seconds("checkpoint-interval"),
        )
        with closing(session):
            yield session


@contextmanager
def one_cluster(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The options of `clear`, changed so that many calls share one cluster and start it only once."""
    workers, scheduler = options.get("workers"), options.get("scheduler")
    if (workers is None and scheduler is None) or isinstance(
        find_method(options.get("method", "admm")), Central
    ):
        yield dict(options)
        return
    check_cluster(workers, scheduler)
    from p2p_cvx.cluster.client.connection import connect

    with connect(workers, scheduler) as connection:
        yield {**options, "workers": None, "scheduler": connection}


class _CentralSession(Session):
    def with_notes(self, result: Result) -> Result:
        warning = "the central method is one solve, so it ran in this process and used no workers"
        return extend(result, warnings=(warning,))
