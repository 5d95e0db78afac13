"""Clear many markets: seeds, scenarios or days, a market to a worker."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from p2p_cvx.api import clear
from p2p_cvx.cluster.client.session import check_cluster
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Result

FIGURES = ("status", "rounds", "seconds", "potential", "total_cost", "max_mismatch_kw", "message")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The outcome of `sweep`.

    Attributes:
        table: A row per case: its labels, then the figures of its result. A case that could not be
            cleared at all has the status "error", and the reason as its message.
        results: By label, or by tuple of labels if there are several. They hold no `market`.
    """

    table: pd.DataFrame
    results: Mapping[Any, Result]

    @property
    def converged(self) -> bool:
        """Whether every case did."""
        return bool((self.table.status == "converged").all())

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False)

    def __repr__(self) -> str:
        return f"<Sweep: {(self.table.status == 'converged').sum()} of {len(self.table)} cases converged>"


def sweep(
    markets: Callable[..., Market] | Mapping[Any, Market],
    over: Mapping[str, Iterable[Hashable]] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Sweep:
    """Clear many markets in the same way. A case with bad input gives a warning, and the others go on.

    Args:
        markets: Markets by name, or a function that builds one. A worker builds its own cases.
        over: For a function, the values of each keyword argument, such as `{"seed": range(10)}`. Every
            combination is a case.
        workers: Clear this many at once, in local processes.
        scheduler: Clear them on a Dask cluster: its address, or a client.
        options: Any other keyword of `clear`, such as `method`.

    Raises:
        MarketError: The arguments cannot be used, or no case can.
    """
    names, builders = _cases(markets, over)
    if unknown := set(options) - (set(inspect.signature(clear).parameters) - {"market"}):
        raise MarketError(
            f"sweep: {min(unknown)!r} is no option of clear; the function's arguments go in `over`"
        )
    cases = [partial(_clear_case, build, options) for build in builders.values()]
    if workers is None and scheduler is None:
        outcomes = [case() for case in cases]
    else:
        check_cluster(workers, scheduler)
        from p2p_cvx.cluster.client.tasks import run_all

        outcomes = run_all(cases, workers, scheduler)
    return _summary(names, dict(zip(builders, outcomes, strict=True)))


def _cases(markets: Any, over: Any) -> tuple[list[str], dict[tuple[Any, ...], Callable[[], Market]]]:
    """The labels' names, and for each tuple of labels what builds its market."""
    if isinstance(markets, Mapping) and markets and over is None:
        return ["case"], {(name,): partial(_given, market) for name, market in markets.items()}
    if not callable(markets) or not isinstance(over, Mapping) or not over:
        raise MarketError(
            "sweep: give markets by name, or a function and `over`, such as {'seed': range(10)}"
        )
    axes = [_axis(name, values) for name, values in over.items()]
    return list(over), {
        labels: partial(markets, **dict(zip(over, labels, strict=True))) for labels in product(*axes)
    }


def _axis(name: str, values: Any) -> list[Hashable]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
    if not listed or not all(isinstance(value, Hashable) for value in listed):
        raise MarketError(f"sweep: over[{name!r}] is {values!r}; give a list of numbers or names")
    if name in FIGURES:
        raise MarketError(f"sweep: {name!r} is a column of the table; give the argument another name")
    return listed


def _given(market: Market) -> Market:
    return market


def _clear_case(build: Callable[[], Market], options: Mapping[str, Any]) -> Result | str:
    try:
        result = clear(build(), **options)
    except MarketError as fault:
        return str(fault)
    if result.details.get("interrupted"):
        raise KeyboardInterrupt
    return dataclasses.replace(result, market=None)


def _summary(names: list[str], outcomes: Mapping[tuple[Any, ...], Result | str]) -> Sweep:
    rows, results, faults = [], {}, []
    for labels, outcome in outcomes.items():
        row = dict(zip(names, labels, strict=True))
        if isinstance(outcome, str):
            faults.append(f"{', '.join(f'{name} {label!r}' for name, label in row.items())}: {outcome}")
            rows.append(row | {"status": "error", "rounds": 0, "message": outcome})
        else:
            results[labels if len(labels) > 1 else labels[0]] = outcome
            rows.append(row | {figure: getattr(outcome, figure) for figure in FIGURES})
    if not results:
        raise MarketError(f"sweep: no case could be cleared; {faults[0]}")
    if faults:
        warnings.warn(f"{len(faults)} of {len(rows)} cases could not be cleared; {faults[0]}", stacklevel=3)
    return Sweep(pd.DataFrame(rows, columns=[*names, *FIGURES]), results)
