"""Among a game's equilibria, the one that the operator prefers: problem (14) of Ananduta and Grammatico,
"Equilibrium Seeking and Optimal Selection Algorithms in Peer-to-Peer Energy Markets".

Both methods take the preference as a part, and a game that holds that part's pools at no cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import scipy.sparse as sp

from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.ppp import RelaxedPpp, Resolvent
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.parts import OperatorPart
from p2p_cvx.decomposition.point import Iterate, Point
from p2p_cvx.decomposition.potential import Potential
from p2p_cvx.solvers.form import Affine, side_by_side
from p2p_cvx.solvers.general import solve

HALVINGS = 24
"""After these, the descent step falls as 1/k."""
SMOOTHING = 1e-3
"""The shortest step over which the preference's gradient is taken."""
RECOIL = 0.9
"""A proximal step gives the gradient where it ends. So it starts this share of the last one further back."""
SLACK = 1e-7
"""Of the costs at stake: by how much the second stage may miss the least potential."""


@dataclass(frozen=True, eq=False)
class Hsdm(Method):
    """The hybrid steepest descent method, (15) and (16): over-relaxed PPP, after each round of which the
    operator moves its own copy down the preference, by a step that vanishes.

    The gradient comes from the preference's proximal step, so it needs no Lipschitz constant.

    Attributes:
        half_life: The rounds after which the step is halved.
        clock: Counts rounds across runs, so that a network's corrections do not restart the descent.
    """

    preference: OperatorPart
    half_life: int
    clock: Iterator[int] = field(default_factory=count)

    name = "hsdm"
    max_rounds = 100_000

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        part, resolvent = self.preference, Resolvent(game, "derived")
        pools = game.operator.pools_of(part.name)
        descent = game.solver("preference", [part], lambda: (part.form, part.totals))
        own, auxiliary = resolvent.sizes.operator_weight[pools], resolvent.opening(start)
        weights = [own.ravel() / max(0.5**halvings, SMOOTHING) for halvings in range(HALVINGS + 1)]
        downhill = np.zeros(own.size)
        for k in self.clock:
            new, iterate = resolvent(auxiliary)
            yield iterate
            auxiliary = auxiliary.towards(new, RelaxedPpp.theta)  # (15)
            halvings = min(k // self.half_life, HALVINGS)
            step = 0.5**halvings * min(1, HALVINGS * self.half_life / (k + 1))
            behind = auxiliary.copies[pools].ravel() - RECOIL * downhill / weights[halvings]
            downhill = descent.step(behind, weights[halvings])
            auxiliary.copies[pools] += step * downhill.reshape(own.shape) / own  # (16)


@dataclass(frozen=True, eq=False)
class TwoStage(Method):
    """The exact answer: minimise the potential, then the preference over its minimisers.

    All minimisers of ½xᵀQx + cᵀx share Qx and cᵀx, and any one's prices hold for all.
    """

    preference: OperatorPart

    name = "exact"

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        potential, part = Potential(game), self.preference
        form = potential.form
        first = solve(form, priced=potential.ties, accuracy=1e-10)

        diagonal = form.quadratic.diagonal()
        curved = Affine.linear(sp.diags_array(1 / diagonal[diagonal > 0]) @ form.quadratic[diagonal > 0])
        cost = Affine.linear(form.linear[None] / game.scale.price)
        slack = SLACK * np.abs(form.linear * first.x).sum() / game.scale.price
        equilibria = form.subject_to(curved, curved(first.x), curved(first.x))
        equilibria = equilibria.subject_to(cost, -np.inf, cost(first.x) + slack)

        both = side_by_side(
            [equilibria.replace(quadratic=0 * form.quadratic, linear=0 * form.linear), part.form]
        )
        pools = np.arange(len(game.operator.totals)).reshape(-1, game.time.steps)[
            game.operator.pools_of(part.name)
        ]
        totals = game.operator.totals[pools.ravel()].placed(potential.operator_columns.start, both.size)
        second = solve(both.subject_to(totals - part.totals.placed(form.size, both.size), 0.0, 0.0))
        yield potential.iterate(second.x[: form.size], first.multipliers)
