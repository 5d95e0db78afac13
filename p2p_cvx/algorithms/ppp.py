"""The preconditioned proximal point method, and its inertial and over-relaxed variants.

Algorithms 1 to 3 of Belgioioso, Ananduta, Grammatico and Ocampo-Martinez, "Operationally-Safe Peer-to-Peer
Energy Trading in Distribution Grids", and of Ananduta and Grammatico, "Equilibrium Seeking and Optimal
Selection Algorithms in Peer-to-Peer Energy Markets", whose Assumption 2 gives the variants.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from p2p_cvx.algorithms.method import Method, Steps
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Iterate, Point
from p2p_cvx.decomposition.preconditioner import Preconditioner
from p2p_cvx.decomposition.prices import link_prices
from p2p_cvx.decomposition.review import Verdict, review
from p2p_cvx.decomposition.steps import OperatorStep, PlayerStep
from p2p_cvx.model.arguments import check_choice, check_number
from p2p_cvx.model.time import Array


class State(NamedTuple):
    """The papers' ω.

    Attributes:
        ports: The players' offers, u.
        excess: By how much the two ends of each link together buy, ζ.
        link_prices: The duals of reciprocity, μ.
        totals: The pools' values, σ.
        copies: The operator's own decision on each pool, where it is a player.
        pool_prices: The duals of limits and of the operator's copies, and the prices that rise with σ.
    """

    ports: Array
    excess: Array
    link_prices: Array
    totals: Array
    copies: Array
    pool_prices: Array

    def towards(self, other: State, share: float) -> State:
        return State(*((1 - share) * here + share * there for here, there in zip(self, other, strict=True)))


class Resolvent:
    """One round of the standard method."""

    def __init__(self, game: Game, steps: Steps) -> None:
        self.game = game
        self.sizes = sizes = (
            Preconditioner.derived(game) if steps == "derived" else Preconditioner.published(game)
        )
        self._decides, self._is_price = (
            (game.operator.kinds == "player")[:, None],
            game.operator.is_price[:, None],
        )
        self._operator_weight = np.where(self._decides, sizes.operator_weight, sizes.pool_rate)
        self._players = PlayerStep(game, sizes.weight)
        self._operator = OperatorStep(game, self._operator_weight)

    def opening(self, start: Point) -> State:
        game, ends = self.game, start.values[self.game.links]
        totals, paid = game.pool_sums(start.values[game.shares]), game.pool_means(start.prices[game.shares])
        prices = np.where(self._is_price, game.operator.curvature * totals, paid)
        duals = link_prices(game, start.prices[game.links])
        return State(start.values, ends + game.post.swap(ends), duals, totals, totals, prices)

    def __call__(self, old: State) -> tuple[State, Iterate]:
        game, sizes = self.game, self.sizes
        target = old.ports - np.vstack([old.link_prices, game.broadcast(old.pool_prices)]) / sizes.weight
        ports = self._players(target)
        theirs, totals = game.send(ports[game.links], ports[game.shares])
        excess = ports[game.links] + theirs
        duals = old.link_prices + sizes.link_rate * (2 * excess - old.excess)
        verdict, prices = self._operate(old, totals)
        iterate = review(game, ports, sizes.weight * (ports - target), self._players.plan(), verdict)
        return State(ports, excess, duals, totals, verdict.totals, prices), iterate

    def _operate(self, old: State, totals: Array) -> tuple[Verdict, Array]:
        """A player's primal step and a limit's projected dual step are both the operator's proximal step."""
        ahead, weight = 2 * totals - old.totals, self._operator_weight
        target = np.where(self._decides, old.copies, ahead) + old.pool_prices / weight
        projected = self._operator.prices(target)
        copies = target - projected / weight
        ascended = old.pool_prices + self.sizes.pool_rate * (ahead - (2 * copies - old.copies))
        prices = np.where(self._decides, ascended, projected)
        prices = np.where(self._is_price, self.game.operator.curvature * totals, prices)
        return Verdict(copies, projected, self._operator.decisions), prices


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

    def _auxiliary(self, new: State, last: State, auxiliary: State) -> State:
        """Where the next round starts."""
        return new


@dataclass(frozen=True, kw_only=True)
class InertialPpp(Ppp):
    """PPP from (1 + θ)·new − θ·last, for 0 ≤ `theta` < 1/3."""

    theta: float = 0.3

    name = "ppp-inertial"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("theta", self.theta, "an inertia of at least 0 and below 1/3", lambda t: 0 <= t < 1 / 3)

    def _auxiliary(self, new: State, last: State, auxiliary: State) -> State:
        return last.towards(new, 1 + self.theta)


@dataclass(frozen=True, kw_only=True)
class RelaxedPpp(Ppp):
    """PPP from θ·new + (1 − θ)·(where the round started), for 1 ≤ `theta` < 2."""

    theta: float = 1.8

    name = "ppp-relaxed"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("theta", self.theta, "a relaxation of at least 1 and below 2", lambda t: 1 <= t < 2)

    def _auxiliary(self, new: State, last: State, auxiliary: State) -> State:
        return auxiliary.towards(new, self.theta)
