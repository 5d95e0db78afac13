"""Step sizes for the preconditioned proximal point method.

The preconditioner is positive definite if, for every link and every aggregate,

    rate · Σ 1/weight < 1,

where the sum runs over the ports that it ties together, the operator's own copy included. The rate of a
link or a limit is its dual's step, and that of a price is its slope.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.penalties import penalties
from p2p_cvx.model.time import Array

MARGIN = 0.99
"""How close a step comes to its bound, which is strict. Longer steps converge sooner."""
LINK = 0.6
"""The factor on a link end's penalty. Lighter ends let trades grow in fewer rounds."""


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """Prices per kW, with one column or one per step.

    Attributes:
        weight: 1/α for each port.
        operator_weight: 1/α for the operator's copy of each aggregate.
        beta: β for each link end.
        gamma: For each aggregate, γ of a limit or β of the operator's balance.
    """

    weight: Array
    operator_weight: Array
    beta: Array
    gamma: Array

    @classmethod
    def derived(cls, game: Game) -> Preconditioner:
        """Weights from the market's typical prices and powers, and the largest rates that they allow."""
        operator, weight = game.operator, np.tile(penalties(game), (1, game.time.steps))
        weight[game.links] *= LINK
        alphas = game.sums(1 / weight[game.shares])
        weight[game.shares] *= np.maximum(1, operator.curvature * alphas / MARGIN)[operator.aggregate_of]
        sides = np.where(operator.kinds == "player", 2, 1)[:, None]
        return cls(weight, 1 / alphas, MARGIN * weight[game.links] / 2, MARGIN / (sides * alphas))

    @classmethod
    def published(cls, game: Game) -> Preconditioner:
        """The papers' steps, each at 99% of its bound. They suit cents and tens of kW."""
        operator = game.operator
        players = game.communicator.add(np.array([len(game.players)]))[0]
        members = game.sums(np.ones((len(operator.aggregate_of), 1)))
        alpha = MARGIN / (3 + players * operator.curvature.max(initial=0.0))
        weight = np.full(game.shape, 1 / alpha)
        # A Nash player's cost has twice the curvature in its own purchases that the potential gives it.
        weight[game.shares] += operator.per_aggregate(lambda part: part.own_curvature)[operator.aggregate_of]
        ties = np.where((operator.kinds == "player")[:, None], 1 + 2 * members, members)
        return cls(
            weight, np.full(ties.shape, 1 / alpha), np.full((len(game.trades), 1), MARGIN / 2), MARGIN / ties
        )
