"""Pick the plainest of many equal answers.

Where everyone may trade with everyone free of charge, energy can pass through any number of hands, and a
solver returns any such tangle. Here each seller serves each buyer in proportion instead. No device,
balance, price or total cost changes. In pools, the key decides in the same way.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.formulation.deals import DUST, Deals
from p2p_cvx.formulation.features.grid import MainGrid, both_ways
from p2p_cvx.formulation.features.terms import Terms
from p2p_cvx.formulation.key_matching import by_the_keys
from p2p_cvx.formulation.pro_rata import SAME_COST
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.game.trades import Trades
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.quantities import OF_TRADES
from p2p_cvx.model.time import Array, Mask
from p2p_cvx.solvers.program import summing


def untangle(result: ResultBuilder) -> None:
    """Rewrite the trades and the purchases from the grid, where no term would notice."""
    formulation, ends = result.formulation, result.solution.game.trades
    grid, programs = formulation.feature(MainGrid), formulation.programs
    trades, purchases, both = result.trades, grid.purchases(result.x), both_ways(result)
    both *= _gains_both_ways(result, grid)
    is_read = programs.readers(*OF_TRADES, groups=formulation.feature(Terms).groups)
    if formulation.subtotals is not None:
        trades = np.where(
            (is_read[ends.owner] | is_read[ends.partner])[:, None], trades, _netted(ends, trades)
        )
    if not (is_read.any() or formulation.pools):
        trades, purchases = _pro_rata(result, grid, trades, purchases)
    deals = Deals(trades, purchases, both).without_dust(result)
    if formulation.pools and not result.trades_are_ahead:
        deals = by_the_keys(result, deals, is_read)
    x = deals.variables(result, is_read)
    if formulation.pools:
        result.note_changes(x, deals.trades)
    result.trades, result.x = deals.trades, programs.readings().filled(x)


def _netted(ends: Trades, trades: Array) -> Array:
    """Without the energy that a split link carries both ways at once."""
    pair = np.unique(2 * ends.link + ends.is_first, return_inverse=True)[1]
    net = (summing(pair, pair.max() + 1) @ trades)[pair]
    return np.where((ends.carrier == ELECTRICITY)[:, None], _by_way(ends, net), trades)


def _by_way(ends: Trades, net: Array) -> Array:
    """Each end's part of its owner's net trade with that partner."""
    return np.where(ends.way[:, None] * net >= 0, net, 0.0)


def _pro_rata(result: ResultBuilder, grid: MainGrid, trades: Array, purchases: Array) -> tuple[Array, Array]:
    """The link ends' trades and the players' net purchases, changed at the steps where that is safe."""
    game, count = result.solution.game, len(purchases)
    electric = np.flatnonzero(game.trades.carrier == ELECTRICITY)
    ends = game.trades[electric]
    terms, owner, partner = ends.terms, ends.owner, ends.partner
    free = ~(terms.buying.any(axis=0) | terms.selling.any(axis=0))
    if len(game.players) != count or np.sum(ends.way >= 0) != count * (count - 1) or not free.any():
        return trades, purchases
    needs = summing(owner, count) @ trades[electric] + purchases
    total = purchases.sum(axis=0)
    spread = _shares(needs * np.sign(total)) * total
    direct = np.where(
        not result.trades_are_ahead and _is_as_good(result, grid, purchases, spread), spread, purchases
    )
    imports = needs - direct
    bought = imports.clip(min=0)[owner] * _shares(-imports)[partner]
    matched = _by_way(ends, bought - (-imports).clip(min=0)[owner] * _shares(imports)[partner])
    safe = free & np.all((matched >= terms.lower) & (matched <= terms.upper), axis=0)
    trades[electric] = np.where(safe, matched, trades[electric])
    return trades, np.where(safe, direct, purchases)


def _shares(values: Array) -> Array:
    """Each row's share of the positive values in its column."""
    positive = values.clip(min=0)
    totals = positive.sum(axis=0)
    return positive / np.where(totals > 0, totals, 1.0)


def _is_as_good(result: ResultBuilder, grid: MainGrid, purchases: Array, others: Array) -> Mask:
    """At which steps other players could deal with the grid instead, as cheaply and within all limits."""
    game, steps = result.solution.game, result.time.steps
    program, operator = game.players.program, game.operator
    deals = (abs(grid.bought.matrix) + abs(grid.sold.matrix)).tocsr()
    limited = operator.shares[np.repeat(~operator.is_price[operator.aggregate_of], steps)]
    if np.isin(deals.indices, np.concatenate([limited.matrix.indices, program.conic.matrix.indices])).any():
        return np.zeros(steps, dtype=bool)

    def by_step(values: Array) -> Array:
        return np.asarray((deals @ values[: deals.shape[1]]).reshape(-1, steps).sum(axis=0))

    before, after = (grid.with_purchases(result.x, kw) for kw in (purchases, others))
    rounding = SAME_COST * game.scale.price * by_step(np.abs(after - before))
    is_good = np.isclose(grid.purchases(after), others, atol=result.tolerance_kw).all(axis=0)
    is_good &= by_step(program.linear * (after - before)) <= rounding
    is_good &= by_step(program.quadratic.diagonal()) == 0
    if result.formulation.feature(Terms).limit_deals.any():
        # A term's row may hold several steps, so it must hold whichever of them change.
        change = program.rows @ sp.diags_array(after - before)
        rows, dust = program.rows @ before, DUST * result.tolerance_kw
        is_broken = rows + change.maximum(0).sum(axis=1) > np.maximum(program.upper, rows) + dust
        is_broken |= rows + change.minimum(0).sum(axis=1) < np.minimum(program.lower, rows) - dust
        is_good &= by_step(abs(program.rows).T @ is_broken) == 0
    return is_good


def _gains_both_ways(result: ResultBuilder, grid: MainGrid) -> Mask:
    """By player and step, whether buying and selling at once may be worth something."""
    linear = result.solution.game.players.program.linear
    cost = (grid.bought + grid.sold).placed(0, len(linear))(linear).reshape(-1, result.time.steps)
    return np.asarray((cost < 0) | result.formulation.feature(Terms).limit_deals[:, None])
