"""What one player would do at a solution's prices, with its on/off decisions to choose."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from p2p_cvx.game.prices import link_prices
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.trades import TradeTerms
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.mixed import Mixed, solve_near
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step, picking, side_by_side, stacked

REACH = 100.0
"""In the player's typical powers: how far it may move a trade. Prices are exact only to a tolerance, so
without any bound it could pass energy on at a gain without end."""


class PriceTakers:
    """The players at one solution. Costs are hourly rates, summed over the steps."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.game = solution, solution.game
        self.trade_prices = link_prices(self.game, solution.iterate.prices[self.game.links])
        self.share_prices = solution.aggregate_prices[self.game.operator.aggregate_of]


class PlayerProblem:
    """A player's own program, with its link ends and its shares at their prices.

    Args:
        integers: Those of all players.

    Attributes:
        integers: Its on/off decisions among the game's variables.
        flows: What it gets through its links, balance by balance, and then its shares.
        kinds: For each of those, the carrier or the aggregate.
    """

    def __init__(self, market: PriceTakers, player: int, integers: Indices) -> None:
        game, solution, steps = market.game, market.solution, market.game.time.steps
        columns, ends = (
            np.flatnonzero(game.players.owner == player),
            np.flatnonzero(game.trades.owner == player),
        )
        balances = np.flatnonzero(game.balances.player == player)
        shares = np.flatnonzero(game.operator.player_of == player)
        self.integers = integers[game.players.owner[integers] == player]
        self._integers, self._power = np.searchsorted(columns, self.integers), game.scale.powers[player]

        now, reach = solution.trades[ends], REACH * max(self._power, game.scale.power)
        prices = market.trade_prices[ends]
        near = TradeTerms(now - reach, now + reach, prices, -prices)
        trading, trades = (game.trades.terms[ends] + near).program(steps)
        program = side_by_side([game.players.program.restricted(columns), trading])

        def own(values: Affine, items: Indices) -> Affine:
            rows = values[at_each_step(items, steps)]
            return Affine(rows.matrix[:, columns], rows.offset).placed(0, program.size)

        needs, shared = own(game.balances.shortfall, balances), own(game.operator.shares, shares)
        feeds = sp.kron(game.balances.incidence[balances][:, ends], sp.eye_array(steps), format="csr")
        program = program.subject_to(
            needs - trades.placed(len(columns), program.size).combined(feeds), 0.0, 0.0
        )
        self._program = program.replace(
            linear=program.linear + market.share_prices[shares].ravel() @ shared.matrix
        )
        self._now = np.append(solution.plan.x[columns], np.zeros(trading.size))
        self.flows: Affine = stacked([needs, shared])
        self.kinds = [*game.balances.carrier[balances], *game.operator.aggregate_of[shares].tolist()]

    @property
    def flows_now(self) -> Array:
        return self.flows(self._now)

    @property
    def is_whole(self) -> bool:
        """Whether its on/off decisions are whole numbers already."""
        values = self._now[self._integers]
        return bool(np.allclose(values, values.round(), rtol=0, atol=1e-6))

    def decisions(self, found: Mixed) -> Array:
        return found.x[self._integers]

    @cached_property
    def best(self) -> Mixed:
        """Raises `Infeasible` if no choice meets its own limits."""
        return self._solve(self._program, self._integers)

    def relaxed(self) -> Mixed:
        """With fractions allowed."""
        return self._solve(self._program, self._integers[:0])

    def as_now(self) -> Mixed:
        """With its on/off decisions as they are."""
        held = self._now[self._integers].round()
        program = self._program.subject_to(picking(self._integers, self._program.size), held, held)
        return self._solve(program, self._integers[:0])

    def nearest(self, flows: Array, price: float, barred: Sequence[Array] = ()) -> Mixed:
        """The best, if each kWh by which it misses these flows has this price, and some are barred."""
        size, count = self._program.size, len(flows)
        program = side_by_side([self._program, ConicProgram.free(np.full(count, price))])
        misses, own = picking(size + np.arange(count), program.size), self.flows.placed(0, program.size)
        program = program.subject_to(own - misses, -np.inf, flows).subject_to(own + misses, flows, np.inf)
        least, most = (bound[self._integers] for bound in self._program.bounds)
        for choice in barred:  # Of the decisions that stand at a bound, one must leave it.
            signs = 1.0 * (choice <= least) - (choice >= most)
            moved = picking(self._integers, program.size).combined(sp.csr_array(signs[None]))
            program = program.subject_to(moved, signs @ choice + 1, np.inf)
        found = self._solve(program, self._integers)
        return found._replace(x=found.x[:size])

    def _solve(self, program: ConicProgram, integers: Indices) -> Mixed:
        return solve_near(
            program, integers, np.pad(self._now, (0, program.size - len(self._now))), self._power
        )
