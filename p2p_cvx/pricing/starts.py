"""Where to descend from. The market's response has plateaus and jumps, across which no slope can see."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.pricing.leader import Leader, Trial
from p2p_cvx.pricing.objectives import Objective
from p2p_cvx.solvers.form import summing

FIRST_RUNG = 1 / 32
"""Of the typical price."""
RUNGS = 12
HALVINGS = 8
UNEVENNESS = 3
"""Between two tariffs, no kWh is taken to cause more than this many times the mean of the losses."""
ALLOCATIONS = 3


def search_constants(leader: Leader, objective: Objective) -> list[Trial]:
    """Look for the best tariff that is the same for all pairs, by branch and bound.

    A kWh that a higher tariff stops was worth at least the lower tariff to the players. Between two tariffs,
    the losses are taken to lie between theirs.
    """
    found = [trial] if (trial := leader.attempt(0.0, "constant")) else []
    for rung in range(RUNGS):
        if found and not _may_pay_to_raise(leader, objective, found):
            break
        if trial := leader.attempt(FIRST_RUNG * leader.game.scale.price * 2**rung, "constant"):
            found.append(trial)
    for _ in range(HALVINGS if len(found) > 1 else 0):
        found.sort(key=lambda trial: trial.tariffs[0])
        low, high = min(pairwise(found), key=lambda pair: _bound(objective, *pair))
        if _bound(objective, low, high) >= _to_beat(leader, objective, found):
            break
        if not (trial := leader.attempt((low.tariffs + high.tariffs) / 2, "constant")):
            break
        found.append(trial)
    return found


def _to_beat(leader: Leader, objective: Objective, found: list[Trial]) -> float:
    shortfall, value = objective.rank(objective.best(found))
    return np.inf if shortfall else value - leader.resolution


def _may_pay_to_raise(leader: Leader, objective: Objective, found: list[Trial]) -> bool:
    top = found[-1]
    least = objective.system * (top.players_cost + min(top.loss_cost, leader.baseline_loss_costs.sum()))
    return top.trades and least < _to_beat(leader, objective, found)


def _bound(objective: Objective, low: Trial, high: Trial) -> float:
    """The least value of a constant between two that recovers the losses."""
    extra = min(low.extra_loss_cost, high.extra_loss_cost)
    if 2 * high.tariffs @ low.traded_kwh < extra:
        return np.inf
    revenue = max(extra, 2 * low.tariffs @ high.traded_kwh)
    dropped_kwh = max(low.traded_kwh.sum() - high.traded_kwh.sum(), 0.0)
    system = min(
        low.system_cost, low.players_cost + 2 * low.tariffs[0] * dropped_kwh / UNEVENNESS + high.loss_cost
    )
    return float(objective.system * system + objective.revenue * revenue)


def allocate_losses(leader: Leader, trial: Trial) -> list[Trial]:
    """Try tariffs that charge each player the marginal losses of what trading changed in its draw.

    A pair pays for both of its ends. Since losses are convex, those charges cover the extra losses.
    """
    found: list[Trial] = []
    rates = _marginal_rates(leader, trial)
    for _ in range(ALLOCATIONS):
        tariffs = rates[leader.pairs].mean(axis=0).clip(min=0)
        if np.allclose(tariffs, trial.tariffs, rtol=0.05, atol=leader.session.stop.price):
            break
        if not (reached := leader.attempt(tariffs, "marginal losses")):
            break
        found.append(trial := reached)
        rates = (rates + _marginal_rates(leader, trial)) / 2
    return found


def _marginal_rates(leader: Leader, trial: Trial) -> Array:
    """Per kWh that each player trades, leaving out what it only passes on."""
    change, losses = trial.draws - leader.baseline_draws, trial.losses
    charges = leader.per_lost_kw @ (losses.per_kw * change.real + losses.per_kvar * change.imag)
    game = leader.game
    net_kw = (
        summing(game.ends.owner, len(game.players.agents), leader.is_charged) @ trial.outcome.standing.trades
    )
    traded = np.abs(net_kw).sum(axis=1) * game.time.step_hours
    trades = traded > leader.session.stop.mismatch_kw * game.time.steps * game.time.step_hours
    return np.divide(charges[leader.site.is_player], traded, out=np.zeros(len(traded)), where=trades)
