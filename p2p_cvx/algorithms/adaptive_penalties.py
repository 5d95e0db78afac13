"""Penalties that follow a run, for each port and step.

A low penalty lets a quantity move fast, and a high one its price. So the penalty rises where prices have
been moving more than quantities, and falls where they have not. A link that is idle or full can move only
its price, and gets a high penalty at once: it then no longer slows the links that do trade.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.penalties import penalties
from p2p_cvx.game.solution import Point
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.compiled import kernel

LINK, SHARE = 0.4, 0.75
"""The first factors on `penalties`. It is quicker to start with quantities that move easily."""
PINNED = 50.0
"""The least factor on an idle or full link, which would otherwise take up its owner's corrections."""
FLOOR = 0.3
"""Of the tolerances: the least that a move counts for, so that both are met at about the same time."""
STRIDE, HIGHEST, LOWEST_LINK, LOWEST_SHARE = 3.0, 1e3, 1 / 30, 1e-3
"""The most that a penalty changes at once, and in all. One epoch's moves are too noisy to trust further."""
KEPT = 100.0
"""The most of that which a warm start inherits, since the extremes suit only the end of a run."""
PINNED_SAY, FIXED_SAY = 1e-9, 1e-21
"""The moves of a pinned link count only where its owners have no other, and those of a fixed share hardly."""
FINER, FINEST = 10, 1e-100
"""A run that goes on although both aims are met divides them by this, but never to zero."""


class AdaptivePenalties:
    """Each player needs only its own ports' moves, its partners' sums of theirs, and the aggregates' sums.

    Attributes:
        weight: The penalties now.
    """

    def __init__(self, game: Game, start: Point) -> None:
        self._game, self._base = game, penalties(game)
        self._base[game.links] *= LINK
        self._base[game.shares] *= SHARE
        self._factor, self.weight = np.ones(game.shape), self._base
        self._earlier: Point | None = None
        self._lift, self._aims = 1.0, np.array([game.scale.price_tolerance, game.scale.tolerance_kw])
        is_warm = game.communicator.largest(np.array([float(start.values[game.links].any())]))[0]
        if is_warm:
            # Variants of a game, such as the passes that correct a network, need much the same penalties.
            learnt = game.workspace.penalty_factors.get(game.operator.aggregates, lambda: self._factor)
            self._factor = learnt.clip(1 / KEPT, KEPT)
            self._reweigh(self._pinned(start))
        game.workspace.penalty_factors.put(game.operator.aggregates, self._factor)

    def update(self, point: Point, gap: Array) -> Array:
        """New penalties, from how the point has moved since the last call, and from its ports' mismatch."""
        pinned = self._pinned(point)
        self._watch_the_end(np.abs(gap))
        if self._earlier is not None:
            self._adapt(point, self._earlier, pinned)
        self._earlier = point
        self._reweigh(pinned)
        return self.weight

    def _watch_the_end(self, gap: Array) -> None:
        """Once prices are exact enough, a low penalty only turns their last error into mismatch."""
        worst = np.array([(self.weight * gap).max(initial=0.0), gap.max(initial=0.0)])
        prices, powers = self._game.communicator.largest(worst) / self._aims
        if prices < 1 and powers < 1:
            self._aims, self._lift = np.maximum(self._aims / FINER, FINEST), 1.0
            return
        change = STRIDE if prices < min(1.0, powers / 2) else 1 / STRIDE
        self._lift = min(max(self._lift * change, 1.0), HIGHEST / LOWEST_LINK)

    def _pinned(self, point: Point) -> Any:
        trades, terms = point.values[self._game.links], self._game.trades.joint_terms
        return (trades == 0) | (trades == terms.lower) | (trades == terms.upper)

    def _reweigh(self, pinned: Any) -> None:
        links, factor = self._game.links, self._factor.copy()
        np.maximum(factor[links], PINNED * pinned, out=factor[links])
        self.weight = np.multiply(self._base, factor, out=factor)

    def _adapt(self, point: Point, earlier: Point, pinned: Any) -> None:
        game, balances = self._game, len(self._game.balances)
        say = np.ones(game.shape)
        np.copyto(say[game.links], PINNED_SAY, where=pinned)
        say[game.shares][~game.operator.movable] = FIXED_SAY
        group_of = np.concatenate([game.balances.of_end, balances + game.operator.aggregate_of])
        repriced, moved = sums = np.zeros((2, balances + len(game.operator.aggregates), game.time.steps))
        as_they_are, as_prices = np.ones_like(self._base), self._base * self._factor
        add_moves(point.prices, earlier.prices, FLOOR * self._aims[0], as_they_are, say, group_of, repriced)
        add_moves(point.values, earlier.values, FLOOR * self._aims[1], as_prices, say, group_of, moved)

        own = [np.take(side, game.balances.of_end, axis=0) for side in sums]
        theirs, (aggregates,), _ = game.communicator.exchange(swap=own, add=[sums[:, balances:]])
        for side, opposite in zip(own, theirs, strict=True):
            side += opposite
        _stretch(self._factor[game.links], np.divide(own[0], own[1], out=own[0]), self._lift * LOWEST_LINK)
        _stretch(
            self._factor[game.shares],
            (aggregates[0] / aggregates[1])[game.operator.aggregate_of],
            self._lift * LOWEST_SHARE,
        )


def _stretch(factor: Array, ratio: Array, lowest: float) -> None:
    """Go halfway, on a logarithmic scale, to where the squared moves would be equal. `ratio` is used up."""
    np.sqrt(np.sqrt(ratio, out=ratio), out=ratio)
    factor *= ratio.clip(1 / STRIDE, STRIDE, out=ratio)
    factor.clip(lowest, HIGHEST, out=factor)


@kernel
def add_moves(
    now: Array, before: Array, floor: float, factor: Array, say: Array, group_of: Indices, sums: Array
) -> None:
    """Add each port's say · factor² · (move² + floor²) to its group."""
    stride = factor.shape[1] > 1
    for port in range(len(now)):
        for t in range(now.shape[1]):
            square = (now[port, t] - before[port, t]) ** 2 + floor**2
            sums[group_of[port], t] += say[port, t] * factor[port, t * stride] ** 2 * square
