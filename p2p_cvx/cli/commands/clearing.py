"""The commands that clear a market and write its result."""

from pathlib import Path
from typing import Annotated

from typer import Option

import p2p_cvx as p2p
from p2p_cvx.cli import options as o
from p2p_cvx.cli.terminal import explained, on_terminal


def demo(out: o.Out = Path("demo-result")) -> None:
    """Clear a day of trading on the IEEE 37-bus feeder, and draw it."""
    with explained():
        from p2p_cvx.cli import jobs
        from p2p_cvx.io.results.folder import write_folder

        jobs.check_usage(out, "admm")
        market = jobs.example_market("demo")
        result = p2p.clear(market, savings=True, progress=on_terminal())
        write_folder(result, out, report=True, overview=result.converged)
        jobs.finish(result, market, out)


def clear(
    market: o.MarketFolder,
    out: o.Out,
    models: o.Models = None,
    report: o.Report = True,
    method: o.Method = "admm",
    concept: o.Concept = o.ConceptName.nash,
    tolerance: o.Tolerance = None,
    max_rounds: o.MaxRounds = None,
    warm_start: o.WarmStart = None,
    prices: o.Prices = o.CLEARING,
    min_price: o.MinPrice = None,
    max_price: o.MaxPrice = None,
    tariffs: o.Tariffs = o.TariffsName.fixed,
    savings: o.Savings = True,
    resale: o.Resale = None,
    pool: o.OnePool = False,
    buyer_fee: o.BuyerFee = None,
    seller_fee: o.SellerFee = None,
    key: o.Key = None,
    limits: o.Limits = None,
    network_model: o.NetworkModel = None,
    ac_correction: o.Correction = None,
    phases: o.Phases = None,
    max_unbalance: o.Unbalance = None,
    losses: o.Losses = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Clear a market, and write its result."""
    with explained():
        from p2p_cvx.cli import jobs
        from p2p_cvx.cli.models import load_models
        from p2p_cvx.io.markets.reader import opened_market

        jobs.check_usage(out, method, workers, scheduler)
        price_rule = jobs.price_rule(prices.value, min_price, max_price)
        earlier = None if warm_start is None else p2p.read_result(warm_start)
        with opened_market(market, load_models(models)) as read:
            read = jobs.with_options(
                read,
                resale,
                limits=limits,
                model=network_model,
                ac_correction=ac_correction,
                phases=phases,
                max_unbalance_percent=max_unbalance,
                losses=losses,
            )
            read = jobs.with_pools(read, pool, buyer_fee, seller_fee, key)
            jobs.check_size(read)
            result = p2p.clear(
                read,
                method,
                concept=concept.value,
                tolerance=tolerance,
                max_rounds=max_rounds,
                warm_start=earlier,
                progress=on_terminal(),
                prices=price_rule,
                tariffs=tariffs.value,
                savings=savings,
                workers=workers,
                scheduler=scheduler,
            )
        p2p.write_result(result, out, report=report)
        jobs.finish(result, read, out)


def simulate(
    market: o.MarketFolder,
    out: o.Out,
    models: o.Models = None,
    report: o.Report = True,
    compact: Annotated[
        bool | None, Option(help="Write long tables as NumPy archives; else only those of a long run.")
    ] = None,
    window_hours: Annotated[float, o.option("Windows", "How much is decided at a time.", metavar="H")] = 24,
    look_ahead_hours: Annotated[float, o.option("Windows", "How much more each plans for.", metavar="H")] = 0,
    settle_hours: Annotated[
        float | None, o.option("Windows", "The interval of bills; else once, at the end.", metavar="H")
    ] = None,
    forecast: Annotated[
        Path | None,
        o.option("Windows", "The market with the expected profiles, or scenarios.", metavar="MARKET"),
    ] = None,
    imbalance_premium: Annotated[
        float, o.option("Windows", "Per kWh that differs from the forecast.", metavar="PRICE")
    ] = 0,
    on_failure: Annotated[
        o.FailureName, o.option("Windows", "If a window fails: stop, or no-trading.", metavar="F")
    ] = o.FailureName.stop,
    method: o.Method = "admm",
    concept: o.Concept = o.ConceptName.nash,
    tolerance: o.Tolerance = None,
    max_rounds: o.MaxRounds = None,
    prices: o.Prices = o.CLEARING,
    min_price: o.MinPrice = None,
    max_price: o.MaxPrice = None,
    tariffs: o.Tariffs = o.TariffsName.fixed,
    savings: o.Savings = True,
    resale: o.Resale = None,
    pool: o.OnePool = False,
    buyer_fee: o.BuyerFee = None,
    seller_fee: o.SellerFee = None,
    key: o.Key = None,
    limits: o.Limits = None,
    network_model: o.NetworkModel = None,
    ac_correction: o.Correction = None,
    phases: o.Phases = None,
    max_unbalance: o.Unbalance = None,
    losses: o.Losses = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Operate a market window after window. The same command resumes a run that was stopped."""
    with explained():
        from p2p_cvx.cli import jobs
        from p2p_cvx.cli.models import load_models
        from p2p_cvx.io.markets.reader import opened_market

        jobs.check_usage(out, method, workers, scheduler)
        price_rule = jobs.price_rule(prices.value, min_price, max_price)
        classes = load_models(models)
        expected, probabilities = (None, None) if forecast is None else jobs.read_forecast(forecast, classes)

        def adjusted(read: p2p.Market) -> p2p.Market:
            read = jobs.with_options(
                read,
                resale,
                limits=limits,
                model=network_model,
                ac_correction=ac_correction,
                phases=phases,
                max_unbalance_percent=max_unbalance,
                losses=losses,
            )
            return jobs.with_pools(read, pool, buyer_fee, seller_fee, key)

        if isinstance(expected, dict):
            expected = {name: adjusted(each) for name, each in expected.items()}
        with opened_market(market, classes) as read:
            result = p2p.simulate(
                adjusted(read),
                out,
                window_hours=window_hours,
                look_ahead_hours=look_ahead_hours,
                settle_hours=settle_hours,
                forecast=expected,
                probabilities=probabilities,
                imbalance_premium=imbalance_premium,
                on_failure="stop" if on_failure == "stop" else "no-trading",
                prices=price_rule,
                savings=savings,
                progress=on_terminal(),
                report=report,
                compact=compact,
                method=method,
                concept=concept.value,
                tolerance=tolerance,
                max_rounds=max_rounds,
                tariffs=tariffs.value,
                workers=workers,
                scheduler=scheduler,
            )
        jobs.finish(result, read, out)
