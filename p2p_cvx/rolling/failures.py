"""A window that fails, and the run that ends with it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import nan
from typing import Any

from p2p_cvx.algorithms.registry import find_method
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Horizon
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.joining import ClearedWindow, joined


class UnfitWindow(MarketError):
    """A window fails the checks that the whole market passed, as a vehicle does with too little time."""


def failure(error: BaseException, time: Horizon, currency: str, options: Mapping[str, Any]) -> Result:
    """The result of a window whose clearing raised an error or was interrupted."""
    interrupted = isinstance(error, KeyboardInterrupt)
    if isinstance(error, MarketError):
        message = "; ".join(str(error).splitlines())
    else:
        message = "interrupted" if interrupted else f"clearing it raised {error!r}"
    if isinstance(error, UnfitWindow):
        message += ". A window prepares only for what it sees, so more look_ahead_hours may help too"
    return Result(
        status="infeasible" if isinstance(error, UnfitWindow) else "round_limit",
        message=message,
        method=find_method(options["method"]).name,
        concept=options["concept"],
        rounds=0,
        seconds=0.0,
        potential=nan,
        total_cost=nan,
        max_mismatch_kw=nan,
        time=time,
        currency=currency,
        details={"interrupted": True} if interrupted else {},
    )


def stopped(parts: Sequence[ClearedWindow], total: int) -> Result:
    """The windows before the one that failed, under its status."""
    *before, failed = parts
    last = failed.result
    unknown: dict[str, Any] = (
        dict.fromkeys(("potential", "total_cost"), nan) if last.status == "infeasible" else {}
    )
    where = f"window {failed.window.number} of {total}, from {last.time.start}"
    return extend(
        joined(before) if before else last,
        status=last.status,
        message=f"stopped at {where}: {last.message}",
        rounds=sum(part.result.rounds for part in parts),
        details={"interrupted": True} if last.details.get("interrupted") else {},
        **unknown,
    )
