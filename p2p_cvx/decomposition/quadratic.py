"""Find the players whose compiled template is a quadratic cost with bounds, and read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.game import Game
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.form import at_each_step
from p2p_cvx.solvers.presolve import variable_bounds


@dataclass(frozen=True, eq=False)
class Quadratics:
    """Players who only buy or only sell, all of it by links, and make one choice per step.

    To such a player, one more kWh on top of purchases T is worth `worth` − `slope`·T, for
    `least` ≤ T ≤ `most`. Arrays have a row per player and a column per step.

    Attributes:
        balances: Each one's only balance.
        columns: The variable behind each T, which is `factor` times it plus `offset`.
    """

    balances: Indices
    worth: Array
    slope: Array
    least: Array
    most: Array
    columns: Indices
    factor: Array
    offset: Array

    def __getitem__(self, rows: Any) -> Quadratics:
        return Quadratics(*(values[rows] for values in vars(self).values()))

    def demand(self, price: Array) -> Array:
        """The best purchases at a price: the inverse gradient, within the bounds."""
        return np.clip((self.worth - price) / self.slope, self.least, self.most)


def find_quadratics(game: Game) -> Quadratics:
    form, steps, shortfall = game.players.form, game.time.steps, game.balances.shortfall
    one_variable = (np.diff(shortfall.matrix.indptr) == 1).reshape(-1, steps).all(axis=1)
    balances = np.flatnonzero(one_variable & _trades_one_way(game) & _is_simple(game)[game.balances.player])
    draws = shortfall[at_each_step(balances, steps)]
    columns: Indices = draws.matrix.indices.reshape(-1, steps)
    factor, offset = draws.matrix.data.reshape(-1, steps), draws.offset.reshape(-1, steps)
    slope = form.quadratic.diagonal()[columns] / factor**2
    least, most = np.sort([factor * bound[columns] + offset for bound in variable_bounds(form)], axis=0)
    worth = slope * offset - form.linear[columns] / factor
    distinct = (np.diff(np.sort(columns)) > 0).all(axis=1)
    found = Quadratics(balances, worth, slope, least, most, columns, factor, offset)
    return found[distinct & (slope > 0).all(axis=1) & (least <= most).all(axis=1)]


def _trades_one_way(game: Game) -> Any:
    """For each balance: whether it has links, all lossless, on which it only buys or only sells."""
    terms, count = game.ends.terms, len(game.balances.player)

    def some(ends: Any) -> Any:
        return np.bincount(game.balances.of_end, ends, count) > 0

    return (some((terms.upper > 0).any(axis=1)) ^ some((terms.lower < 0).any(axis=1))) & ~some(
        game.ends.gain != 1
    )


def _is_simple(game: Game) -> Any:
    """For each player: whether it has one balance, no pool, and as many free-standing variables as steps."""
    form, count = game.players.form, len(game.players.agents)
    owner = game.players.owners
    ties = (
        form.rows[np.diff(form.rows.indptr) > 1],
        form.conic.matrix,
        sp.triu(form.quadratic, 1, format="csr"),
    )
    simple = np.bincount(owner, minlength=count) == game.time.steps
    simple &= np.bincount(game.balances.player, minlength=count) == 1
    simple[owner[np.concatenate([matrix.indices for matrix in ties])]] = False
    simple[game.operator.player_of] = False
    return simple
