"""How the whole market's equilibrium answers a change of tariffs."""

from __future__ import annotations

import dataclasses

import numpy as np

from p2p_cvx.game.potential import Potential
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.trades import TradeTerms
from p2p_cvx.model.time import Array
from p2p_cvx.pricing.tariffs.adjoint import Adjoint

ON_BOUND = 1e-5
"""Of the typical power: how near its bound a player's own constraint counts as binding."""
DAMPING = 0.1
"""On the slope that a jump becomes, a tariff that moves by the reach shifts 1 / DAMPING typical powers."""


class Sensitivity:
    """Derivatives in each link's tariff of what depends on an equilibrium. Each takes one adjoint solve.

    An equilibrium minimises the potential, in which a tariff is a linear cost on the kW traded.

    Args:
        tolerance_kw: Of the clearing.
        reach: Look this far, per kWh, beyond the nearest kink: an idle link that so much less tariff would
            open counts as open, and jumps become slopes. With 0 the derivatives are exact.

    Attributes:
        margins: By link end and step, by how much the costs of an idle trade that counts as open must fall.
        operator_prices: The slope of the operator's cost in its variables.
    """

    def __init__(self, solution: Solution, tolerance_kw: float, reach: float = 0.0) -> None:
        game = solution.game
        ends, scale = game.trades, game.scale
        self._first = np.flatnonzero(ends.is_first)
        terms, signs, self.margins = _open_trades(solution, ON_BOUND * scale.power, 2 * reach)
        self._signs = signs[self._first]
        program = Potential(dataclasses.replace(game, trades=ends.under(terms))).program

        operator_x = _operator_variables(solution)
        x = np.concatenate([solution.plan.x, solution.trades[self._first].ravel(), operator_x])
        self._trades = slice(len(solution.plan.x), len(x) - len(operator_x))
        self.operator_prices = game.operator.program.linear + game.operator.program.quadratic @ operator_x
        slack = np.full(len(program.lower), 2 * tolerance_kw)
        slack[: len(game.players.program.lower)] = ON_BOUND * scale.power
        slack[program.lower == program.upper] = np.inf
        self._adjoint = Adjoint(
            program,
            x,
            slack=slack,
            cone_slack=ON_BOUND * scale.power,
            penalty=scale.penalty,
            damping=DAMPING * reach / scale.price,
        )

    def gradient(
        self, *, players: Array | float = 0.0, trades: Array | float = 0.0, operator: Array | float = 0.0
    ) -> Array:
        """Of a weighted sum of the players' variables, the kW traded and the operator's variables.

        A link's first end stands for it, in `trades` and in the answer. Its tariff is paid at both ends.
        """
        weights = np.concatenate(
            [
                np.broadcast_to(players, self._trades.start),
                (self._signs * np.broadcast_to(trades, self.margins.shape)[self._first]).ravel(),
                np.broadcast_to(operator, self.operator_prices.shape),
            ]
        )
        per_cost = self._adjoint.gradient(weights)[self._trades].reshape(self._signs.shape)
        gradient = np.zeros(len(self.margins))
        gradient[self._first] = 2 * (self._signs * per_cost).sum(axis=1)
        return gradient


def _open_trades(solution: Solution, dust_kw: float, reach: float) -> tuple[TradeTerms, Array, Array]:
    """Terms without kinks that hold near the trades, each end's direction, and how far it is from trading."""
    game, trades = solution.game, solution.trades
    both, own = game.trades.joint_terms, game.trades.terms
    worth = game.balances.at_ends(solution.plan.balance_prices)
    gain = worth - worth[game.trades.opposite]
    to_buy = np.where(both.upper > 0, both.buying - gain, np.inf)
    to_sell = np.where(both.lower < 0, both.selling + gain, np.inf)
    idle = np.abs(trades) <= dust_kw
    margins = np.where(idle, np.minimum(to_buy, to_sell).clip(min=0), 0.0)
    signs = np.where(idle, 1.0 * (to_sell > to_buy) - (to_sell < to_buy), np.sign(trades))
    at_limit = np.abs(trades) >= np.where(signs > 0, both.upper, -both.lower) - dust_kw
    is_open = ~at_limit & (~idle | (margins < reach))
    price = np.where(signs > 0, own.buying, -own.selling)
    terms = TradeTerms(np.where(is_open, -np.inf, trades), np.where(is_open, np.inf, trades), price, -price)
    return terms, signs * is_open, np.where(is_open, margins, 0.0)


def _operator_variables(solution: Solution) -> Array:
    if solution.operator_x is not None:
        return solution.operator_x
    operator = solution.game.operator
    x = np.zeros(operator.program.size)
    for part, aggregates, variables in operator.spans():
        if part.is_explicit:
            x[variables] = solution.totals[aggregates].ravel()
    return x
