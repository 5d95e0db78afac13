"""Clear a market, or look at what was derived from it."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.registry import find_method
from p2p_cvx.algorithms.startup import load_kernels
from p2p_cvx.clearing.progress import Round, progress_bar
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.game.game import Game
from p2p_cvx.game.warm import State, knows_link
from p2p_cvx.model.arguments import check_choice, check_instance
from p2p_cvx.model.coalitions import without_trading
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.pricing.sharing.choice import PRICES, check_prices, is_settled, settle
from p2p_cvx.pricing.sharing.fair import FairPrices
from p2p_cvx.pricing.sharing.payments import with_contract_prices
from p2p_cvx.pricing.sharing.rules import RULES
from p2p_cvx.pricing.sharing.savings import naming_losers
from p2p_cvx.pricing.tariffs.search import LossAwareTariffs, clear_loss_aware
from p2p_cvx.results.result import Result, check_is_result, extend


def clear(
    market: Market,
    method: str | Method = "admm",
    *,
    concept: str = "nash",
    tolerance: float | None = None,
    max_rounds: int | None = None,
    warm_start: Result | None = None,
    callback: Callable[[Round], object] | None = None,
    progress: bool = False,
    prices: str | FairPrices = "clearing",
    tariffs: str | LossAwareTariffs = "fixed",
    savings: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    audit: bool = True,
) -> Result:
    """Clear a market.

    A market that does not clear raises nothing: its result says so in `status` and `message`. Ctrl-C
    returns the last round, marked as not converged.

    Args:
        method: A method's name, or a `Method`.
        concept: "nash", "wardrop" (price takers) or "social" (the least total cost).
        tolerance: The mismatch allowed, in kW. None: 0.01, or less for a market of small powers.
        max_rounds: None: the method's own limit.
        warm_start: An earlier result with as many steps. Links and limits are matched by name.
        callback: Gets each `Round`.
        progress: Show a progress bar.
        prices: What trades are paid at: "clearing", "contract" (the links' prices), "fair", or by the rule
            "mid-market", "supply-demand-ratio" or "bill-sharing".
        tariffs: "fixed" (the links' own) or "loss-aware".
        savings: Also clear the market without trading, and add the table `savings`. Fair prices and
            the rules always do.
        workers: Spread the players over this many local processes.
        scheduler: Spread them over a Dask cluster: its address, or a client.
        audit: Check the schedule against each device's own model, the balances and the bills. A result that
            fails has not converged.

    Raises:
        MarketError: The input cannot be used.
    """
    load_kernels()  # Start-up, like an import: `seconds` leaves it out.
    began = time.perf_counter()
    _check_option("prices", prices, PRICES, FairPrices)
    _check_option("tariffs", tariffs, ("fixed", "loss-aware"), LossAwareTariffs)
    check_is_market(market)
    check_prices(prices, market)
    if market.pools and tariffs != "fixed":
        raise MarketError(
            "loss-aware tariffs are set on links, and this market has pools; give those their fees"
        )
    if warm_start is not None:
        check_is_result(warm_start, "warm_start")
    if not (callback is None or callable(callback)):
        raise MarketError(f"callback is {callback!r}; give a function that takes each round")
    start, method = None if warm_start is None else warm_start.state, find_method(method)
    settings = Settings(
        method=method,
        concept=concept,
        tolerance=tolerance,
        max_rounds=max_rounds,
        lockstep=callback is not None,
        audit=audit,
        pools_all_pairs=type(method) is Admm and tariffs == "fixed" and not _ran_on_links(start, market),
        needs_models=tariffs != "fixed",
    )
    with progress_bar(settings.method.name) if progress else nullcontext() as show:

        def watch(latest: Round, tolerance_kw: float) -> None:
            if show:
                show(latest, tolerance_kw)
            if callback:
                callback(latest)

        with session_for(market, dataclasses.replace(settings, watch=watch), workers, scheduler) as session:
            if tariffs == "fixed":
                result = session.result(start)
            else:
                result = clear_loss_aware(
                    session, LossAwareTariffs() if isinstance(tariffs, str) else tariffs, start
                )

    if prices == "contract":
        result = with_contract_prices(result, market)
    if result.converged and (savings or is_settled(prices)):
        result = settle(result, _without_trading(market, settings), market, prices)
        result = naming_losers(result) if market.pools or prices in RULES else result
    return extend(result, seconds=time.perf_counter() - began)


def decompose(market: Market, *, concept: str = "nash") -> Game:
    """The game that every method plays, to look at: its players, couplings and duals.

    A network takes part with its first model. Clearing goes on to correct that against the AC flow.
    """
    formulation = Session(market, Settings(concept=concept)).formulation
    return formulation.game.with_parts(*(formulation.network.parts() if formulation.network else ()))


def _ran_on_links(start: State | None, market: Market) -> bool:
    """A warm start from separate links goes on with them: most often, some limit was binding there."""
    return any(knows_link(start, link.a, link.b) for link in links_of(market)[:1])


def _without_trading(market: Market, settings: Settings) -> Result:
    """The baseline for savings. The default method clears it: without links, that takes few rounds."""
    settings = Settings(concept=settings.concept, tolerance=settings.tolerance, audit=settings.audit)
    return Session(without_trading(market), settings).result()


def session_for(
    market: Market, settings: Settings, workers: int | None, scheduler: Any
) -> AbstractContextManager[Session]:
    if workers is None and scheduler is None:
        return nullcontext(Session(market, settings))
    from p2p_cvx.cluster.client.session import cluster_session

    return cluster_session(market, settings, workers=workers, scheduler=scheduler)


def _check_option(name: str, value: object, choices: tuple[str, ...], settings: type) -> None:
    if isinstance(value, str):
        check_choice(name, value, choices)
    else:
        check_instance(
            name, value, settings, f"give {settings.__name__}(...), or one of {', '.join(choices)}"
        )
