"""The whole game as one program: its minimisers are the equilibria."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.game.game import Game
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.game.solution import Iterate, Plan
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import at_each_step, side_by_side, stacked

QUICK_VARIABLES = 20_000
"""A central solve of this size takes a fraction of a second."""


def is_small(game: Game) -> bool:
    return game.players.program.size + len(game.trades) * game.time.steps <= QUICK_VARIABLES


class Potential:
    """The players' variables, then one trade per link, then the operator's variables.

    Attributes:
        program: The program. Its last `ties` rows are the balances, then the aggregates.
        ports: Every port as a map of its variables.
        operator_columns: The places of the operator's variables.
    """

    def __init__(self, game: Game) -> None:
        if game.players.remote is not None:
            raise ModelsNeeded
        self._game, steps, ends = game, game.time.steps, game.trades
        first = np.flatnonzero(ends.is_first)
        own, (trading, trades) = game.players.program, game.trades.joint_terms[first].program(steps)
        program = side_by_side([own, trading, game.operator.program])
        self.operator_columns = slice(own.size + trading.size, program.size)

        trade_of = np.empty(len(ends), dtype=int)
        trade_of[first] = trade_of[ends.opposite[first]] = np.arange(len(first))
        signs = sp.diags_array(np.repeat(np.where(ends.is_first, 1.0, -1.0), steps))
        values = trades.placed(own.size, program.size)[at_each_step(trade_of, steps)].combined(signs)
        shares, each_step = game.operator.shares.placed(0, program.size), sp.eye_array(steps)
        imports = values.combined(sp.kron(game.balances.incidence, each_step, format="csr"))
        pooled = shares.combined(sp.kron(game.operator.adder, each_step, format="csr"))
        self._ties = ties = stacked(
            [
                game.balances.shortfall.placed(0, program.size) - imports,
                pooled - game.operator.totals.placed(self.operator_columns.start, program.size),
            ]
        )
        self.program, self.ties, self.ports = (
            program.subject_to(ties, 0.0, 0.0),
            len(ties),
            stacked([values, shares]),
        )

    def iterate(self, x: Array, multipliers: Array) -> Iterate:
        """A solution, with the multipliers of the ties, as a method would yield it."""
        game = self._game
        balances, aggregates = np.split(multipliers.reshape(-1, game.time.steps), [len(game.balances)])
        ports = self.ports(x).reshape(game.shape)
        least, most = self.program.bounds
        ties = self._ties.matrix
        beyond = np.abs(ties.data) * np.maximum(least - x, x - most)[ties.indices]
        return Iterate(
            offered=ports,
            agreed=ports,
            prices=np.vstack([game.balances.at_ends(balances), aggregates[game.operator.aggregate_of]]),
            price_error=0.0,
            hidden_mismatch_kw=float(max(np.abs(self._ties(x)).max(), beyond.max(initial=0.0))),
            plan=lambda: Plan(x[: game.players.program.size], balances),
            operator_plan=lambda: x[self.operator_columns],
        )
