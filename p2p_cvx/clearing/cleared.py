"""What a session clears, and how that ended."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from p2p_cvx.algorithms.driver import Outcome
from p2p_cvx.game.game import Game
from p2p_cvx.model.errors import MarketError
from p2p_cvx.network.protocol import NetworkOperator, Pass
from p2p_cvx.solvers.errors import Infeasible, Unsolved


class CannotClear(Infeasible):
    """No schedule meets the market's limits. The text says which of them conflict."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """A game, with all else that its clearing needs.

    Attributes:
        explain: Says why a variant of the game is infeasible.
        blame: Gives the error for a solver's other failures.
        mismatch_share: Of the tolerance: what a run may leave, where mismatches add up in the result.
        may_merge: Whether to look for a pool's members who can be cleared as one.
    """

    game: Game
    network: NetworkOperator | None
    explain: Callable[[Game], str]
    blame: Callable[[Unsolved], MarketError]
    mismatch_share: float = 1.0
    may_merge: bool = False


@dataclass(frozen=True, eq=False)
class Cleared(Outcome):
    """The last run of a clearing.

    Attributes:
        message: Why it has not converged.
        last_pass: How the network's operator judged it.
        trades_are_ahead: Whether they were agreed for several scenarios, so that none may change them.
        details: With `tables` and `warnings`, what the search among on/off decisions adds to the result.
    """

    message: str = ""
    last_pass: Pass | None = None
    trades_are_ahead: bool = False
    details: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
