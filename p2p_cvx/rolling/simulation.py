"""Operate a market day after day."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from p2p_cvx.api import clear
from p2p_cvx.cluster.client.session import one_cluster
from p2p_cvx.io.results import folder as result_folder
from p2p_cvx.model.arguments import check_choice, check_number
from p2p_cvx.model.chosen import check_has_no_sizes
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.pricing.sharing.choice import check_prices, is_settled
from p2p_cvx.pricing.sharing.fair import FairPrices
from p2p_cvx.results.indicators import months_table, with_indicators
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.cautions import cautions
from p2p_cvx.rolling.counting import WindowCounter
from p2p_cvx.rolling.failures import stopped
from p2p_cvx.rolling.imbalance import check_forecast
from p2p_cvx.rolling.joining import ClearedWindow, joined, windows_table
from p2p_cvx.rolling.resale import with_resale_as_delivered
from p2p_cvx.rolling.run import Run
from p2p_cvx.rolling.settlement import settled
from p2p_cvx.rolling.store import Store
from p2p_cvx.rolling.uncertain import Forecasts
from p2p_cvx.rolling.windows import settlements_of, windows_of


def simulate(
    market: Market,
    out: str | Path | None = None,
    *,
    window_hours: float = 24.0,
    look_ahead_hours: float = 0.0,
    settle_hours: float | None = None,
    forecast: Market | Sequence[Market] | Mapping[Any, Market] | None = None,
    probabilities: Sequence[float] | Mapping[Any, float] | None = None,
    imbalance_premium: float = 0.0,
    on_failure: Literal["stop", "no-trading"] = "stop",
    prices: str | FairPrices = "clearing",
    savings: bool = False,
    callback: Callable[[int, int], object] | None = None,
    progress: bool = False,
    report: bool = True,
    compact: bool | None = None,
    **options: Any,
) -> Result:
    """Clear a long market one window at a time, and return one result for the whole run.

    Each device starts a window in the state that its `carry_over` declares. If a window fails, the result
    has that window's status and the tables of those before it. Only an error in the first window is raised.

    Args:
        market: What really happens.
        out: A folder for the result. Each finished window is kept in it, so the same call resumes a run.
        window_hours: How much is decided at a time. Days and their equal parts follow the zone's clock.
        look_ahead_hours: How much more each window plans for, and then discards.
        settle_hours: The interval of bills and fair prices, in whole windows. None: once, at the end.
        forecast: The same market with the devices' expected profiles. Windows are cleared on it, and the
            grid takes up the difference. Or several such markets, as scenarios: each window's trades are then
            made ahead of them all, and all else adapts to what happens.
        probabilities: Of those scenarios. None: all are equally likely.
        imbalance_premium: Per kWh of that difference: added to the grid's price, and taken off its feed-in.
        on_failure: With "no-trading", a window that fails is cleared again without links.
        prices: As in `clear`. Fair prices and a shared bill are set once per settlement.
        savings: Also operate the market without trading, and compare. Fair prices and the rules always do.
        callback: Called after each window, with how many are done and how many there are.
        progress: Show a progress bar.
        report: Also write report.html into `out`.
        compact: As in `write_result`.
        options: Passed to `clear`: `method`, `concept`, `tolerance`, `max_rounds`, `tariffs` and the like.
    """
    check_is_market(market)
    scenarios = None
    if isinstance(forecast, Sequence | Mapping) and not isinstance(forecast, str):
        scenarios, forecast = Forecasts.of(market, forecast, probabilities, options), None
    elif probabilities is not None:
        raise MarketError("probabilities are those of scenarios; give a list of markets as the forecast")
    _check(market, forecast, imbalance_premium, on_failure, options)
    check_prices(prices, market)
    windows = windows_of(market.time, window_hours, look_ahead_hours)
    settlements = settlements_of(market.time, windows, window_hours, settle_hours)
    run = Run(
        market=market,
        windows=windows,
        forecast=forecast,
        scenarios=scenarios,
        premium=float(imbalance_premium),
        falls_back=on_failure == "no-trading",
        options={
            "method": "admm",
            "concept": "nash",
            "tariffs": "fixed",
            **options,
            "prices": "clearing" if is_settled(prices) else prices,
        },
    )
    folder = None
    if out is not None:
        folder = Path(out).expanduser() / "windows"
        result_folder.replaced_by_result(folder.parent)  # Refuse a folder before the work, not after.
    compares = savings or is_settled(prices)
    with (
        one_cluster(run.options) as shared,
        WindowCounter(len(windows) * (1 + bool(compares)), callback, progress) as counter,
    ):
        run = dataclasses.replace(run, options=shared)
        store, alone = Store(folder), None
        parts = counter.collect(run, store)
        if compares and parts[-1].result.converged:
            alone = counter.collect(run.without_trading(), Store(folder and folder / "without-trading"))
    if not parts[-1].result.converged:
        result = stopped(parts, len(windows))
    elif alone and alone[-1].result.details.get("interrupted"):
        result = extend(
            joined(parts),
            status="round_limit",
            message=alone[-1].result.message,
            details={"interrupted": True},
        )
    else:
        result = extend(settled(parts, alone, settlements, market, prices), market=market)
    result = extend(
        with_resale_as_delivered(result, market),
        tables={"windows": windows_table(parts)},
        details=_counts(parts, len(windows)),
        warnings=(*parts[-1].run_warnings, *cautions(market, windows, result), *store.warnings),
    )
    if "costs" in result.tables:
        result = extend(with_indicators(result), tables={"months": months_table(result)})
    if out is not None:
        result_folder.write_result(result, out, report=report, compact=compact)
    return result


def _check(
    market: Market, forecast: Market | None, premium: float, on_failure: str, options: dict[str, Any]
) -> None:
    known = [name for name in inspect.signature(clear).parameters if name not in ("market", "warm_start")]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"simulate() has no option {unknown[0]!r}")
    check_has_no_sizes(market, "a run in windows")
    check_choice("on_failure", on_failure, ("stop", "no-trading"))
    check_number("imbalance_premium", premium, "a price per kWh of 0 or more", lambda price: price >= 0)
    if forecast is not None:
        check_forecast(market, forecast)
    elif premium:
        raise MarketError(
            "imbalance_premium has no effect without a single forecast; give one, or leave it out"
        )


def _counts(parts: Sequence[ClearedWindow], total: int) -> dict[str, int]:
    done = [part for part in parts if part.result.converged]
    return {
        "windows": total,
        "windows_finished": len(done),
        "windows_without_trading": sum(bool(part.fallback) for part in done),
    }
