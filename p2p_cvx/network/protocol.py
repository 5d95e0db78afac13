"""All that clearing knows of a network's operator. The session calls it, and it never calls back."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import pandas as pd

from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart, Quantity
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.warm import State
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex


class Draws(NamedTuple):
    """What an operator is told of one carrier. Arrays have a row per step and a column per agent.

    Attributes:
        players: The players' draws as a map of their variables, player by player and step by step.
        idle: The draws before anyone trades: fixed loads and fixed generation, with all else at rest.
        least: A bound that follows from the variables' own, so it may be wide or infinite.
        most: Likewise.
    """

    players: Quantity
    idle: Array
    least: Array
    most: Array


class Pass(NamedTuple):
    """One run of the method on one model of the network, as the AC flow judged it.

    Attributes:
        error: The model's, as a multiple of the run's tolerances.
        record: What the operator wants back for the next pass and for its report.
    """

    error: float
    record: Any


class NetworkReport(NamedTuple):
    """What a network adds to a result. A schedule with `faults` has not converged.

    Attributes:
        potential: What the AC flow's losses cost beyond those of the model, which the solution's holds.
    """

    tables: dict[str, pd.DataFrame]
    details: dict[str, Any]
    warnings: list[str]
    faults: list[str]
    potential: float = 0.0


class NetworkOperator(Protocol):
    """Keeps a convex model of the network's limits, and corrects it against the AC flow.

    The model lasts from one clearing to the next. `prepare`, `correct` and `restart` raise `Infeasible` on
    finding a broken limit that no player can restore.
    """

    def parts(self) -> list[OperatorPart]:
        """The model as it is now. Empty if there is nothing to hold."""

    def prepare(self, game: Game, start: State | None, stop: Stop) -> bool:
        """Get ready for a first pass. Returns whether that only finds the limits which matter."""

    def correct(self, solution: Solution, stop: Stop, earlier: Pass | None) -> Pass:
        """Judge a solution on the present model, and correct the model."""

    def restart(self) -> bool:
        """Go back to the first model, after a later one shut out every schedule. False if it is there."""

    def cure(self) -> str:
        """What to add to the message of an infeasible market."""

    def report(self, solution: Solution, draws: Complex, prices: Array, last: Pass | None) -> NetworkReport:
        """The AC flow of the agents' draws, and the network's part in the players' prices of energy."""
