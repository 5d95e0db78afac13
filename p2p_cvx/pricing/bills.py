"""Keep the bills and accounts in step with the costs."""

from __future__ import annotations

import pandas as pd

from p2p_cvx.results.accounts import accounts
from p2p_cvx.results.result import Result, extend


def with_costs(result: Result, costs: pd.DataFrame) -> Result:
    """The result with this table of costs, and all that follows from it."""
    bills = costs.drop(columns="time").groupby("agent", sort=False).sum()
    bills["total"] = bills.sum(axis=1)
    tables = {"costs": costs, "bills": bills.reset_index()}
    if "network_charges" in result.tables:
        charges = result.network_charges.charge.to_numpy().reshape(result.time.steps, -1).sum(axis=0)
        tables["accounts"] = accounts(result.agents.agent, tables["bills"], charges)
    return extend(result, tables=tables, total_cost=float(bills.total.sum()))
