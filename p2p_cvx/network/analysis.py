"""What pricing, preferences and selection need to know of the network.

Arrays over agents follow `market.agents`, passive ones included. Arrays over time have a row per step.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex, whole_ratings
from p2p_cvx.network.flow.powerflow import OperatingPoint
from p2p_cvx.network.site import Site
from p2p_cvx.solvers.program import summing


@dataclass(frozen=True, eq=False)
class Losses:
    """AC losses in all branches.

    Attributes:
        kw: At each step.
        per_kw: Their derivative in each agent's net draw, at each step.
        per_kvar: The same in its reactive draw.
    """

    kw: Array
    per_kw: Array
    per_kvar: Array


def ac_losses(site: Site, draws: Complex) -> Losses:
    """The losses of a schedule, and their exact gradient."""
    form = site.circuit.loss_form
    points = _solved(site, draws)
    kw = np.array([np.vdot(point.voltage, form @ point.voltage).real for point in points])
    gradient = site.at_agents(np.array([point.gradient(2 * form @ point.voltage) for point in points]))
    return Losses(kw, gradient.real, gradient.imag)


@dataclass(frozen=True, eq=False)
class BranchFlows:
    """The kW + j·kvar that enter each branch, as an affine function of the agents' net draws:

        flow[t] = offset[t] + per_kw[t] @ net_kw[t].

    Attributes:
        branches: Each one's label `branch`, its `kind`, and its `rating_kva`, NaN if unrated.
        offset: By step and branch.
        per_kw: By step, branch and agent.
    """

    branches: pd.DataFrame
    offset: Complex
    per_kw: Complex


def branch_flows(site: Site, draws: Complex) -> BranchFlows:
    """The flows linearised at a schedule."""
    circuit = site.circuit
    points = _solved(site, draws)
    first, admittance = circuit.ends[0], circuit.from_admittance
    slopes = []
    for point in points:
        change = point.unit_responses(site.places, np.ones(len(site.nodes), complex)).T
        current = (admittance @ point.voltage)[:, None]
        slopes.append(
            change[first] * np.conj(current) + point.voltage[first, None] * np.conj(admittance @ change)
        )
    per_kw = np.array(slopes)
    flows = circuit.flows(np.array([point.voltage for point in points]))[0]
    branches = circuit.branches
    table = branches[["branch", "kind"]].assign(rating_kva=whole_ratings(branches))
    if circuit.has_phases:
        phases = summing(pd.factorize(table.branch)[0], table.branch.nunique())
        table = table.drop_duplicates("branch", ignore_index=True)
        flows, per_kw = flows @ phases.T, np.array([phases @ each for each in per_kw])
    return BranchFlows(table, flows - np.einsum("tba,ta->tb", per_kw, draws.real), per_kw)


def electrical_distance(site: Site) -> Array:
    """The magnitude of the Thévenin impedance between each two agents' buses, in ohms.

    On a radial net that is the impedance of the path between them. Shunts and taps are left out, external
    grids count as joined, and ohms are referred to the voltage level that most agents are on.
    """
    circuit = site.circuit.balanced or site.circuit
    if circuit.has_phases:
        raise MarketError("an OpenDSS feeder has no one electrical distance; give the criterion as a table")
    indices = site.circuit.buses["index"].to_numpy()[site.bus_rows]
    identity = sp.eye_array(circuit.nodes, format="csr")
    incidence = identity[circuit.ends[0]] - identity[circuit.ends[1]]
    laplacian = incidence.T @ sp.diags_array(1 / circuit.branches.impedance.to_numpy()) @ incidence
    free = circuit.free
    injections = (
        identity[circuit.buses.set_index("index").node[indices].to_numpy()][:, free]
        .toarray()
        .T.astype(complex)
    )
    mutual = injections.T @ splu(sp.csc_array(laplacian[free][:, free])).solve(injections)
    own = np.diag(mutual)
    kv = circuit.net.bus.vn_kv.loc[indices].mode().iloc[0]
    return np.abs(own[:, None] + own - mutual - mutual.T) * 1000 * kv**2


def _solved(site: Site, draws: Complex) -> list[OperatingPoint]:
    points = []
    for step, row in enumerate(draws):
        if (point := site.flow(step, row)) is None:
            raise MarketError(
                f"the AC power flow has no solution at {site.time.index[step]:%Y-%m-%d %H:%M}; "
                "lower the loads, or let the network hold its limits"
            )
        points.append(point)
    return points
