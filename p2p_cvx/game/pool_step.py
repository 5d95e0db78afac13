"""Pools that clear within the couplings' step.

As a player, a pool hears of its members' offers in one round and answers in the next. Here it finds at once
the price at which they balance, which halves ADMM's rounds. A pool that is linked to another stays a player.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Plan, Point
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.compiled import kernel

MOST_TRIALS, BALANCED = 200, 1e-12
"""The prices tried at one step, mostly two or three; and the share of the offers that may be left over."""


class PoolStep:
    """The proximal step of their links' terms and their balances, on the members' ends alone.

    The pools' own ends rest at zero during a round, and are filled in after it.

    Attributes:
        resting: Those ends, pool by pool.
        is_needed: Whether any process has such a pool.
    """

    def __init__(self, game: Game, start: Point) -> None:
        ends, swap = game.trades, game.communicator.swap
        is_pools = game.scale.is_pool[ends.owner]
        is_own = is_pools & ~np.isin(ends.owner, ends.owner[swap(is_pools.astype(float)) > 0])
        self._game, self._members = game, np.flatnonzero(swap(is_own.astype(float)))
        self.is_needed = bool(game.communicator.largest(np.array([float(is_own.any())]))[0])
        self.resting = np.flatnonzero(is_own)[np.argsort(ends.owner[is_own], kind="stable")]
        _, firsts, self._pool_of = np.unique(ends.owner[self.resting], return_index=True, return_inverse=True)
        self._starts, self._balances = (
            np.append(firsts, len(self.resting)),
            game.balances.of_end[self.resting[firsts]],
        )
        self._prices, self._trades = (
            start.prices[self.resting[firsts]],
            np.zeros((len(ends) * self.is_needed, game.time.steps)),
        )

    def __call__(self, theirs: Array, weight: Array, ports: Array) -> None:
        """Write the members' trades into `ports`, given what each link end has heard from the other."""
        terms, trades = self._game.trades.joint_terms, self._trades
        bounds, costs = (terms.lower, terms.upper), (terms.buying, terms.selling)
        clear_pools(self._starts, self.resting, theirs, weight, *bounds, *costs, self._prices, trades)
        ports[self._members], ports[self.resting] = (
            0.0 - self._game.communicator.swap(trades)[self._members],
            0.0,
        )

    def fill_in(self, offered: Array, agreed: Array, prices: Array) -> None:
        if self.is_needed:
            offered[self.resting] = agreed[self.resting] = self._trades[self.resting]
            prices[self.resting] = self._prices[self._pool_of]

    def plan(self, of_players: Callable[[], Plan]) -> Plan:
        """The players' plan, with the pools' prices."""
        plan = of_players()
        plan.balance_prices[self._balances] = self._prices
        return plan


@kernel
def clear_pools(
    starts: Indices,
    ends: Indices,
    theirs: Array,
    weight: Array,
    lower: Array,
    upper: Array,
    buying: Array,
    selling: Array,
    prices: Array,
    trades: Array,
) -> None:
    """What a pool buys in all rises with its price, piecewise linearly. Newton's method finds the zero."""
    by_bound, by_cost = lower.shape[1] > 1, buying.shape[1] > 1
    for pool in range(len(prices)):
        for t in range(prices.shape[1]):
            low, high, stride = -np.inf, np.inf, 1.0
            for _ in range(MOST_TRIALS):
                price, excess, volume, slope, steepest = prices[pool, t], 0.0, 0.0, 0.0, 0.0
                for k in range(starts[pool], starts[pool + 1]):
                    end = ends[k]
                    reach = 1 / weight[end, t]
                    wish = reach * price - theirs[end, t]
                    held = min(
                        max(wish, -reach * selling[end, t * by_cost]), reach * buying[end, t * by_cost]
                    )
                    trade = min(max(wish - held, lower[end, t * by_bound]), upper[end, t * by_bound])
                    trades[end, t], excess, volume = trade, excess + trade, volume + abs(theirs[end, t])
                    slope += reach if trade != 0 and trade == wish - held else 0.0
                    steepest += reach
                if abs(excess) <= BALANCED * volume:
                    break
                low, high, stride = (low, price, 2 * stride) if excess > 0 else (price, high, 2 * stride)
                trial = price - excess / (slope if slope > 0 else steepest / stride)
                trial = trial if low < trial < high else (low + high) / 2
                if not low < trial < high:
                    break  # Floating point has no price in between.
                prices[pool, t] = trial
