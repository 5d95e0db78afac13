"""What the operator minimises, among the tariffs that recover the losses."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from p2p_cvx.model.time import Array
from p2p_cvx.pricing.tariffs.trial import Slopes, Trial


@dataclass(frozen=True, kw_only=True)
class Objective:
    """system · (the players' cost + the losses' cost) + revenue · the revenue + squares · Σ tariff²."""

    system: float
    revenue: float
    squares: float = 0.0

    def value(self, trial: Trial) -> float:
        squares = float(trial.tariffs @ trial.tariffs)
        return self.system * trial.system_cost + self.revenue * trial.revenue + self.squares * squares

    def gradient(self, trial: Trial, slopes: Slopes) -> Array:
        system = slopes.players_cost + slopes.loss_cost
        return self.system * system + self.revenue * slopes.revenue + 2 * self.squares * trial.tariffs

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Less is better. Recovery comes first."""
        return max(trial.shortfall, 0.0), self.value(trial)

    def best(self, trials: Iterable[Trial]) -> Trial:
        return min(trials, key=self.rank)


SYSTEM = Objective(system=1.0, revenue=0.003)
"""Many tariffs lead to the same dispatch. A little weight on the revenue picks the lowest of them."""
PAPER = Objective(system=0.0, revenue=1.0, squares=2.0)
"""Equation 11a of Behrunani, Heer, Smith and Lygeros, which counts each pair twice."""
