"""The commands that clear a market many times, and print a table."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import p2p_cvx as p2p
from p2p_cvx.cli import options as o
from p2p_cvx.cli.terminal import NOT_CLEARED, explained, on_terminal


def compare(
    market: o.MarketFolder,
    models: o.Models = None,
    method: Annotated[
        list[str] | None, o.option("Clearing", "Compare only these; repeat it for each.", metavar="M")
    ] = None,
    concept: o.Concept = o.ConceptName.nash,
    tolerance: o.Tolerance = None,
    max_rounds: o.MaxRounds = None,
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
) -> None:
    """Run the methods side by side with the central solve."""
    with explained():
        from p2p_cvx.cli import jobs, summary
        from p2p_cvx.cli.models import load_models
        from p2p_cvx.io.markets.reader import opened_market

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
            comparison = p2p.compare(
                read,
                method or None,
                concept=concept.value,
                tolerance=tolerance,
                max_rounds=max_rounds,
                progress=on_terminal(),
            )
        summary.print_comparison(comparison, read)
        if not comparison.converged:
            raise Exit(NOT_CLEARED)


def share(
    market: o.MarketFolder,
    rule: Annotated[o.RuleName, Option(metavar="R", help="shapley or nucleolus.")] = o.RuleName.shapley,
    out: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Also write the table as a new file.")
    ] = None,
    models: o.Models = None,
    samples: Annotated[
        int | None, Option(metavar="N", min=2, help="Estimate the Shapley value from so many orders.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="Of those orders.")] = 0,
    method: Annotated[str | None, o.option("Clearing", f"{o.METHODS}.", metavar="M")] = None,
    concept: o.Concept = o.ConceptName.nash,
    tolerance: o.Tolerance = None,
    resale: o.Resale = None,
    pool: o.OnePool = False,
    buyer_fee: o.BuyerFee = None,
    seller_fee: o.SellerFee = None,
    key: o.Key = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Divide the savings of trading by what each group of players could save alone."""
    with explained():
        from p2p_cvx.cli import jobs, summary
        from p2p_cvx.cli.models import load_models
        from p2p_cvx.io.markets.reader import opened_market
        from p2p_cvx.io.results.tables import write_frame

        if out is not None and out.expanduser().exists():
            raise p2p.MarketError(f"{str(out)!r} exists; name a new file")
        with opened_market(market, load_models(models)) as read:
            read = jobs.with_options(read, resale)
            read = jobs.with_pools(read, pool, buyer_fee, seller_fee, key)
            jobs.check_size(read)
            shares = p2p.share_savings(
                read,
                "shapley" if rule == "shapley" else "nucleolus",
                samples=samples,
                seed=seed,
                method=method,
                concept=concept.value,
                tolerance=tolerance,
                workers=workers,
                scheduler=scheduler,
            )
        summary.print_shares(shares, read)
        if out is not None:
            write_frame(shares, out.expanduser())
