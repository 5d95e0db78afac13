"""What each player gains against a market without trading."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p2p_cvx.results.result import Result, extend

IDLE_SHARE = 0.01
"""A player whose own costs are below this share of its trades' worth would stand idle without trading."""
ROUNDING = 1e-5
"""Of the mean size: a smaller one is a solver's zero, against which no saving can be measured."""


def with_savings(result: Result, baseline: Result) -> Result:
    """The result with a `savings` table, measured against `baseline`: the same market without trading.

    Where the baseline did not clear, there is nothing to measure against, and a warning says so.
    """
    if not result.converged:
        return result
    if not baseline.converged:
        lead = "" if baseline.status == "infeasible" else "the market did not clear: "
        warning = f"there are no savings to report, since without trading {lead}{baseline.message}"
        return extend(result, details={"without_trading": baseline.status}, warnings=(warning,))
    table = savings_table(result, baseline)
    saving, size = baseline.total_cost - result.total_cost, table.measured_against.sum()
    details = {
        "cost_without_trading": baseline.total_cost,
        "saving": saving,
        "relative_saving": float(saving / size) if size else 0.0,
    }
    if "network" in table:
        details["saving_with_network"] = float(table.saving_with_network.sum())
    return extend(result, tables={"savings": table}, details=details)


def savings_table(result: Result, baseline: Result) -> pd.DataFrame:
    """Each player's cost with and without trading, its saving, and that saving relative to its size."""
    cost = result.bills.set_index("agent").total
    alone = baseline.bills.set_index("agent").total.reindex(cost.index)
    size = _sizes(result, baseline).reindex(cost.index)
    saving = alone - cost
    columns = {
        "cost_without_trading": alone,
        "cost": cost,
        "saving": saving,
        "measured_against": size,
        "relative_saving": (saving / size).where(size > 0, 0.0),
    }
    if "network" in result.bills and "network" in baseline.bills:
        before, after = (
            each.bills.set_index("agent").network.reindex(cost.index) for each in (baseline, result)
        )
        columns |= {
            "network_without_trading": before,
            "network": after,
            "saving_with_network": saving + before - after,
        }
    return pd.DataFrame(columns).reset_index()


def trade_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables of trades, one per carrier."""
    return {
        name: table
        for name, table in result.tables.items()
        if name.split("_")[-1] == "trades" and "/" not in name
    }


def _sizes(result: Result, baseline: Result) -> pd.Series:
    """What each saving is measured against. No rule for the prices of trades changes it.

    It is the cost without trading, or a net seller's income. Where costs and income nearly cancel it is half
    of the two together, and for a plant that would stand idle it is the worth of its trades.
    """
    costs = baseline.costs.drop(columns="time").set_index("agent")
    net, gross = (part.sum(axis=1).groupby(level=0).sum() for part in (costs, costs.abs()))
    own = np.maximum(net.abs(), gross / 2)
    kw = pd.Series(0.0, index=own.index)
    for trades in trade_tables(result).values():
        for end in ("seller", "buyer"):
            kw = kw.add(trades.groupby(end).kw.sum(), fill_value=0)
    worth = kw * result.time.step_hours * result.prices.price.abs().mean()
    size = own.where(own >= IDLE_SHARE * worth, worth)
    return size.where(size > ROUNDING * size.mean(), 0.0)
