"""What an agent buys from outside the community, as templates like any device's."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

import cvxpy as cp
import numpy as np

from p2p_cvx.model.device import ELECTRICITY, Device, Model
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.time import Array, Horizon, Series, per_step

Concept: TypeAlias = Literal["nash", "wardrop", "social"]

CURVATURES: dict[str, tuple[float, float]] = {"nash": (1, 1), "wardrop": (0, 1), "social": (0, 2)}
"""With slope d, a concept's potential holds own · d/2 · Σ gᵢ² + shared · d/2 · (Σ gᵢ)²: (own, shared)."""


@dataclass(frozen=True, eq=False)
class GridPrices:
    """The grid's terms at each step, as the players meet them.

    Attributes:
        base: The price when no player buys: price + slope · the passive load.
        feed_in: None where selling is forbidden or netted.
    """

    base: Array
    slope: Array
    feed_in: Array | None

    @classmethod
    def of(cls, grid: Grid, passive_kw: Array, time: Horizon) -> GridPrices:
        slope = per_step(grid.price_slope, time.steps)
        base = per_step(grid.price, time.steps) + slope * passive_kw
        if grid.feed_in is None or grid.net_metering:
            return cls(base, slope, None)
        feed_in = per_step(grid.feed_in, time.steps)
        above = np.flatnonzero(feed_in > base + 1e-12 * np.abs(base))
        if len(above) and not grid.cap_feed_in:
            first = above[0]
            message = (
                f"feed_in exceeds the purchase price at {len(above)} of {time.steps} steps, first at "
                f"{time.index[first]:%Y-%m-%d %H:%M} ({feed_in[first]:g} against {base[first]:g}), so buying "
                "and selling at once would pay; lower it, or set cap_feed_in = true to cap it there"
            )
            raise MarketError(Problem(message, "grid", grid, "feed_in"))
        return cls(base, slope, np.minimum(feed_in, base))


@dataclass(frozen=True, kw_only=True)
class GridContract(Device):
    """Purchases g and sales s: an hour costs price · g + own_slope/2 · g² − feed_in · s.

    The part of the price that others' purchases raise is the operator's, in `parts.grid_parts`.
    """

    price: Series
    own_slope: Series
    feed_in: Series | None
    may_buy: bool
    may_sell: bool
    netted: bool

    def model(self, time: Horizon) -> Model:
        bought, sold = cp.Variable(time.steps), cp.Variable(time.steps)
        cost = self.price @ bought + self.own_slope @ cp.square(bought) / 2
        constraints = [] if self.may_buy else [bought <= 0]
        if not (self.netted and self.may_sell):
            constraints.append(bought >= 0)
        if self.feed_in is None or not self.may_sell:
            return Model(cost, constraints, {ELECTRICITY: -bought}, {"bought_kw": bought})
        return Model(
            cost - self.feed_in @ sold,
            [*constraints, sold >= 0],
            {ELECTRICITY: sold - bought},
            {"bought_kw": bought, "sold_kw": sold},
        )


@dataclass(frozen=True)
class Supply(Device):
    """Purchases g ≥ 0 of another carrier: an hour costs price · g."""

    carrier: str
    price: Series

    def model(self, time: Horizon) -> Model:
        bought = cp.Variable(time.steps, nonneg=True)
        return Model(cost=self.price @ bought, draws={self.carrier: -bought})
