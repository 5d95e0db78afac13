"""ADMM between the players and all that ties them together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from p2p_cvx.algorithms.method import Method
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.penalties import penalties
from p2p_cvx.decomposition.point import Iterate, Point
from p2p_cvx.decomposition.steps import AgentStep, CouplingStep


@dataclass(frozen=True)
class Admm(Method):
    """Douglas–Rachford splitting with restarted Halpern averaging."""

    name = "admm"

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        weight = penalties(game)
        agents, couplings = AgentStep(game, weight), CouplingStep(game, weight)
        state = anchor = start.values - start.prices / weight
        age, first, last, total = 0, np.inf, np.inf, 0
        while True:
            offered = agents(state)
            agreed = couplings(2 * offered - state)
            gap = agreed - offered
            yield Iterate(
                offered=offered,
                agreed=agreed,
                prices=weight * (offered - state),
                price_error=np.abs(weight * gap).max(initial=0),
                plan=agents.plan,
                operator_plan=couplings.operator.decisions,
            )
            size = np.sqrt((weight * gap * gap).sum())
            total += 1
            if size < 0.2 * first or last < size < 0.8 * first or age > 0.36 * total:
                state = anchor = state + gap
                age, first = 0, size
            else:
                age += 1
                state = (anchor + age * (state + 2 * gap)) / (age + 1)
            last = size
