"""What a method hands back each round, and how good it is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.model.time import Array

BLOCK = 10_000
"""Ports at a time, where a copy of all would add to a run's peak memory."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The players' own decisions.

    Attributes:
        x: The variables of their programs.
        balance_prices: What one more kWh is worth in each balance, at each step.
        remote_cost: That of the models which only workers hold.
    """

    x: Array
    balance_prices: Array
    remote_cost: float = 0.0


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
            aggregates meet the operator's limits.
        prices: What each port's owner took a kWh there to cost. On a link end, its own costs are included.
        price_error: The dual residual: by how much, per kWh, some decision here is still not optimal.
        plan: Gives the decisions behind `offered`.
        operator_plan: Gives the variables of the operator's parts.
        port_errors: Gives the price error of each port and step. With it, a run also goes on until those
            errors are worth little against the potential.
        hidden_mismatch_kw: Any that `offered` and `agreed` do not show.
        details: Counts for `result.details`, the same on every worker. Of several runs, the largest is kept.
        refine: For a method whose steps may be off by `hidden_mismatch_kw`. Such a round ends no run: this is
            called instead, and must make the later steps exact.
    """

    offered: Array
    agreed: Array
    prices: Array
    price_error: float
    plan: Callable[[], Plan]
    operator_plan: Callable[[], Array] | None = None
    port_errors: Callable[[], Array] | None = None
    hidden_mismatch_kw: float = 0.0
    details: Mapping[str, int] = field(default_factory=dict)
    refine: Callable[[], None] | None = None


class Solution:
    """An iterate as a schedule: the players' own decisions with the agreed trades, and its residuals.

    On a cluster, building one and reading its sums are exchanges, which all workers must make alike.

    Attributes:
        trades: Each link end's value.
        totals: Each aggregate's value.
        mismatch_kw: The worst violation of any balance or shared limit. Reciprocity is exact.
        price_error: The iterate's, over all players.
        is_rough: Whether any process has a hidden mismatch.
    """

    def __init__(self, game: Game, iterate: Iterate) -> None:
        self.game, self.iterate, self.trades = game, iterate, iterate.agreed[game.links]
        operator = game.operator
        sums = np.array(
            [operator.add(iterate.offered[game.shares]), operator.add(iterate.agreed[game.shares])]
        )
        imbalance, hidden = game.balances.totals @ iterate.offered[game.links], iterate.hidden_mismatch_kw
        imbalance -= game.balances.totals @ self.trades
        errors = np.array([np.abs(imbalance, out=imbalance).max(initial=hidden), iterate.price_error, hidden])
        received = game.communicator.exchange(add=[sums], largest=[errors])
        self.totals, agreed = received.sums[0]
        self.mismatch_kw, self.price_error, hidden = received.maxima[0].tolist()
        self.is_rough = hidden > 0
        if operator.aggregates:
            dissent = np.abs(self.totals - agreed)[~operator.is_price].max(initial=0.0)
            self.mismatch_kw = float(np.max([self.mismatch_kw, dissent, operator.violation(self.totals)]))

    @cached_property
    def plan(self) -> Plan:
        return self.iterate.plan()

    @cached_property
    def operator_x(self) -> Array | None:
        """The variables of the operator's parts, in order."""
        return self.iterate.operator_plan() if self.iterate.operator_plan else None

    @property
    def aggregate_prices(self) -> Array:
        """What each aggregate's members pay per kWh that they add to it."""
        return self.game.means(self.iterate.prices[self.game.shares])

    @property
    def potential(self) -> float:
        game = self.game
        own = game.players.program.cost(self.plan.x) + game.trades.terms.costs(self.trades).sum()
        shared = game.operator.cost(self.totals, self.operator_x) + self.plan.remote_cost
        return float(game.communicator.add(np.array([own]))[0] + shared) * game.time.step_hours

    @property
    def value_of_mismatch(self) -> float:
        """What it would cost to buy the mismatch: to first order, by how much the potential is too low."""
        game, iterate = self.game, self.iterate
        worth = np.einsum("pt,pt->p", iterate.prices, iterate.offered - iterate.agreed)
        worth[game.shares] *= ~game.operator.is_price[game.operator.aggregate_of]
        return float(game.communicator.add(np.array([worth.sum()]))[0]) * game.time.step_hours

    @property
    def disagreement_kw(self) -> float:
        """By how much the agreed trades break their links' terms. Only a faulty method leaves any."""
        communicator, terms, trades = self.game.communicator, self.game.trades.terms, self.trades
        unmatched = abs(communicator.swap(trades) + trades).max(initial=0.0)
        worst = max(
            unmatched, (trades - terms.upper).max(initial=0.0), (terms.lower - trades).max(initial=0.0)
        )
        return float(communicator.largest(np.array([worst]))[0])

    @property
    def value_of_price_error(self) -> float:
        """What the price errors would be worth if each port were wrong by its whole size."""
        game, iterate = self.game, self.iterate
        if iterate.port_errors is None:
            return 0.0
        errors, counts = iterate.port_errors(), np.append(np.ones(len(game.trades)), game.operator.movable)
        blocks = (slice(first, first + BLOCK) for first in range(0, len(errors), BLOCK))
        worth = sum(float(counts[b] @ np.abs(errors[b] * iterate.agreed[b]).sum(axis=1)) for b in blocks)
        return float(game.communicator.add(np.array([worth]))[0]) * game.time.step_hours

    def freeze(self) -> Solution:
        """Read now what the method's solvers hold, since they move on."""
        _ = self.plan, self.operator_x
        return self
