"""The paper's model or the cone relaxation in the game: its part, its prices, and its exactness."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.decomposition.parts import OperatorPart, Pool
from p2p_cvx.model.time import Array
from p2p_cvx.network import templates
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.limits import Limits
from p2p_cvx.network.powerflow import OperatingPoint
from p2p_cvx.network.site import Site
from p2p_cvx.network.terminals import Terminals

NAME = "network model"


class TemplateModel:
    """Values and prices of the terminals have a row per step."""

    def __init__(self, site: Site, limits: Limits, terminals: Terminals, bounds: Array) -> None:
        if site.network.model == "socp":
            templates.check_radial(site)
        self._site, self._data = site, templates.Template(site, limits, terminals, bounds)
        self._state = {"paper": templates.paper, "socp": templates.socp}[site.network.model]
        self._shape = terminals.idle.T.shape

    def _statement(self) -> tuple[Any, templates.Statement]:
        values = cp.Variable(self._shape)
        return values, self._state(self._data, values)

    def part(self, pools: tuple[Pool, ...]) -> OperatorPart:
        values, statement = self._statement()
        return OperatorPart.from_cvxpy(
            name=NAME, kind="player", pools=pools, totals=values, constraints=statement.constraints
        )

    def prices(
        self, values: Array, prices: Array, flows: Sequence[OperatingPoint]
    ) -> tuple[Complex, Complex]:
        """The congestion and voltage parts at every node, from the prices at the terminals.

        The operator's own problem gives each node's price and the duals of the voltage limits. The voltage
        part is those duals times the AC flow's sensitivities, and congestion is the rest.
        """
        circuit, (chosen, statement) = self._site.circuit, self._statement()
        total, voltage = np.zeros((2, len(flows), circuit.nodes), complex)
        size, base = float(np.abs(prices).max()), self._data.base
        if not size:
            return total, voltage
        moved = (chosen - values.T) / base
        cost = cp.sum_squares(moved) - cp.sum(cp.multiply(prices.T / size, moved))
        if not _solved(cost, statement.constraints):
            return np.full_like(total, np.nan), np.full_like(voltage, np.nan)
        for unit, nodes, balance in statement.balances:
            total[:, nodes] += unit * size * balance.dual_value.T
        below, above = (limit.dual_value.T * size * base for limit in statement.voltage_limits)
        for t, point in enumerate(flows):
            voltage[t] = point.gradient((above[t] - below[t]) * point.voltage)
        return total - voltage, voltage

    def gap_kw(self, values: Array) -> float | None:
        """The most kW at any step that the relaxation must lose beyond physics to carry this schedule."""
        chosen, statement = self._statement()
        if statement.losses is None:
            return None
        cost = cp.sum(statement.losses) + 1000 * cp.sum(cp.abs(chosen - values.T))
        if not _solved(cost / self._data.base, statement.constraints):
            return None
        return float(max(np.max(statement.losses.value - statement.physical_losses.value), 0.0))


def _solved(cost: Any, constraints: list[Any]) -> bool:
    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    except cp.SolverError:
        return False
    return problem.status in cp.settings.SOLUTION_PRESENT
