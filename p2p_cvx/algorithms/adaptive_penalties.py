"""Penalties that follow a run, for each port and step.

A low penalty lets a quantity move fast, and a high one its price. So the penalty rises where prices have
been moving more than quantities, and falls where they have not. A link that is idle or full can move only
its price, and gets a high penalty at once: it then no longer slows the links that do trade.
"""

from __future__ import annotations

from math import sqrt
from typing import Any

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.penalties import penalties
from p2p_cvx.game.solution import Point, Solution
from p2p_cvx.game.stopping import PESSIMISM
from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.compiled import kernel

LINK, SHARE = 0.4, 0.25
"""The first factors on `penalties`. It is quicker to start with quantities that move easily."""
PINNED, LOWEST_PIN = 70.0, 0.03
"""The least factor on an idle or full link, which would otherwise take up its owner's corrections. It falls
each time that the link comes free, or one on the verge of trading would go back and forth for ever."""
FLOOR = 0.25
"""Of the tolerances: the least that a move counts for, so that both are met at about the same time."""
STRIDE, HIGHEST, LOWEST_LINK, LOWEST_SHARE = 3.0, 1e3, 0.06, 1e-3
"""The most that a penalty changes at once, and in all. One epoch's moves are too noisy to trust further."""
LONGEST_LIFT = 10.0
"""The most that the lowest penalty rises at once, when only the mismatch is left."""
KEPT = 100.0
"""The most of that which a warm start inherits, since the extremes suit only the end of a run."""
PINNED_SAY, FIXED_SAY = 1e-9, 1e-21
"""The moves of a pinned link count only where its owners have no other, and those of a fixed share hardly."""
FINER, FINEST, MOST_LAG = 2, 1e-100, 16
"""A run that goes on although both aims are met divides them by this, but never to zero. The price's aim may
lag behind by so much."""


