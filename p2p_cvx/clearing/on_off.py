"""Clear a market with on/off decisions: choose them, hold them, and clear the convex market that is left."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from p2p_cvx.algorithms.central import Central
from p2p_cvx.algorithms.method import Method
from p2p_cvx.clearing.cleared import CannotClear, Cleared
from p2p_cvx.clearing.rounding import Clear, Rounding, gains_of, players_of
from p2p_cvx.game.game import Game
from p2p_cvx.game.potential import Potential
from p2p_cvx.game.responses import PlayerProblem, PriceTakers
from p2p_cvx.game.stopping import POTENTIAL_TOLERANCE
from p2p_cvx.game.warm import State
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.wording import some
from p2p_cvx.solvers.errors import Infeasible, Unsolved
from p2p_cvx.solvers.mixed import solve_mixed

MOST_MODELS = 6
"""Of a network, on which the central search is repeated while each correction changes its choice."""
PROVED = 1e-4
"""A potential within this share of its bound is as exact as that of any convex market."""
NOTICEABLE = 1e-3
"""Of a typical player's turnover. A smaller gain from switching otherwise may be the prices' last error."""


def clear_on_off(clear: Clear, game: Game, method: Method, start: State | None) -> Cleared:
    """`clear` takes the game's integers as continuous. Raises `CannotClear`."""
    relaxed = clear(game, start)
    if not relaxed.converged:
        return relaxed
    try:
        if isinstance(method, Central):
            cleared, bound = _exactly(clear, game, relaxed, method.time_limit)
        else:
            rounding = Rounding(clear, game, relaxed)
            bound, cleared = rounding.lower_bound(), rounding.schedule()
    except CannotClear:
        raise
    except Infeasible:
        raise CannotClear(_why_none(game, relaxed)) from None
    except Unsolved as failure:
        raise MarketError(f"no solver could choose the on/off decisions ({failure})") from None
    if not cleared.converged:
        return replace(cleared, details={"lower_bound": bound})
    return _with_findings(cleared, game, min(bound, cleared.solution.potential))


def check_is_convex(game: Game, purpose: str) -> None:
    if len(game.players.integers):
        names = some(repr(game.players.names[player]) for player in players_of(game))
        raise MarketError(f"{purpose} needs a convex market, and there are on/off decisions (of {names})")


def _exactly(clear: Clear, game: Game, relaxed: Cleared, seconds: float) -> tuple[Cleared, float]:
    """The mixed-integer optimum. A network's limits are those of its model at the last schedule."""
    integers, latest, found, tried = game.players.integers, relaxed, list[Cleared](), list[bytes]()
    for _ in range(MOST_MODELS):
        parts = [
            part.without_cost() if not part.counted else part for part in latest.solution.game.operator.parts
        ]
        limited = game.with_parts(*parts[len(game.operator.parts) :])
        best = solve_mixed(Potential(limited).program, integers, seconds)
        if (choice := best.x[integers] + 0.0).tobytes() in tried:
            break
        tried.append(choice.tobytes())
        try:
            found.append(latest := clear(game.with_fixed(integers, choice), latest.state))
        except CannotClear:
            latest = clear(game, relaxed.state)  # The model now holds the limits that this choice broke.
        if len(parts) == len(game.operator.parts):
            break
    if not found:
        return Rounding(clear, game, relaxed).schedule(), best.bound * game.time.step_hours
    return min(
        found, key=lambda each: (not each.converged, each.solution.potential)
    ), best.bound * game.time.step_hours


def _why_none(game: Game, relaxed: Cleared) -> str:
    market = PriceTakers(relaxed.solution)
    for player in players_of(game):
        try:
            with suppress(MarketError):
                _ = PlayerProblem(market, player, game.players.integers).best
        except Infeasible:
            return (
                f"the market is infeasible: no on/off decisions of {game.players.names[player]!r} meet its "
                "own limits, though fractions would"
            )
    names = some(repr(game.players.names[player]) for player in players_of(game))
    return (
        f"the market is infeasible: no on/off decisions (of {names}) meet its limits, though fractions would"
    )


def _with_findings(cleared: Cleared, game: Game, bound: float) -> Cleared:
    players, hours = players_of(game), game.time.step_hours
    gains = np.array([gain for gain, _ in gains_of(cleared, game).values()]) * hours
    gains[gains < NOTICEABLE * game.scale.turnover] = 0
    table = pd.DataFrame({"agent": [game.players.names[player] for player in players], "gain": gains})
    potential = cleared.solution.potential
    gap = (potential - bound) / max(abs(bound), POTENTIAL_TOLERANCE * game.scale.turnover)
    warnings = []
    if gap > PROVED:
        warnings.append(
            f"the on/off decisions are not proved to be the best: the potential is {potential:.6g}, and none "
            f"can be below {bound:.6g} ({gap:.2%} less)"
        )
    if gains.any():
        tempted = table[table.gain > 0].sort_values("gain", ascending=False)
        who = some(f"{name!r} by {gain:.3g}" for name, gain in tempted.itertuples(index=False))
        warnings.append(
            f"this is no equilibrium: at its prices, switching otherwise would lower the cost of {who}"
        )
    details = {"lower_bound": bound, "optimality_gap": gap}
    return replace(cleared, details=details, tables={"deviations": table}, warnings=tuple(warnings))
