"""Fair prices by one mediator per deal: equation (18) of the paper cited in problem.py, with momentum.

In a round each trader reports one number, from its own relative saving and the mean of all. Each mediator
moves its price against the reports of its two ends. A coordinator
adds up the mean, and the two sums that restart and stop the steps. Nobody sees another's costs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.pricing.sharing.problem import SLACK, Sharing

TOLERANCE = 1e-9  # on a step of the relative savings, well inside `SLACK`
PENALTY = 10.0  # of the method of multipliers; a higher one needs fewer stages, but shorter steps
FIRST_TOLERANCE, LAST_TOLERANCE = 1e4 * TOLERANCE, 10 * TOLERANCE  # early stages need not be exact


class OutOfRounds(Exception):
    """The mediators had not settled when their rounds ran out."""


class Mediators:
    """The protocol on one problem. `rounds` counts its exchanges of messages."""

    def __init__(self, problem: Sharing, max_rounds: int) -> None:
        self.problem, self.max_rounds, self.rounds = problem, max_rounds, 0
        self._pull = problem.effect.T.tocsr()

    def share(self) -> Array | None:
        """The fair prices, or None if any prices leave somebody worse off."""
        problem = self.problem
        prices = self._descend(problem.start, lambda savings: savings - savings.mean(), curvature=1)
        if problem.savings(prices).min() >= -SLACK:
            return prices
        prices = self._descend(prices, lambda savings: np.minimum(savings, 0), curvature=1)
        if problem.savings(prices).min() < -SLACK:
            return None
        # A trader who would lose presses its claim harder each time: the method of multipliers.
        claims, tolerance = np.zeros(len(problem.size)), FIRST_TOLERANCE
        while True:
            prices = self._descend(prices, partial(_report, claims), 1 + PENALTY, tolerance)
            before, claims = claims, _pressed(claims, problem.savings(prices))
            change = float(np.abs(claims - before).max())
            if change <= PENALTY * SLACK and tolerance <= LAST_TOLERANCE:
                return prices
            tolerance = max(TOLERANCE, min(tolerance, change / 1000))

    def _descend(
        self, prices: Array, report: Callable[[Array], Array], curvature: float, tolerance: float = TOLERANCE
    ) -> Array:
        """Projected gradient steps with Nesterov's momentum, dropped whenever it points uphill."""
        problem = self.problem
        step, ahead, age = problem.step / curvature, prices, 0
        while self.rounds < self.max_rounds:
            self.rounds += 1
            gradient = self._pull @ report(problem.savings(ahead))
            moved = np.clip(ahead - step * gradient, problem.low, problem.high)
            slope = (ahead - moved) / step
            if slope @ (ahead - moved) <= tolerance**2:
                return moved
            age = 0 if slope @ (moved - prices) > 0 else age + 1
            ahead, prices = moved + age / (age + 3) * (moved - prices), moved
        raise OutOfRounds


def _pressed(claims: Array, savings: Array) -> Array:
    return np.maximum(claims - PENALTY * (savings + SLACK), 0)


def _report(claims: Array, savings: Array) -> Array:
    return savings - savings.mean() - _pressed(claims, savings)
