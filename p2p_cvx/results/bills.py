"""The bills and the accounts, which follow from the table of costs."""

from collections.abc import Sequence

import pandas as pd

from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Result, extend

OWN_LOADS, OPERATOR, OUTSIDE = "the net's own loads", "the network operator", "the grid, fuels and devices"


def with_costs(result: Result, costs: pd.DataFrame) -> Result:
    """The result with this table of costs, and all that follows from it."""
    bills = costs.drop(columns="time").groupby("agent", sort=False).sum()
    bills["total"] = bills.sum(axis=1)
    tables, details = {"bills": bills.reset_index(), "costs": costs}, {}
    if "network_charges" in result.tables:
        charges = result.network_charges.charge.to_numpy().reshape(result.time.steps, -1).sum(axis=0)
        tables["accounts"] = _accounts(result.agents.agent, tables["bills"], charges)
        details["congestion_rent"] = 0.0 - float(charges[-1])
        own = charges[: len(result.agents)][result.agents.agent.isin(bills.index)] + 0.0
        tables["bills"] = tables["bills"].assign(network=own, total_with_network=bills.total.to_numpy() + own)
        details["network_charges"] = float(own.sum())
    return extend(result, tables=tables, details=details, total_cost=float(bills.total.sum()))


def _accounts(agents: Sequence[str], bills: pd.DataFrame, charges: Array) -> pd.DataFrame:
    """What each party pays; negative where it is paid. Every column sums to zero.

    Args:
        bills: Become the column `market`. The operator gets their tariffs.
        charges: Become the column `network`: one for each agent, the net's own loads, and the operator.
    """
    billed, tariffs = bills.set_index("agent").total.reindex(agents, fill_value=0.0), bills.tariffs.sum()
    table = pd.DataFrame(
        {
            "party": [*agents, OWN_LOADS, OPERATOR, OUTSIDE],
            "market": [*billed, 0.0, 0.0 - tariffs, tariffs - billed.sum()],
            "network": [*(charges + 0.0), 0.0],
        }
    )
    return table.assign(total=table.market + table.network)
