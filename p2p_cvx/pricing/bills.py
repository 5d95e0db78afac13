"""Keep the bills and accounts in step with the costs."""

from __future__ import annotations

import pandas as pd

from p2p_cvx.results.result import Result, extend


def with_costs(result: Result, costs: pd.DataFrame) -> Result:
    """The result with this table of costs, and all that follows from it."""
    bills = costs.drop(columns="time").groupby("agent", sort=False).sum()
    bills["total"] = bills.sum(axis=1)
    total_cost, tariffs = float(bills.total.sum()), bills.tariffs.sum()
    tables = {"costs": costs, "bills": bills.reset_index()}
    if "accounts" in result.tables:
        # The agents come first; then the net's own loads, the operator, and everybody outside.
        agents = bills.total.reindex(result.accounts.party[:-3], fill_value=0.0)
        accounts = result.accounts.assign(market=[*agents, 0.0, -tariffs, tariffs - total_cost])
        tables["accounts"] = accounts.assign(total=accounts.market + accounts.network)
    return extend(result, tables=tables, total_cost=total_cost)
