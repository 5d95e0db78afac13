"""What a method hands back each round, and how good it is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p2p_cvx.decomposition.game import Game
from p2p_cvx.model.time import Array


@dataclass(frozen=True, eq=False)
class Plan:
    """The players' own decisions.

    Attributes:
        x: The variables of their devices and contracts.
        balance_prices: What one more kWh is worth in each balance, at each step.
    """

    x: Array
    balance_prices: Array


@dataclass(frozen=True, eq=False)
class Point:
    """Values and prices of all ports: where a method starts. A price is what the owner pays per kWh."""

    values: Array
    prices: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Iterate:
    """One round's outcome. It is read before the next round begins, so its arrays may be reused.

    Attributes:
        offered: The ports as the players' own decisions make them.
        agreed: The ports as the links and the operator accept them: a link's two ends are opposite, and the
            pools meet the operator's limits.
        prices: What each port's owner took a kWh there to cost. On a link end, its own costs are included.
        price_error: The dual residual: by how much, per kWh, some decision here is still not optimal.
        plan: Gives the decisions behind `offered`.
        operator_plan: Gives the variables of the operator's parts.
        port_errors: Gives the price error of each port and step. With it, a run also goes on until those
            errors are worth little against the potential.
        hidden_mismatch_kw: Any that `offered` and `agreed` do not show.
    """

    offered: Array
    agreed: Array
    prices: Array
    price_error: float
    plan: Callable[[], Plan]
    operator_plan: Callable[[], Array] | None = None
    port_errors: Callable[[], Array] | None = None
    hidden_mismatch_kw: float = 0.0


class Standing:
    """The schedule of an iterate: the players' own decisions with the agreed trades."""

    def __init__(self, game: Game, iterate: Iterate) -> None:
        self.game, self.iterate = game, iterate

    @cached_property
    def plan(self) -> Plan:
        return self.iterate.plan()

    @cached_property
    def operator_x(self) -> Array | None:
        """The variables of the operator's parts, in order."""
        return self.iterate.operator_plan() if self.iterate.operator_plan else None

    @property
    def trades(self) -> Array:
        """Each link end's value."""
        return self.iterate.agreed[self.game.links]

    @property
    def totals(self) -> Array:
        """Each pool's value."""
        return self._gathered[0][0]

    @cached_property
    def pool_prices(self) -> Array:
        """What each pool's members pay per kWh that they add to it."""
        return self.game.pool_means(self.iterate.prices[self.game.shares])

    @cached_property
    def mismatch_kw(self) -> float:
        """The worst violation of any balance or shared limit. Reciprocity is exact."""
        operator, ((offered, agreed), (imbalance, _)) = self.game.operator, self._gathered
        if not operator.pools:
            return float(imbalance)
        dissent = np.abs(offered - agreed)[~operator.is_price].max(initial=0.0)
        return float(np.max([imbalance, dissent, operator.violation(offered)]))

    @property
    def price_error(self) -> float:
        """The iterate's, over all players."""
        return float(self._gathered[1][1])

    @cached_property
    def potential(self) -> float:
        game = self.game
        own = game.players.form.cost(self.plan.x) + game.ends.terms.costs(self.trades).sum()
        shared = game.operator.cost(self.totals, self.operator_x)
        return float(game.post.add(np.array([own]))[0] + shared) * game.time.step_hours

    @cached_property
    def value_of_mismatch(self) -> float:
        """What it would cost to buy the mismatch: to first order, by how much the potential is too low."""
        game, iterate = self.game, self.iterate
        worth = np.einsum("pt,pt->p", iterate.prices, iterate.offered - iterate.agreed)
        worth[game.shares] *= ~game.operator.is_price[game.operator.pool_of]
        return float(game.post.add(np.array([worth.sum()]))[0]) * game.time.step_hours

    @property
    def disagreement_kw(self) -> float:
        """By how much the agreed trades break their links' terms. Only a faulty method leaves any."""
        game, terms, trades = self.game, self.game.ends.terms, self.trades
        breaches = np.abs(trades + game.post.swap(trades)), trades - terms.upper, terms.lower - trades
        return float(game.post.largest(np.array([max(breach.max(initial=0.0) for breach in breaches)]))[0])

    @cached_property
    def value_of_price_error(self) -> float:
        """What the price errors would be worth if each port were wrong by its whole size."""
        game, iterate = self.game, self.iterate
        if iterate.port_errors is None:
            return 0.0
        sizes = np.abs(iterate.agreed)
        sizes[game.shares][~game.movable_shares] = 0
        worth = np.vdot(iterate.port_errors(), sizes)
        return float(game.post.add(np.array([worth]))[0]) * game.time.step_hours

    def freeze(self) -> Standing:
        """Read now what the method's solvers hold, since they move on."""
        _ = self.plan, self.operator_x
        return self

    @cached_property
    def _gathered(self) -> tuple[Array, Array]:
        """The pools as offered and as agreed; the worst imbalance and the price error."""
        game, iterate = self.game, self.iterate
        pools = np.array([game.operator.add(side[game.shares]) for side in (iterate.offered, iterate.agreed)])
        imbalance = game.feeder @ (iterate.offered[game.links] - self.trades)
        errors = np.array([np.abs(imbalance).max(initial=iterate.hidden_mismatch_kw), iterate.price_error])
        delivery = game.post.exchange(add=[pools], largest=[errors])
        return delivery.sums[0], delivery.maxima[0]
