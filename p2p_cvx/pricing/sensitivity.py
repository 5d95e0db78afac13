"""How the whole market's equilibrium answers a change of tariffs."""

from __future__ import annotations

import dataclasses

import numpy as np

from p2p_cvx.decomposition.ends import Terms
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.potential import Potential
from p2p_cvx.model.time import Array
from p2p_cvx.pricing.adjoint import Adjoint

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
        first: The link ends that stand for their trades. Weights on the kW traded have a row for each.
        paid: By trade and step, the tariffs of both ends per kWh, or what an idle trade would bear.
        operator_prices: The slope of the operator's cost in its variables.
    """

    def __init__(self, standing: Standing, tolerance_kw: float, reach: float = 0.0) -> None:
        self._game = game = standing.game
        ends, scale = game.ends, game.scale
        self.first = np.flatnonzero(ends.is_a)
        terms, signs, margins = _open_trades(standing, ON_BOUND * scale.power, 2 * reach)
        self._signs, self.paid = signs[self.first], (2 * ends.tariff - margins)[self.first]
        form = Potential(dataclasses.replace(game, ends=dataclasses.replace(ends, terms=terms))).form

        operator_x = _operator_variables(standing)
        x = np.concatenate([standing.plan.x, standing.trades[self.first].ravel(), operator_x])
        self._trades = slice(len(standing.plan.x), len(x) - len(operator_x))
        self.operator_prices = game.operator.form.linear + game.operator.form.quadratic @ operator_x
        slack = np.full(len(form.lower), 2 * tolerance_kw)
        slack[: len(game.players.form.lower)] = ON_BOUND * scale.power
        slack[form.lower == form.upper] = np.inf
        self._adjoint = Adjoint(
            form,
            x,
            slack=slack,
            cone_slack=ON_BOUND * scale.power,
            stiffness=scale.stiffness,
            damping=DAMPING * reach / scale.price,
        )

    def gradient(
        self, *, players: Array | float = 0.0, trades: Array | float = 0.0, operator: Array | float = 0.0
    ) -> Array:
        """Of a weighted sum of the players' variables, the kW traded and the operator's variables."""
        weights = np.concatenate(
            [
                np.broadcast_to(players, self._trades.start),
                (self._signs * trades).ravel(),
                np.broadcast_to(operator, self.operator_prices.shape),
            ]
        )
        per_cost = self._adjoint.gradient(weights)[self._trades].reshape(self._signs.shape)
        links = self._game.ends.link[self.first]
        return np.bincount(links, 2 * (self._signs * per_cost).sum(axis=1)).astype(float)


def _open_trades(standing: Standing, dust_kw: float, reach: float) -> tuple[Terms, Array, Array]:
    """Terms without kinks that hold near the trades, each end's direction, and how far it is from trading."""
    game, trades = standing.game, standing.trades
    both, own = game.link_terms, game.ends.terms
    worth = game.at_ends(standing.plan.balance_prices)
    gain = worth - worth[game.ends.opposite]
    to_buy = np.where(both.upper > 0, both.buying - gain, np.inf)
    to_sell = np.where(both.lower < 0, both.selling + gain, np.inf)
    idle = np.abs(trades) <= dust_kw
    margins = np.where(idle, np.minimum(to_buy, to_sell).clip(min=0), 0.0)
    signs = np.where(idle, np.sign(np.minimum(to_sell, 1e30) - np.minimum(to_buy, 1e30)), np.sign(trades))
    at_limit = np.abs(trades) >= np.where(signs > 0, both.upper, -both.lower) - dust_kw
    is_open = ~at_limit & (~idle | (margins < reach))
    price = np.where(signs > 0, own.buying, -own.selling)
    terms = Terms(np.where(is_open, -np.inf, trades), np.where(is_open, np.inf, trades), price, -price)
    return terms, signs * is_open, np.where(is_open, margins, 0.0)


def _operator_variables(standing: Standing) -> Array:
    if standing.operator_x is not None:
        return standing.operator_x
    operator = standing.game.operator
    x = np.zeros(operator.form.size)
    for part, pools, variables in operator.spans():
        if part.is_explicit:
            x[variables] = standing.totals[pools].ravel()
    return x
