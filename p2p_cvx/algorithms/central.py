"""The exact answer: one solver minimises the game's potential."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import get_args

import numpy as np

from p2p_cvx.algorithms.method import Method
from p2p_cvx.game.game import Game
from p2p_cvx.game.potential import Potential, is_small
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.model.arguments import check_choice, check_number
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.general import SolverName, solve
from p2p_cvx.solvers.highs import solve_linear

ROUGH = 1e-6
"""Accuracy enough to tell whether there is a solution at all."""
QUICK_SECONDS = 30.0
"""For the first look at a market that may well have a solution."""
FINEST = 5e-9
"""No further round goes beyond the default accuracy."""


@dataclass(frozen=True, kw_only=True)
class Central(Method):
    """All templates in one sparse program.

    Attributes:
        solver: The one to try first.
        accuracy: Its relative tolerance. If that leaves too large a mismatch, a further round takes a tenth.
        time_limit: In seconds, for the search among on/off decisions. It then takes the best that it has.
    """

    solver: SolverName = "clarabel"
    accuracy: float = 1e-8
    time_limit: float = 600.0

    name = "central"

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, get_args(SolverName))
        check_number(
            "accuracy", self.accuracy, "a share above 0 and below 1, such as 1e-8", lambda a: 0 < a < 1
        )
        check_number("time_limit", self.time_limit, "a positive number of seconds", lambda s: s > 0)

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        potential, accuracy = Potential(game), self.accuracy
        while True:
            optimum = solve(potential.program, priced=potential.ties, solver=self.solver, accuracy=accuracy)
            yield potential.iterate(optimum.x, optimum.multipliers)
            if (accuracy := accuracy / 10) < FINEST:
                return


def check_solvable(game: Game, thorough: bool = True) -> None:
    """Raise `Infeasible` or `Unbounded` if the game has no equilibrium.

    Args:
        thorough: If false, a large game is only searched for linear rows that conflict.
    """
    potential = Potential(game)
    checks: list[Callable[[], object]] = (
        [] if is_small(game) else [partial(_check_rows, potential, game.scale.tolerance_kw)]
    )
    if thorough or not checks:
        checks.append(partial(solve, potential.program, accuracy=ROUGH))
    for check in checks:
        try:
            check()
        except (Infeasible, Unbounded):
            raise
        except Unsolved:
            continue  # Nothing is proved, so the method may go on.


def _check_rows(potential: Potential, tolerance_kw: float) -> object:
    """The balances may be off by the tolerance, so that no verdict rests on the solver's rounding."""
    program, room = potential.program, np.zeros(len(potential.program.lower))
    room[len(room) - potential.ties :] = tolerance_kw
    loose = program.replace(
        linear=np.zeros(program.size), lower=program.lower - room, upper=program.upper + room
    )
    return solve_linear(loose, potential.ties, QUICK_SECONDS)
