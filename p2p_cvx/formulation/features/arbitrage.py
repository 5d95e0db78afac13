"""An arbitrage between agents: one buys from the grid, and another sells the same energy back for more.

Adds nothing. Without a limit such a market has no solution, so it is refused before a method runs away.
"""

from __future__ import annotations

import numpy as np

from p2p_cvx.formulation.features.grid import MainGrid
from p2p_cvx.formulation.features.terms import Terms
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.game.game import Game
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.quantities import OF_TRADES
from p2p_cvx.model.retail import retail_of
from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.presolve import variable_bounds
from p2p_cvx.solvers.program import Affine

ROUNDING = 1e-9
"""Of the typical price. A smaller gain per kWh is none."""


class Arbitrage(Reduction):
    stage = Stage.CHECKS

    def apply(self, formulation: Formulation) -> None:
        if not formulation.feature(Terms).groups:
            return
        game, grid, players = formulation.game, formulation.feature(MainGrid), formulation.market.players
        buying, selling = _endless_deals(game, grid.bought, grid.sold)
        noise = ROUNDING * game.scale.price
        if np.all(selling.max(axis=0) <= buying.min(axis=0) + noise):
            return
        cost, source = _cheapest_sources(game, buying, ~formulation.programs.readers(*OF_TRADES))
        gain = selling - cost
        if not (steps := np.flatnonzero(gain.max(axis=0) > noise)).size:
            return
        step = steps[0]
        seller = gain[:, step].argmax()
        buyer = source[seller, step]
        fees = cost[seller, step] - buying[buyer, step]
        message = (
            f"at {formulation.time.index[step]:%Y-%m-%d %H:%M} (the first of {len(steps)} such steps) "
            f"{players[buyer].name!r} buys from the grid at {buying[buyer, step]:.6g}, and "
            f"{players[seller].name!r} sells to it at {selling[seller, step]:.6g}. The links between them "
            f"cost only {fees:.6g}, so passing energy round would pay without end; set resale to false, give "
            "the links a limit_kw or a higher tariff, or correct the prices"
        )
        blamed = retail_of(players[seller]) or retail_of(players[buyer])
        raise MarketError(Problem(message, "arbitrage", blamed))

    def invert(self, result: ResultBuilder) -> None:
        """Nothing."""


def _endless_deals(game: Game, bought: Affine, sold: Affine) -> tuple[Array, Array]:
    """By player and step, what a kWh from the grid costs and one to it earns, where no limit is in sight."""
    program = game.players.program
    least, most = variable_bounds(program)
    is_free = program.quadratic.diagonal() == 0
    curved = game.operator.curvature[game.operator.aggregate_of] > 0
    limited = game.operator.shares[
        (curved | ~game.operator.is_price[game.operator.aggregate_of, None]).ravel()
    ]
    for matrix in program.rows[np.diff(program.rows.indptr) > 1], program.conic.matrix, limited.matrix:
        is_free[matrix.indices] = False

    def prices(deal: Affine, is_endless: Mask, otherwise: float) -> Array:
        matrix = deal.placed(0, program.size).matrix
        found = np.where(matrix @ (is_free & is_endless) > 0, matrix @ program.linear, otherwise)
        return found.reshape(-1, game.time.steps)

    earned = np.maximum(-prices(sold, most == np.inf, np.inf), prices(bought, least == -np.inf, -np.inf))
    return prices(bought, most == np.inf, np.inf), earned


def _cheapest_sources(game: Game, prices: Array, is_open: Mask) -> tuple[Array, Indices]:
    """By Bellman and Ford: what a kWh costs each player over links without limit, and who first bought it."""
    ends = game.trades
    ends = ends[np.flatnonzero((ends.carrier == ELECTRICITY) & is_open[ends.owner] & is_open[ends.partner])]
    fees = np.where(ends.joint_terms.upper == np.inf, ends.joint_terms.buying, np.inf)
    cost = np.pad(prices, [(0, len(game.players) - len(prices)), (0, 0)], constant_values=np.inf)
    source = np.indices(cost.shape)[0]
    for _ in range(len(cost)):
        offers, before = cost[ends.partner] + fees, cost.copy()
        np.minimum.at(cost, ends.owner, offers)
        end, step = np.nonzero((offers == cost[ends.owner]) & (offers < before[ends.owner]))
        if not len(end):
            break
        source[ends.owner[end], step] = source[ends.partner[end], step]
    return cost[: len(prices)], source
