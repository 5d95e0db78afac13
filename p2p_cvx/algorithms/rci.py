"""Relaxed consensus + innovation: (11) to (20) of Sorin, Bobo and Pinson, "Consensus-based Approach to
Peer-to-Peer Electricity Markets with Product Differentiation". Its P is what a player sells; ours is what
it buys.

A player that is no quadratic with bounds takes its proximal step in place of (12) to (20), and so does the
operator.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count, repeat
from typing import NamedTuple, get_args

import numpy as np

from p2p_cvx.algorithms.method import Method, Steps
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.penalties import penalties
from p2p_cvx.decomposition.point import Iterate, Plan, Point
from p2p_cvx.decomposition.quadratic import Quadratics, find_quadratics
from p2p_cvx.decomposition.review import Verdict, review
from p2p_cvx.decomposition.steps import OperatorStep, PlayerStep
from p2p_cvx.model.arguments import check_choice
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.form import summing

GRADIENT_ROUNDS = 200
"""Gradient steps can circle for ever. With derived steps, everyone turns to the proximal one after these."""
INNOVATION, RELAXATION, EVENNESS = 0.4, 0.3, 3.0
"""The derived α, η and δ, as shares of the typical stiffness, a player's own slope and its own power."""
FLATTEST = 0.4
"""Of the typical stiffness. The gradient step of a flatter cost would overshoot."""
EPOCH, EPOCHS, IMBALANCE, LIGHTEST = 10, 100, 3.0, 0.01
"""Links reweigh themselves every so many proximal rounds, so often, by this factor, down to this share."""


class Tuning(NamedTuple):
    """One round's α and β of (11), η of (12) and (13), and δ of (20)."""

    alpha: float
    beta: float
    eta: Array | float
    delta: Array | float


class GradientStep:
    """The paper's updates, for the players who are quadratics with bounds.

    Attributes:
        ends: Their link ends.
    """

    def __init__(self, game: Game, players: Quadratics, start: Point) -> None:
        self.players, self.ends = players, np.flatnonzero(np.isin(game.balances.of_end, players.balances))
        self._player = np.searchsorted(players.balances, game.balances.of_end[self.ends])
        self._adder, self._terms = summing(self._player, len(players.balances)), game.ends.terms[self.ends]
        # A bound's dual starts as what the bound is worth at the starting price.
        price = start.prices[self.ends[np.unique(self._player, return_index=True)[1]]]
        rent = players.worth - players.slope * players.demand(price) - price
        self._cap, self._floor = np.maximum(rent, 0), np.maximum(-rent, 0)

    def __call__(self, trades: Array, prices: Array, tuning: Tuning) -> tuple[Array, Array]:
        """Given all ends, the new trades on its own, and the prices at which those would be best."""
        trades, prices = trades[self.ends], prices[self.ends]
        players, total = self.players, self._adder @ trades
        self._cap = np.maximum(0, self._cap + tuning.eta * (total - players.most))  # (13)
        self._floor = np.maximum(0, self._floor + tuning.eta * (players.least - total))  # (12)
        self._worth = players.worth - players.slope * total - self._cap + self._floor
        size = np.abs(trades) + tuning.delta
        self._share = size / (self._adder @ size)[self._player]  # (20)
        weight = players.slope[self._player] / self._share
        new = self._terms.step(trades + (self._worth[self._player] - prices) / weight, weight)  # (18), (19)
        return new, prices + weight * (new - trades)

    def settle(self, ports: Array, plan: Plan) -> None:
        """The updates only relax the bounds. Write a choice that keeps them, with offers that fit it."""
        players, demand = self.players, self.players.demand(self._worth)
        plan.x[players.columns] = (demand - players.offset) / players.factor
        plan.balance_prices[players.balances] = self._worth
        ports[self.ends] += self._share * (demand - self._adder @ ports[self.ends])[self._player]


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
        players, tunings = _published(game) if self.steps == "paper" else _derived(game)
        gradient, first = GradientStep(game, players, start), next(tunings)
        talks = Negotiation(game, start, gradient.ends, first.alpha)
        for tuning in chain([first], tunings):
            yield talks.round(tuning, gradient if len(gradient.ends) else None)
        yield from talks.proximal_rounds(first)


