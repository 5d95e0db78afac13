"""Penalties that follow a run, for each port and step.

A low penalty lets a quantity move fast, and a high one its price. So the penalty rises where prices have
been moving more than quantities, and falls where they have not. A link that is idle or full can move only
its price, and gets a high penalty at once: it then no longer slows the links that do trade.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.penalties import penalties
from p2p_cvx.decomposition.point import Point
from p2p_cvx.model.time import Array

LINK, SHARE = 0.4, 0.75
"""The first factors on `penalties`."""
PINNED = 50.0
FLOOR = 0.3
"""Of the tolerances: the least that a move counts for, so that both are met at about the same time."""
STRIDE, HIGHEST, LOWEST_LINK, LOWEST_SHARE = 3.0, 1e3, 1 / 30, 1e-3
"""The most that a penalty changes at once, and in all."""
KEPT = 10.0
"""The most of that which a warm start inherits."""


class Balancer:
    """Each player needs only its own ports' moves, its partners' sums of theirs, and the pools' sums.

    Attributes:
        weight: The penalties now.
    """

    def __init__(self, game: Game, start: Point) -> None:
        self._game, self._base = game, penalties(game)
        self._base[game.links] *= LINK
        self._base[game.shares] *= SHARE
        self._factor, self.weight = np.ones(game.shape), self._base
        self._earlier: Point | None = None
        is_warm = game.post.largest(np.array([float(start.values[game.links].any())]))[0]
        if is_warm:
            # Variants of a game, such as the passes that correct a network, need much the same penalties.
            learnt = game.remembered("penalties", [game.operator.pools], lambda: self._factor)
            self._factor = learnt.clip(1 / KEPT, KEPT)
            self._reweigh(self._pinned(start))
        game.remember("penalties", [game.operator.pools], self._factor)

    def update(self, point: Point) -> Array:
        """New penalties, from how the point has moved since the last call."""
        pinned = self._pinned(point)
        if self._earlier is not None:
            self._adapt(point.values - self._earlier.values, point.prices - self._earlier.prices, pinned)
        self._earlier = point
        self._reweigh(pinned)
        return self.weight

    def _pinned(self, point: Point) -> Any:
        trades, terms = point.values[self._game.links], self._game.link_terms
        return (trades == 0) | (trades == terms.lower) | (trades == terms.upper)

    def _reweigh(self, pinned: Any) -> None:
        links, factor = self._game.links, self._factor.copy()
        np.maximum(factor[links], PINNED * pinned, out=factor[links])
        self.weight = np.multiply(self._base, factor, out=factor)

    def _adapt(self, moved: Array, repriced: Array, pinned: Any) -> None:
        game, scale = self._game, self._game.scale
        # A pinned link has a say only where its owners have no other, and a fixed share has none.
        say = np.empty(game.shape)
        say[game.links] = np.where(pinned, 1e-9, 1.0)
        say[game.shares] = np.where(game.movable_shares, 1.0, 1e-21)[:, None]
        repriced = say * (repriced**2 + (FLOOR * scale.price_tolerance) ** 2)
        moved = say * (moved**2 + (FLOOR * scale.tolerance_kw) ** 2) * (self._base * self._factor) ** 2
        own = [np.take(game.feeder @ s[game.links], game.balances.of_end, axis=0) for s in (repriced, moved)]
        pools = [game.operator.adder @ s[game.shares] for s in (repriced, moved)]
        theirs, pools, _ = game.post.exchange(swap=own, add=pools)
        ends = (own[0] + theirs[0]) / (own[1] + theirs[1])
        ratio = np.concatenate([ends, (pools[0] / pools[1])[game.operator.pool_of]])
        self._factor *= np.sqrt(np.sqrt(ratio)).clip(1 / STRIDE, STRIDE)
        np.clip(self._factor[game.links], LOWEST_LINK, HIGHEST, out=self._factor[game.links])
        np.clip(self._factor[game.shares], LOWEST_SHARE, HIGHEST, out=self._factor[game.shares])
