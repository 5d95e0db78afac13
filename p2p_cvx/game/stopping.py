"""When a run has converged."""

from __future__ import annotations

from dataclasses import dataclass

from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Solution

POTENTIAL_TOLERANCE = 2e-5
"""A fifth of the 1e-4 within which a potential is promised, since its test is only of first order."""
PESSIMISM = 5.0
"""The worth of the price errors is an overestimate, since few ports are wrong by their whole size."""
ROUNDING = 1e-9
"""Of a typical turnover. This much is always allowed, since a potential of zero leaves no share to allow."""


@dataclass(frozen=True)
class Stop:
    """When a run ends. It has converged once all three errors are within their tolerances.

    Attributes:
        mismatch_kw: For the primal residual.
        price: For the dual residual, per kWh.
        potential: For what the mismatch is worth, as a share of the potential.
    """

    mismatch_kw: float
    price: float
    potential: float
    max_rounds: int

    @classmethod
    def derive(cls, game: Game, tolerance: float | None, max_rounds: int) -> Stop:
        """A tolerance below the default tightens the other two in proportion, and one above loosens them."""
        default = game.scale.tolerance_kw
        standard = cls(default, game.scale.price_tolerance, POTENTIAL_TOLERANCE, max_rounds)
        return standard if tolerance is None else standard.scaled(tolerance / default)

    def scaled(self, factor: float) -> Stop:
        return Stop(self.mismatch_kw * factor, self.price * factor, self.potential * factor, self.max_rounds)

    def is_met(self, solution: Solution) -> bool:
        if not (solution.mismatch_kw <= self.mismatch_kw and solution.price_error <= self.price):
            return False
        allowed = max(self.potential * abs(solution.potential), ROUNDING * solution.game.scale.turnover)
        is_close = abs(solution.value_of_mismatch) <= allowed
        return is_close and solution.value_of_price_error <= PESSIMISM * allowed
