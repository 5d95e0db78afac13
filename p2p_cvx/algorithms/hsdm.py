"""Among a game's equilibria, the one that the operator prefers: problem (14) of Ananduta and Grammatico,
"Equilibrium Seeking and Optimal Selection Algorithms in Peer-to-Peer Energy Markets".

The preference comes as a part, and the game holds that part's aggregates at no cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.ppp import RelaxedPpp, Resolvent
from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.game.steps import solver
from p2p_cvx.game.workspace import Slot
from p2p_cvx.solvers.proximal import Proximal

HALVINGS = 24
"""After these, the descent step falls as 1/k, as the paper's Assumption 4 needs."""
SMOOTHING = 1e-3
"""The shortest step over which the preference's gradient is taken. Below it, rounding would drown it."""
RECOIL = 0.9
"""A proximal step gives the gradient where it ends. So it starts this share of the last one further back."""


@dataclass(frozen=True, eq=False)
class Hsdm(Method):
    """The hybrid steepest descent method, (15) and (16): over-relaxed PPP, after each round of which the
    operator moves its own copy down the preference, by a step that vanishes.

    The gradient comes from the preference's proximal step, so it needs no Lipschitz constant.

    Attributes:
        half_life: The rounds after which the step is halved.
        clock: Counts rounds across runs, so that a network's corrections do not restart the descent.
        descent: The preference's proximal step, which those runs share.
    """

    preference: OperatorPart
    half_life: int
    clock: Iterator[int] = field(default_factory=count)
    descent: Slot[Proximal] = field(default_factory=Slot)

    name = "hsdm"
    max_rounds = 100_000

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        part, resolvent = self.preference, Resolvent(game, "derived")
        aggregates = game.operator.aggregates_of(part.name)
        descent = self.descent.get(part, lambda: solver(game, part.program, part.totals))
        own, auxiliary = resolvent.sizes.operator_weight[aggregates], resolvent.opening(start)
        weights = [own.ravel() / max(0.5**halvings, SMOOTHING) for halvings in range(HALVINGS + 1)]
        downhill = np.zeros(own.size)
        for k in self.clock:
            new, iterate = resolvent(auxiliary)
            yield iterate
            auxiliary = auxiliary.towards(new, RelaxedPpp.theta)  # (15)
            halvings = min(k // self.half_life, HALVINGS)
            delta = 0.5**halvings * min(1, HALVINGS * self.half_life / (k + 1))
            behind = auxiliary.u_operator[aggregates].ravel() - RECOIL * downhill / weights[halvings]
            downhill = descent.step(behind, weights[halvings])
            auxiliary.u_operator[aggregates] += delta * downhill.reshape(own.shape) / own  # (16)
