"""A price that rises with what all players buy, and what each concept of equilibrium makes of it.

With slope d, shares gᵢ and their sum σ, player i pays d·σ·gᵢ an hour. That is no cost of its own variables
alone, but the game has an exact potential, which holds shared · d/2 · σ² + own · d/2 · Σ gᵢ² in its place.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.game.parts import Aggregate, OperatorPart
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Affine, ConicProgram


class Concept(NamedTuple):
    """The potential's two factors, and whether a player takes the price as given."""

    own: float
    shared: float
    takes_price: bool


CONCEPTS = {"nash": Concept(1, 1, False), "wardrop": Concept(0, 1, True), "social": Concept(0, 2, False)}


@dataclass(frozen=True, eq=False)
class RisingPrice:
    """x holds all the players' variables. Costs are hourly rates."""

    aggregate: Aggregate
    slope: Array
    concept: Concept

    def at(self, kw: Array) -> Array:
        """By how much these purchases raise the price."""
        return self.slope * kw

    def payments(self, x: Array) -> Array:
        """What each member pays at each step."""
        shares = self.aggregate.values(x)
        return self.at(shares.sum(axis=0)) * shares

    def part(self, name: str, opening_kw: Array) -> OperatorPart:
        """The potential's term in σ, which is the operator's. `opening_kw` is a first guess of σ."""
        steps = len(self.slope)
        return OperatorPart(
            name=name,
            kind="price",
            aggregates=(self.aggregate,),
            program=ConicProgram.free(np.zeros(steps), self.concept.shared * self.slope),
            totals=Affine.linear(sp.eye_array(steps)),
            own_curvature=self.concept.own * self.slope,
            opening_price=self.at(opening_kw),
        )

    def in_potential(self, program: ConicProgram) -> ConicProgram:
        """The players' program with the terms in gᵢ, which each can keep to itself."""
        shares = self.aggregate.shares.placed(0, program.size).matrix  # They have no constant part.
        curvature = sp.diags_array(np.tile(self.concept.own * self.slope, len(self.aggregate.players)))
        return program.replace(quadratic=sp.csr_array(program.quadratic + shares.T @ curvature @ shares))

    def expected_payment(self, share: Any, before: Array, total: Array) -> Any:
        """What a member expects to pay for a share, a CVXPY vector, if it alone changes from `before`."""
        if self.concept.takes_price:
            return self.at(total) @ share
        return self.at(total - before) @ share + self.slope @ cp.square(share)

    def potential_less_payments(self, x: Array) -> Array:
        """At each step."""
        shares, (own, shared, _) = self.aggregate.values(x), self.concept
        return (shared / 2 - 1) * self.payments(x).sum(axis=0) + own / 2 * (self.at(shares) * shares).sum(
            axis=0
        )

    def gradient_beyond_programs(self, x: Array) -> Array:
        """Of all payments, less the terms that `in_potential` adds."""
        shares = self.aggregate.values(x)
        return self._by_variable(self.at(2 * shares.sum(axis=0) - self.concept.own * shares), len(x))

    def _by_variable(self, by_share: Array, size: int) -> Array:
        return np.asarray(self.aggregate.shares.placed(0, size).matrix.T @ by_share.ravel())
