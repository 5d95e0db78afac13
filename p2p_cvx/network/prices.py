"""What the limits add to the price at each node, and who would pay it.

A node's price is complex: per kWh in the real part, and per kvarh in the imaginary.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.limits import LOADING, Limits
from p2p_cvx.network.powerflow import OperatingPoint
from p2p_cvx.network.site import Site
from p2p_cvx.results.frames import over_time

OWN_LOADS, OPERATOR, OUTSIDE = "the net's own loads", "the network operator", "the grid, fuels and devices"


def of_limits(limits: Limits, rows: Indices, duals: Array, point: OperatingPoint, z: Complex) -> Complex:
    """Each node's price at one step: the part that ratings cause, and that of voltage and angle limits."""
    parts = np.zeros((2, len(point.voltage)), complex)
    is_rating = limits.kind[rows] == LOADING
    for part, chosen in enumerate((is_rating, ~is_rating)):
        if duals[chosen].any():
            parts[part] = point.gradient(limits.weight(rows[chosen], duals[chosen], z))
    return parts


def nodal_table(site: Site, prices: pd.DataFrame, congestion: Complex, voltage: Complex) -> pd.DataFrame:
    """What one more kWh of each player's load adds to the potential. `prices` holds the energy part."""
    players = np.flatnonzero(site.is_player)
    nodes, buses = site.nodes[players], site.circuit.buses.bus.to_numpy()[site.bus_rows[players]]
    parts = {
        "energy": prices.price.to_numpy().reshape(site.time.steps, -1).T,
        "congestion": congestion[:, nodes].real.T,
        "voltage": voltage[:, nodes].real.T,
    }
    labels = {"agent": [site.agents[player].name for player in players.tolist()], "bus": buses}
    return over_time(site.time, labels, {"price": sum(parts.values())} | parts)


def charges(site: Site, draws: Complex, price: Complex) -> Array:
    """What each draw costs at its node's price, with a column per step.

    The rows are the agents, the net's own loads, and the operator, who receives it all as its rent.
    """
    own = (np.conj(price) * site.own).real.sum(axis=1)
    paid = np.vstack([(np.conj(price[:, site.nodes]) * draws).real.T, own]) * site.time.step_hours
    return np.vstack([paid, -paid.sum(axis=0)])


def charge_table(site: Site, charges: Array) -> pd.DataFrame:
    return over_time(site.time, {"party": _parties(site)}, {"charge": charges})


def accounts(site: Site, bills: pd.DataFrame, charges: Array) -> pd.DataFrame:
    """Who pays, and who is paid (negative). Every column sums to zero.

    `market` is each player's bill, of which the operator gets the tariffs. `network` sums the `charges`.
    """
    billed = np.zeros(len(site.agents))
    billed[site.is_player] = bills.total
    tariffs = bills.tariffs.sum()
    table = pd.DataFrame(
        {
            "party": [*_parties(site), OUTSIDE],
            "market": np.append(billed, [0.0, -tariffs, tariffs - billed.sum()]) + 0.0,
            "network": np.append(charges.sum(axis=1), 0.0) + 0.0,
        }
    )
    return table.assign(total=table.market + table.network)


def _parties(site: Site) -> list[str]:
    return [*(agent.name for agent in site.agents), OWN_LOADS, OPERATOR]