class AdaptivePenalties:
    """Each player needs only its own ports' moves, its partners' sums of theirs, and the aggregates' sums.

    Attributes:
        weight: The penalties now. An update changes them in place.
        is_warm: Whether the run starts from anything but rest.
    """

    def __init__(self, game: Game, start: Point) -> None:
        self._game, self._base, operator, balances = game, penalties(game)[:, 0], game.operator, game.balances
        self._base[game.links] *= LINK
        self._base[game.shares] *= SHARE
        self._factor, self.weight = np.ones(game.shape), self._base[:, None].repeat(game.time.steps, axis=1)
        self._earlier: tuple[Array, Array] | None = None
        self._was_pinned = np.zeros((len(game.trades), game.time.steps), dtype=bool)
        self._pin = np.full(self._was_pinned.shape, PINNED, dtype=np.float32)
        self._lift, self._aims = 1.0, np.array([game.scale.price_tolerance, game.scale.tolerance_kw])

        # Moves are summed by balance and by aggregate. The rows from other processes come after those.
        self._groups = len(balances) + len(operator.aggregates)
        self._group_of = np.concatenate([balances.of_end, len(balances) + operator.aggregate_of])
        received = self._groups + np.arange(len(game.communicator.cut))
        self._facing = np.append(
            game.communicator.opposite(balances.of_end, received), self._group_of[game.shares]
        )
        self._quiet_say = np.append(
            np.full(len(game.trades), PINNED_SAY), np.where(operator.movable, 1.0, FIXED_SAY)
        )

        has_moved = (
            start.values[game.links].any()
            or (start.values[game.shares].ravel() != operator.shares.offset).any()
        )
        self.is_warm = bool(game.communicator.largest(np.array([float(has_moved)]))[0])
        if self.is_warm:
            # Variants of a game, such as the passes that correct a network, need much the same penalties.
            learnt = game.workspace.penalty_factors.get(operator.aggregates, lambda: self._factor)
            self._factor = learnt.astype(float).clip(1 / KEPT, KEPT)
            self._reweigh(self._pinned(start.values))
        self._learnt: Any = self._factor.astype(np.float16)  # Their order of size is all that matters.
        game.workspace.penalty_factors.put(operator.aggregates, self._learnt)

    def update(self, solution: Solution) -> None:
        """From the residuals, and from how the ports have moved since the last call."""
        now = solution.iterate.prices, solution.iterate.agreed
        pinned = self._pinned(now[1])
        self._watch_the_end(solution)
        if self._earlier is None:
            self._earlier = now[0].copy(), now[1].copy()
        else:
            self._adapt(now, self._earlier, pinned)
        self._reweigh(pinned)
        if self._lift == 1:  # Lifted penalties suit only the end of a run.
            np.copyto(self._learnt, self._factor)

    def _watch_the_end(self, solution: Solution) -> None:
        """Once prices are exact enough, a low penalty only turns their last error into mismatch."""
        prices, powers = np.array([solution.price_error, solution.mismatch_kw]) / self._aims
        if prices < 1 and powers < 1:
            # Where the worth of the mismatch is what keeps the run going, the prices are exact enough.
            prices_matter = solution.value_of_price_error / PESSIMISM > abs(solution.value_of_mismatch)
            scale, aims = self._game.scale, self._aims
            is_behind = aims[0] / scale.price_tolerance >= MOST_LAG * aims[1] / scale.tolerance_kw
            self._aims = np.maximum(aims / [FINER if prices_matter or is_behind else 1, FINER], FINEST)
            return
        change = min(max(powers, STRIDE), LONGEST_LIFT) if prices < min(1.0, powers / 2) else 1 / STRIDE
        self._lift = min(max(self._lift * change, 1.0), HIGHEST / LOWEST_SHARE)

    def _pinned(self, values: Array) -> Mask:
        """The idle and full links, and every share: `_quiet_say` tells those apart."""
        links, terms, pinned = (
            self._game.links,
            self._game.trades.joint_terms,
            np.ones(values.shape, dtype=bool),
        )
        pinned[links] = (values[links] == 0) | (values[links] == terms.lower) | (values[links] == terms.upper)
        return pinned

    def _reweigh(self, pinned: Mask) -> None:
        links, pin = self._game.links, self._pin
        np.divide(pin, STRIDE, out=pin, where=self._was_pinned & ~pinned[links])
        np.multiply(pin, STRIDE, out=pin, where=self._was_pinned & pinned[links])
        pin.clip(LOWEST_PIN, PINNED, out=pin)
        self._was_pinned = pinned[links]
        np.copyto(self.weight, self._factor)
        np.maximum(self.weight[links], pin, out=self.weight[links], where=pinned[links])
        self.weight *= self._base[:, None]

    def _adapt(self, now: tuple[Array, Array], earlier: tuple[Array, Array], pinned: Mask) -> None:
        game, first_aggregate, cut = self._game, len(self._game.balances), self._game.communicator.cut
        sums = np.zeros((self._groups + len(cut), 2, game.time.steps))
        floors = FLOOR * self._aims
        add_moves(
            now, earlier, floors, self._base, self._factor, pinned, self._quiet_say, self._group_of, sums
        )
        aggregates = sums[first_aggregate : self._groups]
        (sums[self._groups :],), (aggregates[:],), _ = game.communicator.across(
            rows=[sums[self._group_of[cut]]], add=[aggregates]
        )
        for ports, lowest in (game.links, LOWEST_LINK), (game.shares, LOWEST_SHARE):
            # Shares begin far lower than links, and must catch up before a lift tells.
            floor = max(self._lift * lowest, (self._lift - 1) * LOWEST_LINK)
            limits = np.array([STRIDE, min(floor, HIGHEST), HIGHEST])
            stretch(self._factor[ports], sums, self._group_of[ports], self._facing[ports], limits)


@kernel
def add_moves(
    now: tuple[Array, Array],
    earlier: tuple[Array, Array],
    floors: Array,
    base: Array,
    factor: Array,
    is_quiet: Mask,
    quiet_say: Array,
    group_of: Indices,
    sums: Array,
) -> None:
    """Add each port's squared moves of price and, times its penalty, of value to its group. Then catch up."""
    (price, value), (old_price, old_value), least = now, earlier, (floors[0] ** 2, floors[1] ** 2)
    for port in range(len(price)):
        group, own, quiet = group_of[port], base[port], quiet_say[port]
        for t in range(price.shape[1]):
            say = quiet if is_quiet[port, t] else 1.0
            moved = (value[port, t] - old_value[port, t]) ** 2 + least[1]
            sums[group, 0, t] += say * ((price[port, t] - old_price[port, t]) ** 2 + least[0])
            sums[group, 1, t] += say * (own * factor[port, t]) ** 2 * moved
            old_price[port, t], old_value[port, t] = price[port, t], value[port, t]


@kernel
def stretch(factor: Array, sums: Array, group_of: Indices, facing: Indices, limits: Array) -> None:
    """Go halfway, on a logarithmic scale, to where the squared moves at a link's two ends would be equal."""
    stride, lowest, highest = limits[0], limits[1], limits[2]
    for port in range(len(factor)):
        own, other = group_of[port], facing[port]
        for t in range(factor.shape[1]):
            ratio = (sums[own, 0, t] + sums[other, 0, t]) / (sums[own, 1, t] + sums[other, 1, t])
            change = min(max(sqrt(sqrt(ratio)), 1 / stride), stride)
            factor[port, t] = min(max(factor[port, t] * change, lowest), highest)
