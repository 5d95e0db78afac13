"""The paper's model or the cone relaxation in the game: its part, its prices, and its exactness."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.limits import Limits
from p2p_cvx.network.flow.powerflow import OperatingPoint
from p2p_cvx.network.operator.equations import FlowEquations, PerUnitNet, check_radial, paper, socp
from p2p_cvx.network.operator.terminals import Terminals
from p2p_cvx.network.site import Site

NAME = "network model"
DEVIATION_COST = 1000
"""Per kW lost. A steep cost holds a schedule in place where an equality would fail by its last mismatch."""


class TemplateModel:
    """Values and prices of the terminals have a row per step."""

    def __init__(self, site: Site, limits: Limits, terminals: Terminals, bounds: Array) -> None:
        if site.network.model == "socp":
            check_radial(site)
        self._site, self._data = site, PerUnitNet(site, limits, terminals, bounds)
        self._state = {"paper": paper, "socp": socp}[site.network.model]
        self._shape = terminals.idle.T.shape
        values, equations = self._equations()
        self.part = OperatorPart.from_cvxpy(
            name=NAME,
            kind="player",
            aggregates=terminals.aggregates,
            totals=values,
            constraints=equations.constraints,
        )

    def _equations(self) -> tuple[Any, FlowEquations]:
        values = cp.Variable(self._shape)
        return values, self._state(self._data, values)

    def prices(
        self, values: Array, prices: Array, flows: Sequence[OperatingPoint]
    ) -> tuple[Complex, Complex]:
        """The congestion and voltage parts at every node, from the prices at the terminals.

        The operator's own problem gives each node's price and the duals of the voltage limits. The voltage
        part is those duals times the AC flow's sensitivities, and congestion is the rest.
        """
        circuit, (chosen, equations) = self._site.circuit, self._equations()
        total, voltage = np.zeros((2, len(flows), circuit.nodes), complex)
        size, base = float(np.abs(prices).max()), self._data.base
        if not size:
            return total, voltage
        moved = (chosen - values.T) / base
        cost = cp.sum_squares(moved) - cp.sum(cp.multiply(prices.T / size, moved))
        if not _solved(cost, equations.constraints):
            return np.full_like(total, np.nan), np.full_like(voltage, np.nan)
        for unit, nodes, balance in equations.balances:
            total[:, nodes] += unit * size * balance.dual_value.T
        below, above = (limit.dual_value.T * size * base for limit in equations.voltage_limits)
        for t, point in enumerate(flows):
            voltage[t] = point.gradient((above[t] - below[t]) * point.voltage)
        return total - voltage, voltage

    def gap_kw(self, values: Array) -> float | None:
        """The most kW at any step that the relaxation must lose beyond physics to carry this schedule."""
        chosen, equations = self._equations()
        if equations.losses is None:
            return None
        cost = cp.sum(equations.losses) + DEVIATION_COST * cp.sum(cp.abs(chosen - values.T))
        if not _solved(cost / self._data.base, equations.constraints):
            return None
        return float(max(np.max(equations.losses.value - equations.physical_losses.value), 0.0))


def _solved(cost: Any, constraints: list[Any]) -> bool:
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    except cp.SolverError:
        return False
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)
