"""On/off decisions by a distributed method: the players round their relaxed ones, one after another.

Each solves only its own problem, at the market's prices. It is told how far the earlier players' choices have
moved the community's flows, and makes up for that where it costs little. So equal appliances do not all start
in the cheapest hour. Between groups of players the market is cleared again, and those still free adapt.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from p2p_cvx.clearing.cleared import CannotClear, Cleared
from p2p_cvx.game.game import Game
from p2p_cvx.game.responses import PlayerProblem, PriceTakers
from p2p_cvx.game.warm import State
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.errors import Infeasible

Clear = Callable[[Game, State | None], Cleared]
Choices = dict[int, tuple[Indices, Array]]
"""By player: the places of its on/off decisions, and their values."""

GENTLE, STRICT = 0.05, 100.0
"""In typical prices: what a player pays for each kWh by which it misses the flows that it is told. The second
is for a group whose first choices left the market infeasible."""
FEWEST = 8
"""A group has at least this share of all players who switch, as 1 in so many, unless it fails."""
MOST_FAILURES = 12
"""Clearings that turn out infeasible. Each costs a central look for the conflict."""
MOST_SWITCHES = 6
"""Clearings in which players who would gain try their other choice."""
GAIN = 1e-4
"""Of the potential: a switch that saves less is within the clearing's tolerance."""


class Rounding:
    """Raises `Infeasible` if some player has no choice that meets its own limits."""

    def __init__(self, clear: Clear, game: Game, relaxed: Cleared) -> None:
        self._clear, self._game, self._relaxed, self._failures = clear, game, relaxed, 0
        self._players = players_of(game)

    def lower_bound(self) -> float:
        """The Lagrangian bound at the relaxation's prices: its potential, plus each player's loss."""
        market = PriceTakers(self._relaxed.solution)
        problems = (PlayerProblem(market, player, self._game.players.integers) for player in self._players)
        rises = [max(each.best.bound - each.relaxed().cost, 0.0) for each in problems if not each.is_whole]
        return self._relaxed.solution.potential + sum(rises) * self._game.time.step_hours

    def schedule(self) -> Cleared:
        """With all decisions held. If none was found, it is the relaxation, marked as not converged."""
        if (found := self._dive({}, self._relaxed)) is None:
            message = (
                "not converged: no on/off decisions were found that meet the market's limits, so this "
                "schedule has fractions; the method central searches them all"
            )
            return replace(self._relaxed, status="round_limit", message=message)
        return self._improved(*found) if found[1].converged else found[1]

    def _dive(self, held: Choices, cleared: Cleared) -> tuple[Choices, Cleared] | None:
        """Depth first. A group that fails is tried strictly, then halved; a lone player tries others."""
        free = [player for player in self._players if player not in held]
        if not free or not cleared.converged:
            return held, cleared
        count, price = min(max(len(free) // 2, len(self._players) // FEWEST, 1), len(free)), GENTLE
        barred: list[Array] = []
        while self._failures < MOST_FAILURES:
            try:
                new = self._choices(free[:count], cleared, price, barred)
            except Infeasible:
                if barred:
                    return None
                raise
            if (outcome := self._cleared(held | new, cleared)) and (found := self._dive(held | new, outcome)):
                return found
            if count == 1:
                barred.append(new[free[0]][1])
            count, price = (count if price == GENTLE else max(count // 2, 1)), STRICT
        return None

    def _choices(
        self, players: Sequence[int], cleared: Cleared, price: float, barred: Sequence[Array]
    ) -> Choices:
        game, market, choices = self._game, PriceTakers(cleared.solution), {}
        moved: dict[Hashable, Array] = defaultdict(lambda: np.zeros(game.time.steps))
        for player in players:
            problem = PlayerProblem(market, player, game.players.integers)
            now = problem.flows_now
            wanted = now - np.concatenate([moved[kind] for kind in problem.kinds])
            found = problem.nearest(wanted, price * game.scale.price, barred)
            changes = (problem.flows(found.x) - now).reshape(-1, game.time.steps)
            for kind, change in zip(problem.kinds, changes, strict=True):
                moved[kind] += change
            choices[player] = problem.integers, problem.decisions(found)
        return choices

    def _cleared(self, held: Choices, start: Cleared) -> Cleared | None:
        columns, values = map(np.concatenate, zip(*held.values(), strict=True))
        try:
            return self._clear(self._game.with_fixed(columns, values), start.state)
        except CannotClear:
            self._failures += 1
            return None

    def _improved(self, held: Choices, cleared: Cleared) -> Cleared:
        """Those who would gain most switch, if that lowers the potential. Else fewer of them try."""
        count, refused = max(len(held) // FEWEST, 1), set[int]()
        gains = gains_of(cleared, self._game)
        for _ in range(MOST_SWITCHES):
            least = GAIN * abs(cleared.solution.potential)
            keen = [p for p, (gain, _) in gains.items() if gain * self._game.time.step_hours > least / count]
            if not (keen := sorted(set(keen) - refused, key=lambda player: -gains[player][0])[:count]):
                break
            new = held | {player: (held[player][0], gains[player][1]) for player in keen}
            outcome = self._cleared(new, cleared)
            if outcome and outcome.status == "interrupted":
                return outcome
            if outcome and outcome.converged and outcome.solution.potential < cleared.solution.potential:
                held, cleared, gains = new, outcome, gains_of(outcome, self._game)
            elif len(keen) > 1:
                count = len(keen) // 2
            else:
                refused.update(keen)
        return cleared


def players_of(game: Game) -> list[int]:
    """Those who have on/off decisions."""
    return list(np.unique(game.players.owner[game.players.integers]).tolist())


def gains_of(cleared: Cleared, game: Game) -> dict[int, tuple[float, Array]]:
    """For each such player: what it would gain an hour by its best choice at these prices, and that choice.

    `game` is the one in which those decisions are still free.
    """
    solution = copy(cleared.solution)
    solution.game = replace(solution.game, players=game.players)
    market, gains = PriceTakers(solution), {}
    for player in players_of(game):
        problem = PlayerProblem(market, player, game.players.integers)
        gains[player] = max(problem.as_now().cost - problem.best.cost, 0.0), problem.decisions(problem.best)
    return gains
