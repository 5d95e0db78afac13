"""Who pays, and who is paid, on a network."""

from collections.abc import Sequence

import pandas as pd

from p2p_cvx.model.time import Array

OWN_LOADS, OPERATOR, OUTSIDE = "the net's own loads", "the network operator", "the grid, fuels and devices"


def accounts(agents: Sequence[str], bills: pd.DataFrame, charges: Array) -> pd.DataFrame:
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


def congestion_rent(table: pd.DataFrame) -> float:
    """What the operator receives of the network's charges. An agent may bear its name, but not its row."""
    return 0.0 - float(table.network.iloc[-2])
