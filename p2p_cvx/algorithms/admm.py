"""ADMM, in its Douglas–Rachford form, between the players and all that ties them together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from p2p_cvx.algorithms.anderson import Anderson
from p2p_cvx.algorithms.method import Method
from p2p_cvx.decomposition.balancing import Balancer
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.kernels import compare
from p2p_cvx.decomposition.point import Iterate, Point
from p2p_cvx.decomposition.steps import AgentStep, CouplingStep
from p2p_cvx.model.time import Array

RELAXATION = 1.6
SHORTEST_EPOCH = 12
EPOCH_SHARE = 0.04
"""Of the rounds so far. Penalties change only between epochs, so ever more rarely."""


@dataclass(frozen=True)
class Admm(Method):
    """The default: over-relaxed and accelerated, with penalties that set themselves."""

    name = "admm"

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        balancer, accelerate = Balancer(game, start), Anderson(game.post, start.values.size)
        point, weight, rounds = start, balancer.weight, 0
        while True:
            agents, couplings, root = AgentStep(game, weight), CouplingStep(game, weight), np.sqrt(weight)
            state = point.values - point.prices / weight
            epoch = max(SHORTEST_EPOCH, int(EPOCH_SHARE * rounds))
            for left in reversed(range(epoch)):
                offered = agents(state)
                agreed = couplings(2 * offered - state)
                prices, image, gap = (np.empty(game.shape) for _ in range(3))
                price_error = compare(state, offered, agreed, root, RELAXATION, prices, image, gap)
                yield Iterate(
                    offered=offered,
                    agreed=agreed,
                    prices=prices,
                    price_error=price_error,
                    port_errors=partial(_price_errors, root, gap),
                    plan=agents.plan,
                    operator_plan=couplings.operator.decisions,
                )
                if left:
                    state = accelerate(image, gap)
            point, rounds = Point(agreed, prices), rounds + epoch
            weight = balancer.update(point, agreed - offered)
            accelerate.forget()


def _price_errors(root: Array, gap: Array) -> Array:
    return np.abs(root * gap)
