"""The operator's other models, as CVXPY templates over the terminals.

Both work in a per-unit system of their own, so that flows are near 1. Matrices have a column per step.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.flow.circuit import Circuit
from p2p_cvx.network.flow.limits import ANGLE, HIGH_VOLTAGE, LOADING, LOW_VOLTAGE, Limits
from p2p_cvx.network.operator.terminals import Terminals
from p2p_cvx.network.site import Site


@dataclass(frozen=True, eq=False)
class FlowEquations:
    """A net's constraints, and what is read from them after a solve.

    Attributes:
        balances: For active (1) and reactive (j) power: the nodes that balance it, and that constraint.
        voltage_limits: The lower and the upper limits, in pu.
        losses: In kW at each step. `physical_losses` is what the flows alone would lose.
    """

    constraints: list[Any]
    balances: list[tuple[complex, Indices, Any]]
    voltage_limits: tuple[Any, Any]
    losses: Any = None
    physical_losses: Any = None


class PerUnitNet:
    """The data that both models share. `bounds` holds the limits' bounds, with a row per step."""

    def __init__(self, site: Site, limits: Limits, terminals: Terminals, bounds: Array) -> None:
        self.circuit = site.circuit
        circuit, branches = site.circuit, site.circuit.branches
        ratings = branches.from_kva.fillna(branches.to_kva)
        self.base = float(ratings.median()) if ratings.notna().any() else 1000.0
        self.impedance = branches.impedance.to_numpy()[:, None] * self.base
        identity = sp.eye_array(circuit.nodes, format="csr")
        self.first, self.second = identity[circuit.ends[0]], identity[circuit.ends[1]]
        self._terminals, self._placing = terminals, identity[terminals.nodes].T
        demands = [site.demand(t, row) for t, row in enumerate(terminals.draws(0 * terminals.idle))]
        # Near 1 pu, v is about (1 + v²) / 2.
        self.constant = np.array([d.power + d.by_current / 2 for d in demands]).T / self.base
        self.by_square = np.array([d.by_impedance + d.by_current / 2 for d in demands]).T / self.base

        def of_kind(kind: str, count: int, missing: float) -> Array:
            table = np.full((count, len(bounds)), np.nan)
            rows = limits.kind == kind
            np.fmax.at(table, limits.place[rows], (bounds / limits.scale).T[rows])
            return np.nan_to_num(table, nan=missing)

        # What each branch may carry at its two ends, by the least of its own rating and its switches'.
        loading = of_kind(LOADING, len(circuit.rated), np.inf)
        self.capacity = np.full((2, len(branches), len(bounds)), np.nan)
        for capacity, kva in zip(self.capacity, (circuit.rated.from_kva, circuit.rated.to_kva), strict=True):
            np.fmin.at(capacity, circuit.rated.row.to_numpy(), loading * kva.to_numpy()[:, None] / self.base)
        self.low, self.high = (
            of_kind(LOW_VOLTAGE, circuit.nodes, 0.0),
            of_kind(HIGH_VOLTAGE, circuit.nodes, 2.0),
        )
        self.angle = of_kind(ANGLE, circuit.nodes, np.pi) if ANGLE in limits.kind else None

    def drawn(self, values: Any) -> tuple[Any, Any]:
        """The active and reactive power that the terminals' values draw at each node."""
        kva = self._terminals.kva / self.base
        return tuple(self._placing @ sp.diags_array(part) @ values for part in (kva.real, kva.imag))

    def angles(self, turn: Any) -> list[Any]:
        """Angles that fall by `turn` along each branch, within their limits."""
        angle = cp.Variable(self.low.shape)
        tied = [(self.first - self.second) @ angle == turn, angle[self.circuit.sources] == 0]
        return tied if self.angle is None else [*tied, angle <= self.angle, angle >= -self.angle]


def paper(net: PerUnitNet, values: Any) -> FlowEquations:
    """Equations 13 to 17 of Belgioioso, Ananduta, Grammatico and Ocampo-Martinez, with physical signs:

        θ₁ − θ₂ = x·p − r·q,   v₁ − v₂ = r·p + x·q,   p² + q² ≤ s²,   and a lossless balance of p alone.

    As in the paper, no voltage is fixed and reactive flows are free. Taps shift v by its no-load value.
    """
    circuit, mul = net.circuit, cp.multiply
    p, q = cp.Variable(net.capacity[0].shape), cp.Variable(net.capacity[0].shape)
    rise = cp.Variable(net.low.shape)
    r, x = net.impedance.real, net.impedance.imag
    incidence = net.first - net.second
    surplus = incidence.T @ p + net.drawn(values)[0] + (net.constant + net.by_square).real
    balance = surplus[circuit.free] == 0
    voltage = rise + np.abs(circuit.no_load)[:, None]
    band = voltage >= net.low, voltage <= net.high
    capacity = np.fmin(*net.capacity)
    rated = np.flatnonzero(~np.isnan(capacity[:, 0]))
    constraints = [
        balance,
        *band,
        incidence @ rise == mul(r, p) + mul(x, q),
        *net.angles(mul(x, p) - mul(r, q)),
    ]
    if rated.size:
        constraints.append(_within(cp.Constant(capacity[rated]), p[rated], q[rated]))
    return FlowEquations(constraints, [(1, circuit.free, balance)], band)


