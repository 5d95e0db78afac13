"""Pick the plainest of many equal answers.

Where everyone may trade with everyone free of charge, energy can pass through any number of hands, and a
solver returns any such tangle. Here each seller serves each buyer in proportion instead. No device,
balance, price or total cost changes.
"""

from __future__ import annotations

import numpy as np

from p2p_cvx.decomposition.game import Game
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.form import summing


def untangled(game: Game, trades: Array, purchases: Array) -> tuple[Array, Array]:
    """The link ends' trades and the players' net purchases from the grid, at the steps where that is safe."""
    ends, count = game.ends, len(purchases)
    electric = np.flatnonzero(ends.carrier == 0)
    terms, owner, partner = ends.terms[electric], ends.owner[electric], ends.partner[electric]
    free = ~(terms.buying.any(axis=0) | terms.selling.any(axis=0))
    if len(electric) != count * (count - 1) or not free.any():
        return trades, purchases

    needs = summing(owner, count) @ trades[electric] + purchases
    total = purchases.sum(axis=0)
    spread = _shares(needs * np.sign(total)) * total
    direct = np.where(_purchases_are_interchangeable(game), spread, purchases)
    imports = needs - direct
    bought = imports.clip(min=0)[owner] * _shares(-imports)[partner]
    matched = bought - (-imports).clip(min=0)[owner] * _shares(imports)[partner]
    safe = free & np.all((matched >= terms.lower) & (matched <= terms.upper), axis=0)
    trades = trades.copy()
    trades[electric] = np.where(safe, matched, trades[electric])
    return trades, np.where(safe, direct, purchases)


def _shares(values: Array) -> Array:
    """Each row's share of the positive values in its column."""
    positive = values.clip(min=0)
    totals = positive.sum(axis=0)
    return positive / np.where(totals > 0, totals, 1.0)


def _purchases_are_interchangeable(game: Game) -> Array:
    """At which steps it does not matter who buys from the grid."""
    pools = zip(game.operator.pools, game.operator.is_price, strict=True)
    if game.grid is None or any(
        pool.quantity in ("bought_kw", "sold_kw") and not is_price for pool, is_price in pools
    ):
        return np.zeros(game.time.steps, dtype=bool)
    return np.asarray((game.grid.slope == 0) | (game.concept != "nash"))
