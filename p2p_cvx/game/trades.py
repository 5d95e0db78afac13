"""Trades between two players. A link has an end at each, whose value is the kW that its owner buys."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.program import Affine, ConicProgram, apart, side_by_side


@dataclass(frozen=True, eq=False)
class TradeTerms:
    """Bounds and costs of trades, a trade a row, with one column or one per step.

    An hour at t kW costs buying · t if t > 0 and selling · |t| if not, for lower ≤ t ≤ upper.
    """

    lower: Array
    upper: Array
    buying: Array
    selling: Array

    @classmethod
    def bounds(cls, limit_kw: Array | float, may_sell: Mask, may_buy: Mask) -> TradeTerms:
        """The masks have one value for each trade, or a row."""
        free = np.zeros((len(may_buy), 1))
        selling, buying = (mask if mask.ndim == 2 else mask[:, None] for mask in (may_sell, may_buy))
        lower, upper = np.where(selling, -limit_kw, 0.0), np.where(buying, limit_kw, 0.0)
        return cls(lower, upper, free, free)

    @classmethod
    def charges(cls, buying: Array, selling: Array) -> TradeTerms:
        endless = np.full((len(buying), 1), np.inf)
        return cls(-endless, endless, buying, selling)

    def __getitem__(self, rows: Any) -> TradeTerms:
        return TradeTerms(self.lower[rows], self.upper[rows], self.buying[rows], self.selling[rows])

    def __add__(self, other: TradeTerms) -> TradeTerms:
        """The bounds of both, and the sum of their costs."""
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        return TradeTerms(lower, upper, self.buying + other.buying, self.selling + other.selling)

    def convex(self) -> TradeTerms:
        """The same trades at the same costs, where a way that is closed charges what the open one rewards."""
        buying = np.where(self.upper > 0, self.buying, np.maximum(self.buying, -self.selling))
        selling = np.where(self.lower < 0, self.selling, np.maximum(self.selling, -buying))
        return TradeTerms(self.lower, self.upper, buying, selling)

    def in_units(self, units: Array) -> TradeTerms:
        """The same terms for trades that are counted `units` times as high."""
        return TradeTerms(self.lower * units, self.upper * units, self.buying / units, self.selling / units)

    def costs(self, trades: Array) -> Array:
        return np.where(trades > 0, self.buying, -self.selling) * trades

    def program(self, steps: int) -> tuple[ConicProgram, Affine]:
        """The same as a program, with the map from its variables to the trades."""
        lower, upper, buying, selling = (
            np.broadcast_to(values, (len(self.lower), steps)).ravel()
            for values in (self.lower, self.upper, self.buying, self.selling)
        )
        # Only a trade whose cost has a kink needs a second variable, for its sales.
        kinked = (buying + selling != 0) & (lower < 0) & (upper > 0)
        identity = Affine.linear(sp.eye_array(len(lower)))
        first = ConicProgram.free(np.where(upper > 0, buying, -selling))
        both = apart([identity, Affine.linear(sp.eye_array(int(kinked.sum())))])
        program = side_by_side([first, ConicProgram.free(selling[kinked])]).subject_to(
            both,
            np.concatenate([np.where(kinked, 0, lower), np.zeros(kinked.sum())]),
            np.concatenate([upper, -lower[kinked]]),
        )
        return program, Affine.linear(sp.hstack([identity.matrix, -identity.matrix[:, kinked]]))


@dataclass(frozen=True, eq=False)
class Trades:
    """The ends of all links. A link that is lossy or split is two one-way links, so it has four.

    Attributes:
        owner: Each end's player.
        partner: The player at the other end.
        opposite: The other end.
        link: A number that the ends of one link share.
        is_first: True at one end of each pair.
        way: 0 on a two-way link, 1 if it only buys and -1 if it only sells.
        carrier: What it trades.
        gain: The share of its trade that reaches its owner's balance.
        terms: Its owner's bounds and costs.
        joint_terms: Those of both ends together.
    """

    owner: Indices
    partner: Indices
    opposite: Indices
    link: Indices
    is_first: Mask
    way: Indices
    carrier: Any
    gain: Array
    terms: TradeTerms
    joint_terms: TradeTerms

    @classmethod
    def between(
        cls, a: Indices, b: Indices, carrier: Any, loss: Array, split: Mask | bool = False
    ) -> tuple[Trades, Indices]:
        """The ends of free links between players a and b, sorted by owner; and each end's link."""
        one_way = (loss > 0) | split
        once = np.concatenate([np.arange(len(a)), np.flatnonzero(one_way)])
        way = np.concatenate([one_way, -np.ones(one_way.sum())]).astype(int)
        owner = np.concatenate([a[once], b[once]])
        order = np.argsort(owner, kind="stable")
        opposite = np.argsort(order)[(order + len(once)) % max(len(order), 1)]
        link, owner, way = np.tile(once, 2)[order], owner[order], np.concatenate([way, -way])[order]
        terms = TradeTerms.bounds(np.inf, way <= 0, way >= 0)
        gain, is_first = np.where(way > 0, 1 - loss[link], 1.0), order < len(once)
        return cls(
            owner, owner[opposite], opposite, link, is_first, way, carrier[link], gain, terms, terms
        ), link

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, ends: Indices | slice) -> Trades:
        """Some ends. `opposite` still counts among all."""
        return Trades(*(values[ends] for values in vars(self).values()))

    @classmethod
    def joined(cls, runs: Sequence[Trades]) -> Trades:
        """These ends one after another."""
        firsts = np.cumsum([0, *map(len, runs)])
        moved = (
            dataclasses.replace(ends, opposite=ends.opposite + first, link=ends.link + first)
            for ends, first in zip(runs, firsts, strict=False)
        )
        return cls(*map(_stacked, *(vars(ends).values() for ends in moved)))

    def with_terms(self, ends: slice, extra: TradeTerms) -> Trades:
        """The same, where a run of ends also bears these bounds and costs."""
        before, after = self.terms[: ends.start], self.terms[ends.stop :]
        return self.under(_stacked(before, self.terms[ends] + extra, after))

    def under(self, terms: TradeTerms) -> Trades:
        other = terms[self.opposite]
        mirrored = TradeTerms(-other.upper, -other.lower, other.selling, other.buying)
        return dataclasses.replace(self, terms=terms, joint_terms=terms + mirrored)


def _stacked(*blocks: Any) -> Any:
    """Arrays or terms, one below the other. Beside a column per step, a single column is repeated."""
    if isinstance(blocks[0], TradeTerms):
        return TradeTerms(*map(_stacked, *(vars(terms).values() for terms in blocks)))
    columns = max(block.shape[1:] for block in blocks)
    return np.concatenate([np.broadcast_to(block, (len(block), *columns)) for block in blocks])
