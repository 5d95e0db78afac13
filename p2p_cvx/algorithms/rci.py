"""Relaxed consensus + innovation: (11) to (20) of Sorin, Bobo and Pinson, "Consensus-based Approach to
Peer-to-Peer Electricity Markets with Product Differentiation".

As in the paper, P_nm is what player n sells to m, so it is minus a link end's value. The updates cover only
the players in `Quadratics`. What the others do is not the paper's, and stands in rci_fallback.py.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple, get_args

import numpy as np

from p2p_cvx.algorithms.method import Method, Steps
from p2p_cvx.algorithms.quadratics import Quadratics, find_quadratics
from p2p_cvx.algorithms.rci_fallback import PAPER_ROUNDS, Fallback, fallback_warning
from p2p_cvx.game.game import Game
from p2p_cvx.game.residuals import with_residuals
from p2p_cvx.game.solution import Iterate, Plan, Point
from p2p_cvx.model.arguments import check_choice
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import summing

ALPHA, BETA, ETA, DELTA = 0.4, 0.5, 0.3, 3.0
"""The derived steps. β = 1/2 takes both ends to their mean at once. α, η and δ are shares of the typical
slope, of a player's own a and of its own power, so that they hold in any units."""
FLATTEST = 0.4
"""Of the typical slope. The P-update of a flatter cost would overshoot, so its player takes the fallback."""


class Tuning(NamedTuple):
    """One round's α and β of (11), η of (12) and (13), and δ of (20)."""

    alpha: float
    beta: float
    eta: Array | float
    delta: Array | float


@dataclass(frozen=True, kw_only=True)
class Rci(Method):
    """Each player keeps its own estimate of each trade's price, and tells the partner that and its offer.

    Attributes:
        steps: "derived" from the players' costs and powers, or the "paper"'s (27), which suit cents and
            tens of kW.
    """

    steps: Steps = "derived"

    name = "rci"
    max_rounds = 50_000

    def __post_init__(self) -> None:
        check_choice("steps", self.steps, get_args(Steps))

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        players, tuning_at = (find_quadratics(game), _published) if self.steps == "paper" else _derived(game)
        updates = LocalUpdates(game, players, start)
        fallback = Fallback(game, updates.ends, tuning_at(1).alpha)
        own = Point(start.values.copy(), _first_estimates(game, start))
        for k in count(1):
            if self.steps == "derived" and k == PAPER_ROUNDS + 1:
                fallback.take_over()
            alpha, beta, eta, delta = tuning_at(k)
            p_nm, lam_nm, ends = -own.values[game.links], own.prices[game.links], fallback.spared
            p_mn, lam_mn = game.swap(np.stack([p_nm, lam_nm], axis=1)).swapaxes(0, 1)

            lam_nm -= beta * (lam_nm - lam_mn) + fallback.alpha(alpha) * (p_nm + p_mn)  # (11)

            offered, paid, plan = fallback.step(own, -p_mn)
            if len(ends):
                p_next, paid[ends] = updates(p_nm[ends], lam_nm[ends], eta, delta)
                offered[ends] = -p_next
            own.values[:] = offered
            response = fallback.operator_step(own)
            if len(ends):
                updates.keep_bounds(offered, plan)
            yield replace(with_residuals(game, offered, paid, plan, response), details=fallback.details)

    def explain(self, details: Mapping[str, int]) -> list[str]:
        return fallback_warning(details)


class LocalUpdates:
    """The μ-update and the P-update of some players.

    Attributes:
        ends: Their link ends.
    """

    def __init__(self, game: Game, players: Quadratics, start: Point) -> None:
        self._players, self.ends = players, np.flatnonzero(np.isin(game.balances.of_end, players.balances))
        self._n = np.searchsorted(players.balances, game.balances.of_end[self.ends])
        self._sum, terms = summing(self._n, len(players.balances)), game.trades.terms[self.ends]
        self._c = np.where(terms.lower < 0, terms.selling, -terms.buying)
        self._bounds = -terms.upper, -terms.lower
        # A bound's dual starts as what the bound is worth at the starting price.
        price = start.prices[self.ends[np.unique(self._n, return_index=True)[1]]]
        rent = price - (players.b + players.a * players.supply(price))
        self._mu_upper, self._mu_lower = np.maximum(rent, 0), np.maximum(-rent, 0)

    def __call__(
        self, p_nm: Array, lam: Array, eta: Array | float, delta: Array | float
    ) -> tuple[Array, Array]:
        """The next P_nm, and the prices at which it would be best."""
        players, n, p_n = self._players, self._n, self._sum @ p_nm
        self._mu_upper = np.maximum(0, self._mu_upper + eta * (p_n - players.upper))  # (12)
        self._mu_lower = np.maximum(0, self._mu_lower + eta * (players.lower - p_n))  # (13)
        b_with_mu = players.b + self._mu_upper - self._mu_lower
        lam_hat = lam - self._c  # (16)
        p_target = (lam_hat - b_with_mu[n]) / players.a[n]  # (18)
        size = np.abs(p_nm) + delta
        self._f = f = size / (self._sum @ size)[n]  # (20)
        p_next = np.clip(p_nm + f * (p_target - p_n[n]), *self._bounds)  # (19)
        self._marginal_cost = players.a * p_n + b_with_mu
        return p_next, lam - players.a[n] / f * (p_next - p_nm)

    def keep_bounds(self, offered: Array, plan: Plan) -> None:
        """The updates only relax the bounds. Report a choice that keeps them, with offers that fit it."""
        players, p_n = self._players, self._players.supply(self._marginal_cost)
        plan.x[players.columns] = (p_n - players.offset) / players.factor
        plan.balance_prices[players.balances] = self._marginal_cost
        offered[self.ends] -= self._f * (p_n + self._sum @ offered[self.ends])[self._n]


def _first_estimates(game: Game, start: Point) -> Array:
    """A player first expects the price at which a trade would gain it nothing."""
    terms, trades, prices = game.trades.terms, start.values[game.links], start.prices.copy()
    buys = np.where(trades == 0, (1.0 + (terms.upper > 0) - (terms.lower < 0)) / 2, trades > 0)
    prices[game.links] -= buys * terms.buying - (1 - buys) * terms.selling
    return prices


def _published(k: int) -> Tuning:
    return Tuning(0.01 / k**0.01, 0.1 / k**0.1, 0.005, 1.0)  # (27)


def _derived(game: Game) -> tuple[Quadratics, Callable[[int], Tuning]]:
    """A player's slope is the change in one link's price that moves its offer there by a kW."""
    players = find_quadratics(game)
    partners = np.bincount(game.balances.of_end, minlength=len(game.balances))[players.balances]
    slope = players.a.min(axis=1) * partners
    logarithms, number = game.communicator.add(np.array([np.log(slope).sum(), len(slope)]))
    typical = float(np.exp(logarithms / max(number, 1)))
    players = players[slope >= FLATTEST * typical]
    powers = game.scale.powers[game.trades.owner[np.isin(game.balances.of_end, players.balances)], None]
    tuning = Tuning(ALPHA * typical, BETA, ETA * players.a, DELTA * powers)
    return players, lambda _: tuning
