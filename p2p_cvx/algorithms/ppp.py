"""The preconditioned proximal point method, and its inertial and over-relaxed variants.

Steps and symbols are those of Algorithms 1 to 3 of Belgioioso, Ananduta, Grammatico and Ocampo-Martinez,
"Operationally-Safe Peer-to-Peer Energy Trading in Distribution Grids". The variants are Assumption 2 of
Ananduta and Grammatico, "Equilibrium Seeking and Optimal Selection Algorithms in Peer-to-Peer Energy
Markets".

The paper's round k + 1 opens with step 2 (i). Here that step closes round k, which gives the same sequence.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from p2p_cvx.algorithms.method import Method, Steps
from p2p_cvx.algorithms.preconditioner import Preconditioner
from p2p_cvx.game.game import Game
from p2p_cvx.game.prices import link_prices
from p2p_cvx.game.residuals import OperatorResponse, with_residuals
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.game.steps import OperatorStep, PlayerStep
from p2p_cvx.model.arguments import check_choice, check_number
from p2p_cvx.model.time import Array


class Variables(NamedTuple):
    """All primal and dual variables of a round.

    Attributes:
        u: The players' ports.
        zeta: ζ, by how much the two ends of each link together buy.
        mu: μ, the duals of reciprocity.
        sigma: σ, the aggregates.
        u_operator: The paper's u of player N + 1: the operator's own decision on each aggregate.
        lam: Each aggregate's price: the dual λ of a limit, the dual μ of the operator's balance, or d·σ.
    """

    u: Array
    zeta: Array
    mu: Array
    sigma: Array
    u_operator: Array
    lam: Array

    def towards(self, other: Variables, share: float) -> Variables:
        return Variables(
            *((1 - share) * here + share * there for here, there in zip(self, other, strict=True))
        )


class Resolvent:
    """One round of the standard method: Algorithm 1."""

    def __init__(self, game: Game, steps: Steps) -> None:
        self.game, operator = game, game.operator
        self.sizes = sizes = (
            Preconditioner.derived(game) if steps == "derived" else Preconditioner.published(game)
        )
        self._decides, self._is_price = (operator.kinds == "player")[:, None], operator.is_price[:, None]
        self._operator_weight = np.where(self._decides, sizes.operator_weight, sizes.gamma)
        self._players, self._operator = (
            PlayerStep(game, sizes.weight),
            OperatorStep(game, self._operator_weight),
        )

    def opening(self, start: Point) -> Variables:
        game, ends = self.game, start.values[self.game.links]
        sigma, paid = game.sums(start.values[game.shares]), game.means(start.prices[game.shares])
        lam = np.where(self._is_price, game.operator.curvature * sigma, paid)
        mu = link_prices(game, start.prices[game.links])
        return Variables(start.values, ends + game.communicator.swap(ends), mu, sigma, sigma, lam)

    def __call__(self, old: Variables) -> tuple[Variables, Iterate]:
        game, sizes = self.game, self.sizes

        # Algorithm 2 (ii): each player's primal update. Its weight is 1/α.
        psi = old.u - np.vstack([old.mu, game.broadcast(old.lam)]) / sizes.weight
        u = self._players(psi)

        # Algorithm 1, communication: trades go to the partners, and shares to the operator.
        theirs, sigma = game.send(u[game.links], u[game.shares])

        # Algorithm 2 (i): the dual update for reciprocity.
        zeta = u[game.links] + theirs
        mu = old.mu + sizes.beta * (2 * zeta - old.zeta)

        # Algorithm 3 (i): the operator's primal update, a projection. By Moreau's identity the same
        # projection, of the reflected σ, gives a limit's λ in (ii).
        reflected = 2 * sigma - old.sigma
        target = np.where(self._decides, old.u_operator, reflected) + old.lam / self._operator_weight
        projected = self._operator.prices(target)
        u_operator = target - projected / self._operator_weight

        # Algorithm 3 (ii): the dual updates for the operator's balances, and the prices that rise with σ.
        ascended = old.lam + sizes.gamma * (reflected - (2 * u_operator - old.u_operator))
        lam = np.where(self._decides, ascended, projected)
        lam = np.where(self._is_price, game.operator.curvature * sigma, lam)

        response = OperatorResponse(u_operator, projected, self._operator.decisions)
        iterate = with_residuals(game, u, sizes.weight * (u - psi), self._players.plan(), response)
        return Variables(u, zeta, mu, sigma, u_operator, lam), iterate


@dataclass(frozen=True, kw_only=True)
class Ppp(Method):
    """Each player takes a proximal step at the last prices, and the prices then follow the mismatch.

    Attributes:
        steps: "derived" from the market's prices and powers, or the "paper"'s, which suit cents.
    """

    steps: Steps = "derived"

    name = "ppp"
    max_rounds = 50_000

    def __post_init__(self) -> None:
        check_choice("steps", self.steps, get_args(Steps))

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        resolvent = Resolvent(game, self.steps)
        auxiliary = last = resolvent.opening(start)
        while True:
            new, iterate = resolvent(auxiliary)
            yield iterate
            auxiliary, last = self._auxiliary(new, last, auxiliary), new

    def _auxiliary(self, new: Variables, last: Variables, auxiliary: Variables) -> Variables:
        """The variables with a tilde in the second paper, from which the next round starts."""
        return new


@dataclass(frozen=True, kw_only=True)
class InertialPpp(Ppp):
    """PPP from (1 + θ)·new − θ·last, for 0 ≤ `theta` < 1/3."""

    theta: float = 0.3

    name = "ppp-inertial"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("theta", self.theta, "an inertia of at least 0 and below 1/3", lambda t: 0 <= t < 1 / 3)

    def _auxiliary(self, new: Variables, last: Variables, auxiliary: Variables) -> Variables:
        return last.towards(new, 1 + self.theta)  # Assumption 2a


@dataclass(frozen=True, kw_only=True)
class RelaxedPpp(Ppp):
    """PPP from θ·new + (1 − θ)·(where the round started), for 1 ≤ `theta` < 2."""

    theta: float = 1.8

    name = "ppp-relaxed"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("theta", self.theta, "a relaxation of at least 1 and below 2", lambda t: 1 <= t < 2)

    def _auxiliary(self, new: Variables, last: Variables, auxiliary: Variables) -> Variables:
        return auxiliary.towards(new, self.theta)  # Assumption 2b
