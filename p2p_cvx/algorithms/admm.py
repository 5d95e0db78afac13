"""ADMM between the players and all that ties them together, in its Douglas–Rachford form.

With the players' costs f, the couplings g, the penalty ρ and the relaxation α, a round takes s to s⁺:

    1. x = prox of f/ρ at s            the players offer
    2. z = prox of g/ρ at 2x − s       the links, the pools and the operator agree
    3. y = ρ(x − s)                    the duals: each port's price
    4. s⁺ = s + α(z − x)

The primal residual is z − x, and the dual residual ρ(z − x).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from p2p_cvx.algorithms.adaptive_penalties import AdaptivePenalties
from p2p_cvx.algorithms.anderson import Anderson
from p2p_cvx.algorithms.method import Method
from p2p_cvx.game.fast_steps import PoolingStep, RoughAgentStep
from p2p_cvx.game.game import Game
from p2p_cvx.game.pool_step import PoolStep
from p2p_cvx.game.solution import Iterate, Point, Solution
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.compiled import kernel

ALPHA = 1.6
"""Over-relaxation saves rounds. This is OSQP's default too."""
SHORTEST_EPOCH, EPOCH_SHARE = 6, 0.04
"""ρ changes only between epochs, since that costs new factors and the acceleration's memory. An epoch
grows by this share of the rounds so far, so ρ changes ever more rarely."""


@dataclass(frozen=True)
class Admm(Method):
    """The default: over-relaxed and accelerated, with penalties that set themselves."""

    name = "admm"

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        penalties, accelerate = AdaptivePenalties(game, start), Anderson(game.communicator, start.values.size)
        rho, pools, rounds = penalties.weight, PoolStep(game, start), 0
        prox_f = RoughAgentStep(game, rho, is_warm=penalties.is_warm)
        s, x, z, y = np.empty(game.shape), np.empty(game.shape), start.values.copy(), start.prices.copy()
        while True:
            prox_g, epoch = PoolingStep(game, rho, pools), int(SHORTEST_EPOCH + EPOCH_SHARE * rounds)
            np.subtract(z, np.divide(y, rho, out=s), out=s)
            s[pools.resting] = 0
            for left in reversed(range(epoch)):
                prox_f.into(x, s)  # 1
                reflect(x, s, y)  # y is free until step 3
                prox_g.into(z, y)  # 2
                price_error = steps_3_and_4(s, x, z, rho, y, np.zeros(game.time.steps))
                pools.fill_in(x, z, y)
                yield (
                    iterate := Iterate(
                        offered=x,
                        agreed=z,
                        prices=y,
                        price_error=price_error,
                        port_errors=lambda: abs(rho * (z - x)),
                        hidden_mismatch_kw=prox_f.error_kw,
                        refine=prox_f.refine,
                        plan=partial(pools.plan, prox_f.plan),
                        operator_plan=prox_g.operator.decisions,
                    )
                )
                if left and accelerate.pays:
                    # In this norm, a round does not expand distances.
                    s[:] = accelerate(s.copy(), np.sqrt(rho) * (z - x))
            penalties.update(Solution(game, iterate))
            prox_f.reweigh()
            accelerate.forget()
            rounds += epoch


@kernel
def reflect(x: Array, s: Array, out: Array) -> None:
    for i in range(len(s)):
        for t in range(s.shape[1]):
            out[i, t] = 2 * x[i, t] - s[i, t]


@kernel
def steps_3_and_4(s: Array, x: Array, z: Array, rho: Array, y: Array, worst: Array) -> float:
    """In one pass over the ports. Returns the largest dual residual; `worst` is room for each step's."""
    for i in range(len(s)):
        for t in range(s.shape[1]):
            r = z[i, t] - x[i, t]
            y[i, t] = rho[i, t] * (x[i, t] - s[i, t])  # 3
            s[i, t] += ALPHA * r  # 4
            worst[t] = max(worst[t], abs(rho[i, t] * r))
    largest = 0.0
    for t in range(len(worst)):
        largest = max(largest, worst[t])
    return largest
