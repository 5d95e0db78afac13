"""Pick the plainest of many equal answers.

Where everyone may trade with everyone free of charge, energy can pass through any number of hands, and a
solver returns any such tangle. Here each seller serves each buyer in proportion instead. No device,
balance, price or total cost changes.
"""

from __future__ import annotations

import numpy as np

from p2p_cvx.formulation.features.grid import MainGrid
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.time import Array, Mask
from p2p_cvx.solvers.program import summing

DUST = 5e-4
"""Of the tolerance: a smaller trade or purchase is a solver's rounding."""


def untangle(result: ResultBuilder) -> None:
    """Rewrite the trades and the purchases from the grid."""
    grid, least_kw = result.formulation.feature(MainGrid), DUST * result.solution.game.scale.tolerance_kw
    trades, purchases = _pro_rata(result, grid, grid.purchases(result.x))
    result.trades = np.where(np.abs(trades) > least_kw / result.end_units, trades, 0.0)
    grid.set_purchases(result.x, np.where(np.abs(purchases) > least_kw, purchases, 0.0))


def _pro_rata(result: ResultBuilder, grid: MainGrid, purchases: Array) -> tuple[Array, Array]:
    """The link ends' trades and the players' net purchases, changed at the steps where that is safe."""
    ends, trades, count = result.solution.game.trades, result.trades, len(purchases)
    electric = np.flatnonzero(ends.carrier == ELECTRICITY)
    terms, owner, partner = ends.terms[electric], ends.owner[electric], ends.partner[electric]
    free = ~(terms.buying.any(axis=0) | terms.selling.any(axis=0))
    if len(result.solution.game.players) != count or len(electric) != count * (count - 1) or not free.any():
        return trades, purchases
    needs = summing(owner, count) @ trades[electric] + purchases
    total = purchases.sum(axis=0)
    spread = _shares(needs * np.sign(total)) * total
    direct = np.where(_purchases_are_interchangeable(result, grid), spread, purchases)
    imports = needs - direct
    bought = imports.clip(min=0)[owner] * _shares(-imports)[partner]
    matched = bought - (-imports).clip(min=0)[owner] * _shares(imports)[partner]
    safe = free & np.all((matched >= terms.lower) & (matched <= terms.upper), axis=0)
    trades[electric] = np.where(safe, matched, trades[electric])
    return trades, np.where(safe, direct, purchases)


def _shares(values: Array) -> Array:
    """Each row's share of the positive values in its column."""
    positive = values.clip(min=0)
    totals = positive.sum(axis=0)
    return positive / np.where(totals > 0, totals, 1.0)


def _purchases_are_interchangeable(result: ResultBuilder, grid: MainGrid) -> Mask:
    """At which steps it does not matter who deals with the grid: nothing but its common price reads that."""
    game, steps = result.solution.game, result.time.steps
    operator, deals = game.operator, abs(grid.bought.matrix) + abs(grid.sold.matrix)
    limited = operator.shares[np.repeat(~operator.is_price[operator.aggregate_of], steps)]
    read = np.concatenate([limited.matrix.indices, result.formulation.programs.ties().matrix.indices])
    curved = (deals @ game.players.program.quadratic.diagonal()[: deals.shape[1]]).reshape(-1, steps)
    return np.asarray(~curved.any(axis=0) & ~np.isin(deals.indices, read).any())