class Negotiation:
    """Each port's value and price, as its owner holds them.

    The links of the given ends follow the tuning's α. On any other link, the updates are exactly ADMM's.
    """

    def __init__(self, game: Game, start: Point, ends: Indices, alpha: float) -> None:
        self._game, self._values, self._prices = game, start.values.copy(), _first_estimates(game, start)
        tuned = np.isin(np.arange(len(game.ends)), ends)[:, None].astype(float)
        self._tuned, weight = tuned + game.post.swap(tuned) > 0, penalties(game)
        self._weight = np.vstack([np.where(self._tuned, 2 * alpha, weight[game.links]), weight[game.shares]])
        self._pool_weight = 1 / game.pool_sums(1 / weight[game.shares])
        self._operator = OperatorStep(game, self._pool_weight)
        self._players: PlayerStep | None = None

    def proximal_rounds(self, tuning: Tuning) -> Iterator[Iterate]:
        """Among nearly equal partners, trades drift by price difference over weight, which can take long.

        So a link whose trade moves more than its ends differ gets lighter. Both ends see that alike.
        """
        links, heaviest = self._game.links, np.broadcast_to(self._weight, self._game.shape)
        self._tuned = np.zeros_like(self._tuned)
        yield self.round(tuning, None)
        for _ in range(EPOCHS):
            moved, apart = np.zeros((2, *self._midway.shape))
            for _ in range(EPOCH):
                before = self._midway
                yield self.round(tuning, None)
                moved += (self._midway - before) ** 2
                apart += (self._excess / 2) ** 2
            steps = 1.0 * (apart > IMBALANCE**2 * moved) - (moved > IMBALANCE**2 * apart)
            weight = np.broadcast_to(self._weight, heaviest.shape).copy()
            weight[links] *= IMBALANCE**steps
            self._weight, self._players = weight.clip(LIGHTEST * heaviest, heaviest), None
        while True:
            yield self.round(tuning, None)

    def round(self, tuning: Tuning, gradient: GradientStep | None) -> Iterate:
        game, weight = self._game, self._weight
        trades, prices = self._values[game.links], self._prices[game.links]
        their_trades, their_prices = game.swap(np.stack([trades, prices], axis=1)).swapaxes(0, 1)
        alpha = np.where(self._tuned, tuning.alpha, weight[game.links] / 2)
        self._excess: Array = trades + their_trades
        self._midway: Array = (trades - their_trades) / 2
        prices += alpha * self._excess - tuning.beta * (prices - their_prices)  # (11)

        target = np.concatenate([self._midway, self._values[game.shares]]) - self._prices / weight
        if gradient and len(gradient.players.balances) == len(game.balances.player):
            ports, plan = target.copy(), _blank_plan(game)
        else:
            self._players = self._players or PlayerStep(game, weight)
            ports, plan = self._players(target), self._players.plan()
        paid = weight * (ports - target)
        if gradient:
            ports[gradient.ends], paid[gradient.ends] = gradient(trades, prices, tuning)
        self._values = ports.copy()
        verdict = self._operate(ports[game.shares])
        if gradient:
            gradient.settle(ports, plan)
        return review(game, ports, paid, plan, verdict)

    def _operate(self, offers: Array) -> Verdict:
        game, weight = self._game, self._weight[self._game.shares]
        if not game.operator.pools:
            return Verdict(offers, offers, self._operator.decisions)
        target = offers + self._prices[game.shares] / weight
        wanted = game.pool(target)
        prices = self._operator.prices(wanted)
        self._prices[game.shares] = game.broadcast(prices)
        self._values[game.shares] = target - self._prices[game.shares] / weight
        return Verdict(wanted - prices / self._pool_weight, prices, self._operator.decisions)


def _first_estimates(game: Game, start: Point) -> Array:
    """A player first expects the price at which a trade would gain it nothing."""
    terms, trades, prices = game.ends.terms, start.values[game.links], start.prices.copy()
    buys = np.where(trades == 0, (1.0 + (terms.upper > 0) - (terms.lower < 0)) / 2, trades > 0)
    prices[game.links] -= buys * terms.buying - (1 - buys) * terms.selling
    return prices


def _blank_plan(game: Game) -> Plan:
    return Plan(np.empty(game.players.form.size), np.empty((len(game.balances.player), game.time.steps)))


def _published(game: Game) -> tuple[Quadratics, Iterator[Tuning]]:
    return find_quadratics(game), (Tuning(0.01 / k**0.01, 0.1 / k**0.1, 0.005, 1.0) for k in count(1))


def _derived(game: Game) -> tuple[Quadratics, Iterator[Tuning]]:
    """A player's stiffness is the change in one link's price that moves its offer there by a kW."""
    players = find_quadratics(game)
    partners = np.bincount(game.balances.of_end, minlength=len(game.balances.player))[players.balances]
    stiffness = players.slope.min(axis=1) * partners
    logarithms, number = game.post.add(np.array([np.log(stiffness).sum(), len(stiffness)]))
    typical = float(np.exp(logarithms / max(number, 1)))
    players = players[stiffness >= FLATTEST * typical]
    powers = game.scale.powers[game.ends.owner[np.isin(game.balances.of_end, players.balances)], None]
    tuning = Tuning(INNOVATION * typical, 0.5, RELAXATION * players.slope, EVENNESS * powers)
    return players, repeat(tuning, GRADIENT_ROUNDS)
