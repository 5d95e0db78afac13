"""The exact choice among a game's equilibria: problem (14) of the paper cited in hsdm.py, in two solves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from p2p_cvx.algorithms.method import Method
from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.potential import Potential
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.solvers.general import solve
from p2p_cvx.solvers.program import Affine, side_by_side

SLACK = 1e-7
"""Of the costs at stake: by how much the second stage may miss the least potential, so that it has room."""
ACCURACY = 1e-10
"""Of the first stage. It must be well inside that slack."""


@dataclass(frozen=True, eq=False)
class TwoStage(Method):
    """The exact answer: minimise the potential, then the preference over its minimisers.

    All minimisers of ½xᵀQx + cᵀx share Qx and cᵀx, and any one's prices hold for all. The game holds the
    preference's aggregates, at no cost.
    """

    preference: OperatorPart

    name = "exact"

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        potential, part = Potential(game), self.preference
        program = potential.program
        first = solve(program, priced=potential.ties, accuracy=ACCURACY)

        diagonal = program.quadratic.diagonal()
        curved = Affine.linear(sp.diags_array(1 / diagonal[diagonal > 0]) @ program.quadratic[diagonal > 0])
        cost = Affine.linear(program.linear[None] / game.scale.price)
        slack = SLACK * np.abs(program.linear * first.x).sum() / game.scale.price
        equilibria = program.subject_to(curved, curved(first.x), curved(first.x))
        equilibria = equilibria.subject_to(cost, -np.inf, cost(first.x) + slack)

        both = side_by_side(
            [equilibria.replace(quadratic=0 * program.quadratic, linear=0 * program.linear), part.program]
        )
        aggregates = np.arange(len(game.operator.totals)).reshape(-1, game.time.steps)[
            game.operator.aggregates_of(part.name)
        ]
        totals = game.operator.totals[aggregates.ravel()].placed(potential.operator_columns.start, both.size)
        second = solve(both.subject_to(totals - part.totals.placed(program.size, both.size), 0.0, 0.0))
        yield potential.iterate(second.x[: program.size], first.multipliers)
