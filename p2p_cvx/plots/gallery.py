"""Which figures a result can give, and drawing them without a screen."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from p2p_cvx.plots.accessor import Plots
from p2p_cvx.plots.energy import stores
from p2p_cvx.plots.view import ResultView


class Panel(NamedTuple):
    """A figure that is worth showing: what draws it on `ax`, and what it says in words."""

    draw: Callable[..., Axes]
    caption: str


def panels(result: ResultView) -> dict[str, Panel]:
    plot, tables = Plots(result), result.tables
    links, trades = tables.get("links"), tables.get("trades")
    heated = any("heat_kw" in rows for rows in result.schedules.values())
    offers: dict[str, tuple[bool, Callable[..., Axes], str]] = {
        "dispatch": ("exchange" in tables, plot.dispatch, "Who supplies electricity, and what uses it."),
        "prices": ("grid" in tables, plot.prices, "The grid's price and the prices of trades."),
        "heat": (heated, partial(plot.dispatch, carrier="heat"), "Who supplies heat, and what uses it."),
        "stores": (bool(stores(result)), plot.state_of_charge, "What each agent has in store."),
        "trades": (trades is not None and len(trades) > 0, plot.trades, "Energy sold, pair by pair."),
        "savings": ("savings" in tables, plot.savings, "Each player's cost without trading, less its cost."),
        "tariffs": (links is not None and links.tariff.nunique() > 1, plot.tariffs, "Each link's tariff."),
        "feeder": ("loading" in tables, plot.feeder, "The network at the step of its highest loading."),
        "loading": ("loading" in tables, plot.loading, "The loading of each branch in the AC power flow."),
        "voltages": ("voltages" in tables, plot.voltages, "Voltages at their lowest and at their highest."),
        "nodal_prices": ("nodal_prices" in tables, plot.nodal_prices, "The price at each bus with players."),
        "convergence": (
            len(tables.get("history", ())) > 1,
            plot.convergence,
            "The mismatch, round by round.",
        ),
    }
    return {name: Panel(draw, caption) for name, (offered, draw, caption) in offers.items() if offered}


@contextmanager
def any_script() -> Iterator[None]:
    """Names may be in a script that matplotlib's font lacks. That is no reason to warn whoever clears."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", message="Glyph .* missing from|Matplotlib currently does not support"
        )
        yield
