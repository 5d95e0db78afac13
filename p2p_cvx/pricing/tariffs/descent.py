"""Projected hypergradient descent on the tariffs, in a trust region."""

from __future__ import annotations

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.pricing.tariffs.leader import Leader
from p2p_cvx.pricing.tariffs.objectives import Objective
from p2p_cvx.pricing.tariffs.trial import Slopes, Trial

FIRST_RADIUS = 4e-3
LEAST_RADIUS = 5e-4
"""Both of the typical price. A clearing does not resolve prices more finely than the latter."""
EAGERNESS = 4
"""The steepest link would move this many radii if the region let it, so that small links move too."""
PATIENCE = 6  # steps; one or two may gain nothing only because the region is shrinking
GOOD, POOR = 0.75, 0.25  # the usual shares of the expected gain at which a trust region grows and shrinks
BISECTIONS = 60  # more than a float has bits
SURPLUS = 2e-3
"""Of the extra losses' cost: a step aims at this much more revenue, so that rounding leaves no shortfall."""


def descend(leader: Leader, objective: Objective, trial: Trial, max_steps: int) -> bool:
    """Walk downhill from a trial, and say whether the walk ended by itself. The leader keeps what it met."""
    price = leader.game.scale.price
    radius = max(trial.mean_tariff / 2, FIRST_RADIUS * price)
    path = [trial]
    for _ in range(max_steps):
        slopes = leader.slopes(trial, reach=radius)
        gradient = objective.gradient(trial, slopes)
        tariffs = _step(trial, slopes, gradient, radius)
        expected = float(gradient @ (trial.tariffs - tariffs))
        if trial.shortfall <= 0 and expected <= leader.resolution:
            return True
        reached = _reached(leader, objective, trial, tariffs, radius)
        if reached and reached.trades and objective.rank(reached) < objective.rank(trial):
            gained = objective.value(trial) - objective.value(reached)
            growth = 2.0 if trial.shortfall > 0 else _growth(gained / expected)
            trial, radius = reached, min(growth * radius, price)
        else:
            radius /= 3
        path.append(trial)
        if radius < LEAST_RADIUS * price or _crawls(path, objective, leader.resolution):
            return True
    return False


def _crawls(path: list[Trial], objective: Objective, resolution: float) -> bool:
    """Along a kink, steps can go on gaining next to nothing."""
    if len(path) <= PATIENCE or (earlier := path[-1 - PATIENCE]).shortfall > 0:
        return False
    return objective.value(earlier) - objective.value(path[-1]) < PATIENCE * resolution


def _growth(share_of_expected: float) -> float:
    return 2.0 if share_of_expected > GOOD else 1.0 if share_of_expected > POOR else 0.5


def _reached(
    leader: Leader, objective: Objective, trial: Trial, tariffs: Array, radius: float
) -> Trial | None:
    """Take a step. If it gains but no longer recovers the losses, take a second to mend that."""
    reached = leader.attempt(tariffs, "descent")
    if reached is None or not trial.shortfall <= 0 < reached.shortfall:
        return reached
    if objective.value(reached) >= objective.value(trial):
        return None
    slopes = leader.slopes(reached, reach=radius)
    return leader.attempt(_step(reached, slopes, np.zeros(len(tariffs)), radius), "recovery")


def _step(trial: Trial, slopes: Slopes, gradient: Array, radius: float) -> Array:
    """A gradient step, projected on the region, on tariffs ≥ 0 and on the linearised rule of recovery."""
    here, normal = trial.tariffs, slopes.loss_cost - slopes.revenue
    steepest = np.abs(gradient[(here > 0) | (gradient < 0)]).max(initial=0.0)
    target = here - EAGERNESS * radius * gradient / steepest if steepest else here
    allowed = float(normal @ here) - trial.shortfall - SURPLUS * abs(trial.extra_loss_cost)
    return project(target, np.maximum(here - radius, 0.0), here + radius, normal, allowed)


def project(target: Array, lower: Array, upper: Array, normal: Array, allowed: float) -> Array:
    """The nearest point of a box with normal · point ≤ allowed; if there is none, one that comes closest."""

    def moved(dual: float) -> Array:
        return np.clip(target - dual * normal, lower, upper)

    if normal @ moved(0.0) <= allowed or not normal.any():
        return moved(0.0)
    low, high = 0.0, 1e3 * np.max(np.maximum(upper - target, target - lower)) / np.abs(normal).max()
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if normal @ moved(middle) <= allowed else (middle, high)
    return moved(high)
