"""The commands that write and check markets."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import p2p_cvx as p2p
from p2p_cvx.cli import options as o
from p2p_cvx.cli.terminal import explained, say


def example(
    name: Annotated[
        str, Argument(help="demo, neighbours, community, hubs, two_buses, village, european_lv or downloads.")
    ],
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder.")],
) -> None:
    """Write a built-in market as a folder, to edit; or meters' downloads, to import."""
    with explained():
        import shlex

        from p2p_cvx.cli import jobs, summary

        if name == "downloads":
            jobs.write_downloads(folder)
            return
        market = jobs.example_market(name)
        p2p.write_market(market, folder)
        say(f"Wrote {folder}: {summary.describe(market)}")
        say(f"Clear it with: p2p-cvx clear {shlex.quote(str(folder))} --out result")


def check(market: o.MarketFolder, models: o.Models = None) -> None:
    """List every problem of a market, with its file, row, column and cure."""
    with explained():
        from p2p_cvx.cli import jobs, summary
        from p2p_cvx.cli.models import load_models
        from p2p_cvx.formulation.chain import formulate
        from p2p_cvx.io.markets.reader import opened_market

        with opened_market(market, load_models(models)) as read:
            jobs.check_size(read)
            formulate(read)  # Unlike `decompose`, it runs no power flows, which are slow over a long horizon.
        say(f"No problems: {summary.describe(read)}")
