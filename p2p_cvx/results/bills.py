"""The bills and the accounts, which follow from the table of costs."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array
from p2p_cvx.results.over_time import OverTime
from p2p_cvx.results.result import Result, extend, stored
from p2p_cvx.results.tables import Table, by_name

OWN_LOADS, OPERATOR, OUTSIDE = "the net's own loads", "the network operator", "the grid, fuels and devices"


def players_of(result: Result) -> list[str]:
    names, roles = (result.agents[column].tolist() for column in ("agent", "role"))
    return [name for name, role in zip(names, roles, strict=True) if role != "passive"]


def cost_lines(result: Result) -> Iterator[tuple[str, Array]]:
    """Each line of the bill, with a row per player and a column per step."""
    for line in stored(result)["costs"].columns:
        if line not in ("time", "agent"):
            yield line, cost_line(result, line)


def cost_line(result: Result, line: str) -> Array:
    return by_name(stored(result)["costs"], line, result.time, players_of(result))


def with_lines(result: Result, lines: Mapping[str, Array]) -> Result:
    """The result with these lines of the bill added or replaced."""
    earlier = dict(cost_lines(result)) if "costs" in result.tables else {}
    return with_costs(result, OverTime.of(result.time, {"agent": players_of(result)}, earlier | dict(lines)))


def with_costs(result: Result, costs: Table) -> Result:
    """The result with this table of costs, and all that follows from it."""
    result, players = extend(result, tables={"costs": costs}), players_of(result)
    lines = {line: paid.sum(axis=1) for line, paid in cost_lines(result)}
    total = np.sum([*lines.values()], axis=0)
    bills = pd.DataFrame({"agent": players, **lines, "total": total})
    tables, details = {"bills": bills}, {}
    if "network_charges" in result.tables:
        rows, operator = result.network_charges, len(result.agents) + 1
        charges = rows.charge.to_numpy().reshape(result.time.steps, -1).sum(axis=0)
        tables["accounts"] = _accounts(result.agents.agent, bills, charges)
        details["congestion_rent"] = 0.0 - float(charges[operator])
        if "for_losses" in rows:
            surplus, cost = (
                0.0 - rows.for_losses.to_numpy().reshape(result.time.steps, -1).sum(axis=0)[operator:]
            )
            details |= {"loss_cost": float(cost), "loss_surplus": float(surplus)}
            details["congestion_rent"] -= float(surplus)
        own = charges[: len(result.agents)][result.agents.agent.isin(players)] + 0.0
        tables["bills"] = bills.assign(network=own, total_with_network=total + own)
        details["network_charges"] = float(own.sum())
    return extend(result, tables=tables, details=details, total_cost=float(total.sum()))


def _accounts(agents: Sequence[str], bills: pd.DataFrame, charges: Array) -> pd.DataFrame:
    """What each party pays; negative where it is paid. Every column sums to zero.

    Args:
        bills: Become the column `market`. The operator gets their tariffs.
        charges: Become the column `network`: one for each agent, the net's own loads, the operator, and
            the grid if it sells the losses.
    """
    billed, tariffs = bills.set_index("agent").total.reindex(agents, fill_value=0.0), bills.tariffs.sum()
    table = pd.DataFrame(
        {
            "party": [*agents, OWN_LOADS, OPERATOR, OUTSIDE],
            "market": [*billed, 0.0, 0.0 - tariffs, tariffs - billed.sum()],
            "network": [*(charges + 0.0), 0.0][: len(agents) + 3],
        }
    )
    return table.assign(total=table.market + table.network)
