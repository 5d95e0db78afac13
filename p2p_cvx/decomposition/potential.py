"""The whole game as one program: its minimisers are the equilibria."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Iterate, Plan
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.form import at_each_step, side_by_side, stacked


class Potential:
    """The players' variables, then one trade per link, then the operator's variables.

    Attributes:
        form: The program. Its last `ties` rows are the balances, then the pools.
        ports: Every port as a map of its variables.
        operator_columns: The places of the operator's variables.
    """

    def __init__(self, game: Game) -> None:
        self._game, steps, ends = game, game.time.steps, game.ends
        first = np.flatnonzero(ends.is_a)
        own, (trading, trades) = game.players.form, game.link_terms[first].program(steps)
        form = side_by_side([own, trading, game.operator.form])
        self.operator_columns = slice(own.size + trading.size, form.size)

        trade_of = np.empty(len(ends), dtype=int)
        trade_of[first] = trade_of[ends.opposite[first]] = np.arange(len(first))
        signs = sp.diags_array(np.repeat(np.where(ends.is_a, 1.0, -1.0), steps))
        values = trades.placed(own.size, form.size)[at_each_step(trade_of, steps)].combined(signs)
        shares, each_step = game.share_values.placed(0, form.size), sp.eye_array(steps)
        imports = values.combined(sp.kron(game.feeder, each_step, format="csr"))
        pooled = shares.combined(sp.kron(game.operator.adder, each_step, format="csr"))
        self._ties = ties = stacked(
            [
                game.balances.shortfall.placed(0, form.size) - imports,
                pooled - game.operator.totals.placed(self.operator_columns.start, form.size),
            ]
        )
        self.form, self.ties, self.ports = (
            form.subject_to(ties, 0.0, 0.0),
            len(ties),
            stacked([values, shares]),
        )

    def iterate(self, x: Array, multipliers: Array) -> Iterate:
        """A solution, with the multipliers of the ties, as a method would yield it."""
        game = self._game
        balances, pools = np.split(multipliers.reshape(-1, game.time.steps), [len(game.balances.player)])
        ports = self.ports(x).reshape(game.shape)
        return Iterate(
            offered=ports,
            agreed=ports,
            prices=np.vstack([game.at_ends(balances), pools[game.operator.pool_of]]),
            price_error=0.0,
            hidden_mismatch_kw=float(np.abs(self._ties(x)).max()),
            plan=lambda: Plan(x[: game.players.form.size], balances),
            operator_plan=lambda: x[self.operator_columns],
        )
