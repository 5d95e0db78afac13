"""The CVaR of an agent's costs. As Rockafellar and Uryasev show, it is the least over a threshold η of

η + E[max(cost − η, 0)] / (1 − level).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.market import Market
from p2p_cvx.model.risk import CVaR
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, Cone, ConicProgram, picking, side_by_side, stacked


def averse(market: Market) -> dict[int, CVaR]:
    """By their places, the players whose risk changes their choice."""
    return {k: p.risk for k, p in enumerate(market.players) if p.risk and p.risk.weight and p.risk.level}


def check_potential(
    formulations: Sequence[Formulation], labels: Sequence[str], trades_are_ahead: bool
) -> None:
    """Refuse where one agent's choice changes another's cost in some scenarios more than in others."""
    for player in averse(formulations[0].market):
        where = f"agent {formulations[0].market.players[player].name!r}"
        for formulation, label in zip(formulations, labels, strict=True):
            if formulation.rising_prices:
                message = (
                    f"it has a CVaR, and in {label} the grid's price rises with what all buy. Agents then "
                    "weigh one shared price differently, so the game has no potential; set price_slope to "
                    "0, or drop the risk"
                )
                raise MarketError(Problem(message, where))
        if not trades_are_ahead and player in formulations[0].trades.owner:
            message = (
                "it has a CVaR, and its trades adapt to the scenario. It then weighs their payments "
                "otherwise than its partners do, so the game has no potential; put 'trades' in ahead, or "
                "drop the risk"
            )
            raise MarketError(Problem(message, where))


def constant_costs(formulation: Formulation) -> Array:
    """Each player's cost while all variables are zero."""
    programs = formulation.programs
    x, costs = programs.readings().filled(np.zeros(programs.size)), np.zeros(len(programs.names))
    for group in programs.groups:
        np.add.at(costs, group.owners, group.batch.costs(x[group.columns]))
    return costs


class Tails:
    """The variables, rows and cones of the agents' CVaRs, after `first` other variables.

    Args:
        money: A typical hourly cost. The new variables count in these, so that they are near 1.
    """

    def __init__(self, first: int, weights: Array, money: float) -> None:
        self._size, self._weights, self._money = first, weights, money
        self._costs: list[Array] = []
        self._rows: list[tuple[Indices, Array, float]] = []
        self._cones: list[tuple[int, Indices, sp.csr_array]] = []
        self.owners: list[int] = []

    def add(self, player: int, risk: CVaR, costs: Sequence[tuple[Indices, ConicProgram]]) -> None:
        """`costs` has the player's variables in each scenario, and a program with their cost."""
        scale = risk.weight * self._money
        (threshold,) = self._variables(player, [scale * self._weights.sum()])
        excesses = self._variables(player, scale * self._weights / (1 - risk.level))
        for excess, (columns, cost) in zip(excesses, costs, strict=True):
            self._rows.append((np.array([excess]), -np.ones(1), 0.0))
            above = [threshold, excess]
            factors = [*(cost.linear / self._money), -1.0, -1.0]
            if cost.quadratic.count_nonzero():
                (squares,) = self._variables(player, [0.0])
                self._cones.append((squares, columns, _root(cost.quadratic / self._money)))
                above, factors = [*above, squares], [*factors, 1.0]
            self._rows.append((np.append(columns, above), np.array(factors), -cost.constant / self._money))

    def after(self, program: ConicProgram) -> ConicProgram:
        if not self._rows:
            return program
        program = side_by_side([program, ConicProgram.free(np.concatenate(self._costs))])
        columns, factors, upper = zip(*self._rows, strict=True)
        starts = np.cumsum([0, *map(len, columns)])
        rows = sp.csr_array(
            (np.concatenate(factors), np.concatenate(columns), starts), (len(upper), program.size)
        )
        rows.eliminate_zeros()
        program = program.subject_to(Affine.linear(rows), np.full(len(upper), -np.inf), np.array(upper))
        points, cones = [program.conic], [*program.cones]
        for squares, own, root in self._cones:  # ½‖root · x‖² ≤ s, as ‖(s − ½, root · x)‖ ≤ s + ½
            twice = picking([squares] * 2, program.size)
            points += [Affine(twice.matrix, np.array([0.5, -0.5])), picking(own, program.size).combined(root)]
            cones.append(Cone("SecondOrderConeT", (size := 2 + root.shape[0],), size))
        return program.replace(conic=stacked(points), cones=tuple(cones))

    def _variables(self, player: int, costs: Sequence[float] | Array) -> list[int]:
        self._costs.append(np.array(costs, dtype=float))
        self.owners += [player] * len(costs)
        self._size += len(costs)
        return list(range(self._size - len(costs), self._size))


def _root(quadratic: sp.csr_array) -> sp.csr_array:
    """A matrix R with RᵀR equal to it."""
    diagonal = quadratic.diagonal()
    used = np.flatnonzero(diagonal)
    picked = picking(used, len(diagonal)).matrix
    if quadratic.count_nonzero() == len(used):
        return sp.csr_array(sp.diags_array(np.sqrt(diagonal[used])) @ picked)
    sizes, directions = np.linalg.eigh(quadratic[used][:, used].toarray())
    kept = sizes > 1e-12 * sizes.max()
    return sp.csr_array(sp.csr_array((directions[:, kept] * np.sqrt(sizes[kept])).T) @ picked)
