"""The steps that the commands are made of."""

from __future__ import annotations

import dataclasses
import shlex
from pathlib import Path
from typing import Any

from typer import Exit

from p2p_cvx.algorithms.registry import find_method
from p2p_cvx.cli.summary import print_result
from p2p_cvx.cli.terminal import NOT_CLEARED, say
from p2p_cvx.io.markets.reader import read_market
from p2p_cvx.io.markets.scenarios import is_market_folder, read_scenarios
from p2p_cvx.io.results.folder import replaced_by_result
from p2p_cvx.io.staging import visible_entries
from p2p_cvx.io.tables.decimals import parse_number
from p2p_cvx.model.device import ELECTRICITY, Template
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of, members_of
from p2p_cvx.model.pools import PRO_RATA, Pool
from p2p_cvx.model.spelling import suggest
from p2p_cvx.pricing.sharing.fair import FairPrices
from p2p_cvx.results.result import Result


def check_usage(out: Path, method: str, workers: int | None = None, scheduler: str | None = None) -> None:
    """Refuse now what would otherwise fail only after the market is read, or cleared."""
    if workers is not None and scheduler is not None:
        raise MarketError("give either --workers or --scheduler, not both")
    find_method(method)
    replaced_by_result(out)


def check_size(market: Market) -> None:
    """Refuse to formulate at once what a few lines of a folder can ask for, and no memory holds."""
    parts = sum(1 + len(agent.templates) for agent in market.agents) + 2 * len(links_of(market))
    parts += sum(2 * len(members_of(pool, market)) for pool in market.pools)
    values = parts * market.time.steps
    what = f"the agents, devices and link ends have {values:,} values over all steps"
    check_limit("values", values, what, "set a shorter [time], run it in windows with simulate")


def read_forecast(folder: Path, classes: list[type[Template]]) -> tuple[Any, dict[str, float] | None]:
    """One market, or scenarios with their probabilities. Their problems say that they are the forecast's."""
    path = folder.expanduser()
    try:
        if path.is_dir() and not is_market_folder(path) and any(map(is_market_folder, path.iterdir())):
            return read_scenarios(path, classes)
        return read_market(folder, models=classes), None
    except MarketError as error:
        raise MarketError(
            dataclasses.replace(problem, where=f"--forecast {problem.where}".rstrip())
            for problem in error.problems
        ) from None


def scenarios_in(
    folder: Path, classes: list[type[Template]], days: int | None, seed: int, typical: int | None
) -> tuple[dict[str, Market], Any]:
    from p2p_cvx.rolling.days import sample_days, typical_days

    if days and typical:
        raise MarketError("give either --days or --typical-days, not both")
    if seed and not days:
        raise MarketError("--seed is for the draw of --days; add that, or leave it out")
    shares: Any
    if days:
        markets, shares = sample_days(read_market(folder, models=classes), days, seed=seed)
    elif typical:
        markets, shares = typical_days(read_market(folder, models=classes), typical)
    else:
        markets, shares = read_scenarios(folder, classes)
    for market in markets.values():
        check_size(market)
    return markets, shares


def example_market(name: str) -> Market:
    from p2p_cvx.examples import EXAMPLES

    if (make := EXAMPLES.get(name.replace("-", "_"))) is None:
        raise MarketError(f"there is no example {name!r}; {suggest(name, [*EXAMPLES, 'downloads'])}")
    return make()


def write_downloads(folder: Path) -> None:
    from p2p_cvx.examples import downloads

    check_is_new(folder.expanduser())
    downloads.write_downloads(folder.expanduser())
    meters, prices = (shlex.quote(str(folder / name)) for name in ("meters", "prices.csv"))
    say(f"Wrote {folder}: a year of 20 homes in five formats, and of prices")
    say(f"Import them with: p2p-cvx import {meters} --prices {prices} --zone {downloads.ZONE} --out market")


def check_is_new(folder: Path) -> None:
    if visible_entries(folder):
        raise MarketError(f"{str(folder)!r} is not empty; name a new folder")


def with_options(market: Market, resale: bool | None, **options: Any) -> Market:
    """The market with the settings changed that the command line gives. `options` are the network's."""
    if resale is not None:
        market = market.replace(resale=resale)
    changes: dict[str, Any] = {
        name: getattr(value, "value", value) for name, value in options.items() if value is not None
    }
    if not changes:
        return market
    if market.network is None:
        raise MarketError("the market has no network; leave out the network's options, or add [network]")
    return market.replace(network=dataclasses.replace(market.network, **changes))


def with_pools(
    market: Market, one_pool: bool, buyer_fee: float | None, seller_fee: float | None, key: list[str] | None
) -> Market:
    """The market with the pools that the command line gives, or changes."""
    fees = {"buyer_fee": buyer_fee, "seller_fee": seller_fee, "key": _key(key) if key else None}
    changes: dict[str, Any] = {name: value for name, value in fees.items() if value is not None}
    if one_pool:
        others = [link for link in links_of(market) if link.carrier != ELECTRICITY]
        return market.replace(pools=[Pool("community pool", **changes)], links=others)
    if changes and not market.pools:
        raise MarketError("the market has no pool; add --pool, or leave out the fees and the key")
    return (
        market.replace(pools=[dataclasses.replace(pool, **changes) for pool in market.pools])
        if changes
        else market
    )


def _key(given: list[str]) -> str | dict[str, float]:
    if given == [PRO_RATA]:
        return PRO_RATA
    shares = {}
    for text in given:
        name, _, number = text.rpartition("=")
        if name in shares:
            raise MarketError(f"--key names {name!r} twice; keep one")
        if not name or (share := parse_number(number, ".", per_cent=True)) is None:
            raise MarketError(
                f"--key is {text!r}; give {PRO_RATA}, or one NAME=SHARE for each, such as Ann=0.6"
            )
        shares[name] = share
    return shares


def price_rule(name: str, min_price: float | None, max_price: float | None) -> str | FairPrices:
    if name == "fair":
        return FairPrices(min_price=min_price, max_price=max_price)
    if min_price is not None or max_price is not None:
        raise MarketError("--min-price and --max-price cap fair prices; add --prices fair, or leave them out")
    return name


def finish(result: Result, market: Market, out: Path) -> None:
    print_result(result, market, out)
    if not result.converged:
        raise Exit(NOT_CLEARED)
