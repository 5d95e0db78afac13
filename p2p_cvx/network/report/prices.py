"""What the limits and the losses add to the price at each node, and who would pay it.

A node's price is complex: per kWh in the real part, and per kvarh in the imaginary.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.limits import LOADING, Limits
from p2p_cvx.network.flow.powerflow import OperatingPoint
from p2p_cvx.network.site import Site
from p2p_cvx.results.bills import OPERATOR, OUTSIDE, OWN_LOADS
from p2p_cvx.results.over_time import OverTime


def of_limits(limits: Limits, rows: Indices, duals: Array, point: OperatingPoint, z: Complex) -> Complex:
    """Each node's price at one step: the part that ratings cause, and that of all other limits."""
    parts = np.zeros((2, len(point.voltage)), complex)
    is_rating = limits.kind[rows] == LOADING
    for part, chosen in enumerate((is_rating, ~is_rating)):
        if duals[chosen].any():
            parts[part] = point.gradient(limits.weight(rows[chosen], duals[chosen], z))
    return parts


def marginal_losses(point: OperatingPoint) -> Complex:
    """The kW that each further kW and kvar at a node loses."""
    return point.gradient(2 * point.equations.circuit.loss_form @ point.voltage)


def nodal_table(site: Site, energy: Array, parts: Mapping[str, Complex]) -> pd.DataFrame:
    """What one more kWh of each player's load adds to the potential. `energy` has a row per player."""
    players, places = site.is_player, agent_places(site)
    own = {"energy": energy} | {name: site.at_agents(part)[:, players].real.T for name, part in parts.items()}
    return OverTime.of(site.time, dict(places[players].items()), {"price": sum(own.values())} | own).frame()


def agent_places(site: Site) -> pd.DataFrame:
    """Each agent's bus and, if there are three, its phases, such as "a" or "abc"."""
    buses = site.circuit.buses
    table = pd.DataFrame(
        {"agent": [agent.name for agent in site.agents], "bus": buses.bus.to_numpy()[site.bus_rows]}
    )
    if not site.circuit.has_phases:
        return table
    phases = buses[buses.bus.isin(table.bus)].groupby("bus").phase.sum()
    return table.assign(
        phase=[agent.phase or phases[bus] for agent, bus in zip(site.agents, table.bus, strict=True)]
    )


def charge_table(
    site: Site, draws: Complex, parts: Mapping[str, Complex], loss_cost: Array | None
) -> pd.DataFrame:
    """What each party pays at its nodes' prices. The operator receives it all, and pays for any losses."""

    def charges(price: Complex) -> Array:
        own = (np.conj(price) * site.own).real.sum(axis=1)
        paid = np.vstack([(np.conj(site.at_agents(price)) * draws).real.T, own]) * site.time.step_hours
        if loss_cost is None:
            return np.vstack([paid, -paid.sum(axis=0)])
        return np.vstack([paid, loss_cost - paid.sum(axis=0), -loss_cost])

    parties = [*(agent.name for agent in site.agents), OWN_LOADS, OPERATOR]
    columns = {"charge": charges(np.sum([*parts.values()], axis=0))}
    if loss_cost is not None:
        parties, columns["for_losses"] = [*parties, OUTSIDE], charges(parts["losses"])
    return OverTime.of(site.time, {"party": parties}, columns).frame()