def socp(net: PerUnitNet, values: Any) -> FlowEquations:
    """The branch-flow equations with squared voltage w and squared current l, relaxed to a cone:

        w₂ = w₁/tap² − 2(r·p + x·q) + |z|²·l,   p² + q² ≤ l·w₁/tap².

    Both balances hold, with losses and shunts. Ratings bound the current at each end of a branch.
    """
    circuit, mul, z = net.circuit, cp.multiply, net.impedance
    p, q, squared = (cp.Variable(net.capacity[0].shape) for _ in range(3))
    w = cp.Variable(net.low.shape)
    ratio = np.abs(circuit.branches.tap.to_numpy())[:, None] ** 2
    near, far = mul(1 / ratio, net.first @ w), net.second @ w
    p_out, q_out = p - mul(z.real, squared), q - mul(z.imag, squared)
    first_shunt, second_shunt, node_shunt = (shunt[:, None] / net.base for shunt in _shunts(circuit))
    by_square = net.by_square + np.conj(node_shunt)
    active, reactive = (
        net.first.T @ into - net.second.T @ out + drawn + part(net.constant) + mul(part(by_square), w)
        for part, into, out, drawn in zip(
            (np.real, np.imag), (p, q), (p_out, q_out), net.drawn(values), strict=True
        )
    )
    unregulated = np.setdiff1d(circuit.free, circuit.regulated)
    balances = [(1, circuit.free, active[circuit.free] == 0), (1j, unregulated, reactive[unregulated] == 0)]
    held = np.concatenate([circuit.sources, circuit.regulated])
    band = w / 2 >= net.low**2 / 2, w / 2 <= net.high**2 / 2
    constraints = [
        *(balance for _, _, balance in balances),
        *band,
        w[held] == np.abs(circuit.start[held, None]) ** 2,
        far == near - 2 * (mul(z.real, p) + mul(z.imag, q)) + mul(np.abs(z) ** 2, squared),
        _within(squared + near, 2 * p, 2 * q, squared - near),
    ]
    ends = (
        (net.capacity[0], mul(1 / ratio, squared), first_shunt, net.first @ w, p, q),
        (net.capacity[1], squared, second_shunt, far, -p_out, -q_out),
    )
    for capacity, series, y, voltage, p_in, q_in in ends:
        current = series + mul(np.abs(y) ** 2, voltage) + 2 * (mul(y.real, p_in) - mul(y.imag, q_in))
        if (rated := np.flatnonzero(~np.isnan(capacity[:, 0]))).size:
            constraints.append(current[rated] <= capacity[rated] ** 2)
    if net.angle is not None:
        constraints += net.angles(mul(z.imag, p) - mul(z.real, q))
    resistance = net.base * z.real
    physical = cp.sum(mul(resistance, (cp.square(p) + cp.square(q)) / near), axis=0)
    return FlowEquations(constraints, balances, band, cp.sum(mul(resistance, squared), axis=0), physical)


def check_radial(site: Site) -> None:
    """Refuse a net that the branch-flow model does not describe."""
    circuit = site.circuit
    branches, rows = circuit.branches, np.arange(len(circuit.branches))
    series = -1 / branches.impedance.to_numpy()
    uneven = ~np.isclose(circuit.to_admittance[rows, circuit.ends[0]], series / branches.tap.to_numpy())
    if loops := len(branches) - len(circuit.free):
        fault = f"this one has {loops} loops, counting parallel branches and joined external grids"
    elif uneven.any():
        fault = f"the impedance of {branches.branch[uneven].iloc[0]} differs by direction"
    else:
        return
    message = f'the model "socp" needs a plain radial net, but {fault}; use the model "linear"'
    raise MarketError(Problem(message, "network", site.network, "model"))


def _shunts(circuit: Circuit) -> tuple[Any, Any, Any]:
    """The admittance to earth at each branch's two ends, and in all at each node."""
    rows, (first, second) = np.arange(len(circuit.branches)), circuit.ends
    series = 1 / circuit.branches.impedance.to_numpy()
    seen_first = series / np.abs(circuit.branches.tap.to_numpy()) ** 2
    at_nodes = circuit.admittance.diagonal()
    np.subtract.at(at_nodes, first, seen_first)
    np.subtract.at(at_nodes, second, series)
    return (
        circuit.from_admittance[rows, first] - seen_first,
        circuit.to_admittance[rows, second] - series,
        at_nodes,
    )


def _within(radius: Any, *parts: Any) -> Any:
    """Entry by entry, the parts' Euclidean norm is at most the radius."""
    return cp.SOC(cp.vec(radius, order="F"), cp.vstack([cp.vec(part, order="F") for part in parts]), axis=0)
