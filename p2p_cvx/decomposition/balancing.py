"""Penalties that follow a run, for each port and step.

A low penalty lets a quantity move fast, and a high one its price. So the penalty rises where prices have
been moving more than quantities, and falls where they have not. A link that is idle or full can move only
its price, and gets a high penalty at once: it then no longer slows the links that do trade.
"""

from __future__ import annotations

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
STRIDE, LOWEST, HIGHEST = 3.0, 1 / 30, 1000.0
"""The most that a penalty changes at once, and in all."""
EAGERNESS = 0.2


class Balancer:
    """Each player needs only its own ports' moves, its partners' sums of theirs, and the pools' sums.

    Attributes:
        weight: The penalties now.
    """

    def __init__(self, game: Game) -> None:
        self._game, self._base = game, penalties(game)
        self._base[game.links] *= LINK
        self._base[game.shares] *= SHARE
        self._factor, self.weight = np.ones(game.shape), self._base
        self._earlier: Point | None = None

    def update(self, point: Point) -> Array:
        """New penalties, from how the point has moved since the last call."""
        game, terms = self._game, self._game.link_terms
        trades = point.values[game.links]
        pinned = (trades == 0) | (trades == terms.lower) | (trades == terms.upper)
        if self._earlier is not None:
            self._adapt(point.values - self._earlier.values, point.prices - self._earlier.prices, pinned)
        self._earlier, self.weight = point, self._base * self._factor
        links = self.weight[game.links]
        np.maximum(links, PINNED * self._base[game.links], out=links, where=pinned)
        return self.weight

    def _adapt(self, moved: Array, repriced: Array, pinned: Array) -> None:
        game, scale = self._game, self._game.scale
        # A pinned link has a say only where its owners have no other, and a fixed share has none.
        free = np.ones(game.shape)
        free[game.links][pinned] = 1e-9
        free[game.shares][~game.movable_shares] = 1e-21
        repriced = free * (repriced**2 + (FLOOR * scale.price_tolerance) ** 2)
        moved = free * (moved**2 + (FLOOR * scale.tolerance_kw) ** 2) * (self._base * self._factor) ** 2
        own = [(game.feeder @ squares[game.links])[game.balances.of_end] for squares in (repriced, moved)]
        pools = [game.operator.adder @ squares[game.shares] for squares in (repriced, moved)]
        theirs, pools, _ = game.post.exchange(swap=own, add=pools)
        ends = (own[0] + theirs[0]) / (own[1] + theirs[1])
        ratio = np.concatenate([ends, (pools[0] / pools[1])[game.operator.pool_of]])
        self._factor *= np.clip(ratio**EAGERNESS, 1 / STRIDE, STRIDE)
        np.clip(self._factor, LOWEST, HIGHEST, out=self._factor)
