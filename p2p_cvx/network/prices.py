"""What the limits add to the price at each node, and who would pay it.

A node's price is complex: per kWh in the real part, and per kvarh in the imaginary.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.correction import Step
from p2p_cvx.network.limits import LOADING, Limits
from p2p_cvx.network.site import Site
from p2p_cvx.network.tables import over_time

OWN_LOADS, OPERATOR, OUTSIDE = "the net's own loads", "the network operator", "the grid, fuels and devices"


def of_limits(
    site: Site, limits: Limits, steps: Sequence[Step], voltage: Complex, duals: Sequence[tuple[Indices, Array]]
) -> tuple[Complex, Complex]:
    """The part that ratings cause at each step and node, and the part that voltage and angle limits cause."""
    parts = np.zeros((2, len(steps), site.circuit.nodes), complex)
    for t, (rows, values) in enumerate(duals):
        is_rating = limits.kind[rows] == LOADING
        for part, chosen in zip(parts, (is_rating, ~is_rating), strict=True):
            if values[chosen].any():
                part[t] = steps[t].anchor.gradient(steps[t].weight(rows[chosen], values[chosen], voltage[t]))
    return parts[0], parts[1]


def nodal_table(site: Site, prices: pd.DataFrame, congestion: Complex, voltage: Complex) -> pd.DataFrame:
    """What one more kWh of each player's load adds to the potential. `prices` holds the energy part."""
    players = np.flatnonzero(site.is_player)
    nodes, buses = site.nodes[players], site.circuit.buses.bus.to_numpy()[site.bus_rows[players]]
    parts = {
        "energy": prices.price.to_numpy().reshape(site.time.steps, -1),
        "congestion": congestion[:, nodes].real,
        "voltage": voltage[:, nodes].real,
    }
    labels = {"agent": [site.agents[player].name for player in players], "bus": buses}
    return over_time(site.time, labels, price=np.sum(list(parts.values()), axis=0), **parts)


def accounts(site: Site, bills: pd.DataFrame, draws: Complex, price: Complex) -> pd.DataFrame:
    """Who pays, and who is paid (negative). Every column sums to zero.

    `market` is each player's bill; the operator gets the tariffs in it. `network` is what every draw costs
    at its node's congestion and voltage prices; the operator gets that as its rent.
    """
    hours = site.time.step_hours
    charges = (np.conj(price[:, site.nodes]) * draws).real.sum(axis=0) * hours
    own = (np.conj(price) * site.own).real.sum() * hours
    billed = np.zeros(len(site.agents))
    billed[site.is_player] = bills.total
    tariffs = bills.tariffs.sum()
    table = pd.DataFrame(
        {
            "party": [*(agent.name for agent in site.agents), OWN_LOADS, OPERATOR, OUTSIDE],
            "market": [*billed, 0.0, -tariffs, tariffs - billed.sum()],
            "network": [*charges, own, -charges.sum() - own, 0.0],
        }
    )
    return table.assign(total=table.market + table.network)


def rent(accounts: pd.DataFrame) -> float:
    return 0.0 - float(accounts.network.iloc[-2])
