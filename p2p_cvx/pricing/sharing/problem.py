"""The problem of fair prices, and its central solution.

Equation (17) of Behrunani, Heer, Smith and Lygeros, "Loss aware pricing strategies for peer to peer energy
trading": minimise the variance of the relative savings, with none below zero.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices

SLACK = 1e-6
"""A relative saving may be this far below zero, so that one who just breaks even is not refused."""


@dataclass(frozen=True, eq=False)
class Sharing:
    """Deals between traders, whose prices are open. A deal is all that one sold to another.

    Attributes:
        seller: Each deal's seller, as a place in `size`.
        buyer: Its buyer.
        kwh: Its energy.
        start: Its price before sharing, within the caps.
        low: The least price.
        high: The most.
        size: What each trader's saving is measured against.
        unpaid: Each trader's relative saving if every price were zero.
    """

    seller: Indices
    buyer: Indices
    kwh: Array
    start: Array
    low: float
    high: float
    size: Array
    unpaid: Array

    @cached_property
    def effect(self) -> sp.csr_array:
        """How each trader's relative saving moves with each deal's price."""
        traders, deals = np.concatenate([self.seller, self.buyer]), np.tile(np.arange(len(self.kwh)), 2)
        values = np.concatenate([self.kwh, -self.kwh]) / self.size[traders]
        return sp.csr_array((values, (traders, deals)), (len(self.size), len(self.kwh)))

    @cached_property
    def step(self) -> Array:
        """A safe gradient step for each deal's price, known from its two ends alone."""
        magnitude = abs(self.effect)
        return 1 / (magnitude.T @ magnitude.sum(axis=1))

    def savings(self, prices: Array) -> Array:
        return self.unpaid + self.effect @ prices


def share_centrally(problem: Sharing) -> Array | None:
    """The fair prices, or None if any prices leave somebody worse off.

    The savings are unique, but where deals form a loop the prices are not: these move least.
    """
    unit = np.sqrt(problem.step)
    move = cp.Variable(len(unit))
    prices = problem.start + cp.multiply(unit, move)
    savings = problem.unpaid + problem.effect @ prices
    caps = [prices >= problem.low] * bool(np.isfinite(problem.low))
    caps += [prices <= problem.high] * bool(np.isfinite(problem.high))
    spread = cp.norm(savings - cp.Variable())
    if not _solved(cp.Problem(cp.Minimize(spread), [savings >= -SLACK, *caps])):
        return None
    fair = np.clip(prices.value, problem.low, problem.high)
    nearest = cp.Problem(cp.Minimize(cp.sum_squares(move)), [savings == problem.savings(fair), *caps])
    return np.clip(prices.value, problem.low, problem.high) if _solved(nearest) else fair


def _solved(problem: cp.Problem) -> bool:
    problem.solve(cp.CLARABEL)
    return problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
