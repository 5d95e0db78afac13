"""Trades and purchases from the grid, as they are rewritten after a clearing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from p2p_cvx.formulation.features.grid import MainGrid
from p2p_cvx.formulation.features.keys import ALLOTTED
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.time import Array, Mask
from p2p_cvx.solvers.program import at_each_step

DUST = 5e-4
"""Of the tolerance: a smaller trade or purchase is a solver's rounding."""


class Deals(NamedTuple):
    """What each link end buys, and each player from the grid: net, and both ways at once."""

    trades: Array
    purchases: Array
    both: Array

    def without_dust(self, result: ResultBuilder) -> Deals:
        least_kw = DUST * result.solution.game.scale.tolerance_kw
        # Trades made ahead have lost theirs already, by one measure for all scenarios.
        is_kept = result.trades_are_ahead | (np.abs(self.trades) > least_kw / result.end_units)
        trades = np.where(is_kept, self.trades, 0.0)
        for pool in result.formulation.pools:
            pool.balance(trades, result.solution.game.trades, len(result.names))
        return Deals(trades, *(np.where(np.abs(kw) > least_kw, kw, 0.0) for kw in self[1:]))

    def variables(self, result: ResultBuilder, is_read: Mask) -> Array:
        """The players' variables with these deals. Those whose terms read their trades keep their sums."""
        formulation, steps = result.formulation, result.time.steps
        x = formulation.feature(MainGrid).with_purchases(result.x, self.purchases, self.both)
        if (subtotals := formulation.subtotals) is not None:
            rewritten = np.repeat(~is_read[subtotals.player], steps)
            x[subtotals.kw.matrix.indices[rewritten]] = subtotals.sums(self.trades).ravel()[rewritten]
        for pool, ends in zip(formulation.market.pools, formulation.pools, strict=False):
            if pool.shares:
                free = ~is_read[ends.members]
                allotted = formulation.programs.quantity(ALLOTTED)[at_each_step(ends.members[free], steps)]
                x[allotted.matrix.indices] = ends.net(self.trades)[free].clip(min=0).ravel()
        return x
