"""Check a request for a cluster before Dask is loaded."""

from __future__ import annotations

from importlib.util import find_spec

from p2p_cvx.cluster.errors import ClusterError
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.errors import MarketError


def check_cluster(workers: int | None, scheduler: object) -> None:
    if workers is not None and scheduler is not None:
        raise MarketError("give workers for a local cluster or scheduler for an existing one, not both")
    if workers is not None:
        check_count("workers", workers)
    if missing := [name for name in ("dask", "distributed", "pymetis") if find_spec(name) is None]:
        raise ClusterError(f'workers need {", ".join(missing)}; run: pip install "dask[distributed]" pymetis')
