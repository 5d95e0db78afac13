"""Where to descend from. The market's response has plateaus and jumps, across which no slope can see."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.pricing.tariffs.leader import Leader
from p2p_cvx.pricing.tariffs.objectives import SYSTEM
from p2p_cvx.pricing.tariffs.trial import Trial
from p2p_cvx.solvers.program import summing

FIRST_RUNG = 1 / 32
"""Of the typical price: the least constant above 0 to begin with."""
RUNGS = 12  # doublings, to 64 typical prices, which no trade would pay
HALVINGS = 8  # each trial is a whole clearing, and the descent does the fine work
UNEVENNESS = 3
"""Between two constants, no kWh is taken to cause more than this many times the mean of the losses."""
SPLITS = 2  # only the most promising are worth a clearing
ALLOCATIONS = 3  # the rates are averaged, so further ones change little
JUMP = 0.1  # of the trade: a smaller fall between two constants is a slope, which the descent can follow
NEARLY_ALL = 0.99  # a split that keeps more is the lower constant again
SAME = 0.05  # tariffs within this share of the last are not worth a clearing


def survey(leader: Leader) -> Trial | None:
    """The best trial that trades, after three searches for a low system cost. None if nobody ever trades."""
    split_jumps(leader, search_constants(leader))
    if not (trading := [trial for trial in leader.trials if trial.trades]):
        return None
    allocate_losses(leader, min(trading, key=SYSTEM.value))
    return SYSTEM.best(trial for trial in leader.trials if trial.trades)


def search_constants(leader: Leader) -> list[Trial]:
    """Look for the best tariff that is the same for all pairs, by branch and bound. Returns them in order."""
    found = [trial] if (trial := leader.attempt(0.0, "constant")) else []
    for rung in range(RUNGS):
        if found and not _may_pay_to_raise(leader, found):
            break
        if trial := leader.attempt(FIRST_RUNG * leader.game.scale.price * 2**rung, "constant"):
            found.append(trial)
    for _ in range(HALVINGS if len(found) > 1 else 0):
        low, high = min(pairwise(found), key=lambda pair: _bound(*pair))
        if _bound(low, high) >= _to_beat(leader, found):
            break
        if not (trial := leader.attempt((low.tariffs + high.tariffs) / 2, "constant")):
            break
        found.insert(found.index(high), trial)
    return found


def _to_beat(leader: Leader, found: list[Trial]) -> float:
    shortfall, value = SYSTEM.rank(SYSTEM.best(found))
    return np.inf if shortfall else value - leader.resolution


def _may_pay_to_raise(leader: Leader, found: list[Trial]) -> bool:
    """A higher tariff costs the players more, and at best undoes every change of draw that adds losses."""
    top = found[-1]
    most = _marginal_losses(leader, top, top.draws - leader.baseline_draws).clip(min=0).sum()
    if not top.trades or top.revenue >= max(2 * most, top.extra_loss_cost):
        return False
    return bool(top.system_cost - most < _to_beat(leader, found))


def _bound(low: Trial, high: Trial) -> float:
    """The least value of a constant between two that recovers the losses.

    Each kWh that a higher tariff stops was worth at least the lower tariff to the players.
    """
    extra = min(low.extra_loss_cost, high.extra_loss_cost)
    if 2 * high.tariffs @ low.traded_kwh < extra:
        return np.inf
    given_up = max(float(2 * low.tariffs @ (low.traded_kwh - high.traded_kwh)), 0.0)
    system_cost = min(low.system_cost, low.players_cost + given_up / UNEVENNESS + high.loss_cost)
    return system_cost + SYSTEM.revenue * max(extra, float(2 * low.tariffs @ high.traded_kwh))


def split_jumps(leader: Leader, constants: list[Trial]) -> None:
    """Under linear costs, a constant stops a plant's sales all at once. Try to stop only some of them."""
    splits: list[tuple[float, Array]] = []
    for place, (low, high) in enumerate(pairwise(constants), 1):
        # Just below a jump, trading gains too little for a clearing to tell. So keep the lowest that will do.
        alike = (
            each for each in constants[:place] if NEARLY_ALL * each.traded_kwh.sum() <= low.traded_kwh.sum()
        )
        splits += next(filter(None, ([*_splits(leader, each, high)] for each in alike)), [])
    for expected, tariffs in sorted(splits, key=lambda split: split[0])[:SPLITS]:
        if expected < _to_beat(leader, leader.trials):
            leader.attempt(tariffs, "split")


def _splits(leader: Leader, low: Trial, high: Trial) -> Iterator[tuple[float, Array]]:
    """Ways to keep the lower tariff on the busiest links alone, each with its expected value."""
    dropped = low.traded_kwh - high.traded_kwh
    if dropped.sum() <= JUMP * low.traded_kwh.sum() or not (low.trades and low.tariffs.any()):
        return
    order = np.argsort(-dropped, kind="stable")
    kept = np.cumsum(dropped[order].clip(min=0)) / dropped.clip(min=0).sum()
    # From the higher constant to the lower, the players' cost is taken as linear and the losses as quadratic.
    slope = _marginal_losses(leader, high, low.draws - high.draws).sum()
    losses = kept * slope + kept**2 * (low.loss_cost - high.loss_cost - slope)
    revenue = high.revenue + kept * (low.revenue - high.revenue)
    system_cost = high.system_cost + kept * (low.players_cost - high.players_cost) + losses
    values = system_cost + SYSTEM.revenue * revenue
    useful = np.flatnonzero((kept < NEARLY_ALL) & (revenue >= high.extra_loss_cost + losses))
    for last in useful[np.argsort(values[useful])][:SPLITS]:
        tariffs = high.tariffs.copy()
        tariffs[order[: last + 1]] = low.tariffs[0]
        yield values[last], tariffs


def allocate_losses(leader: Leader, trial: Trial) -> None:
    """Try tariffs that charge each player the marginal losses of what trading changed in its draw.

    A pair pays for both of its ends. Since losses are convex, such charges cover the extra losses.
    """
    rates = _marginal_rates(leader, trial)
    for _ in range(ALLOCATIONS):
        tariffs = rates[leader.pairs].mean(axis=0).clip(min=0)
        if np.allclose(tariffs, trial.tariffs, rtol=SAME, atol=leader.stop.price):
            break
        if not (reached := leader.attempt(tariffs, "marginal losses")):
            break
        trial, rates = reached, (rates + _marginal_rates(leader, reached)) / 2


def _marginal_rates(leader: Leader, trial: Trial) -> Array:
    """Per kWh that each player trades, leaving out what it only passes on."""
    game, hours = leader.game, leader.game.time.step_hours
    change = trial.draws - leader.baseline_draws
    charges = _marginal_losses(leader, trial, change).sum(axis=0)[leader.site.is_player]
    net_kw = (
        summing(game.trades.owner[leader.charged], len(charges))
        @ trial.outcome.solution.trades[leader.charged]
    )
    trades = np.abs(net_kw).mean(axis=1) > leader.stop.mismatch_kw
    return np.divide(charges, np.abs(net_kw).sum(axis=1) * hours, out=np.zeros(len(charges)), where=trades)


def _marginal_losses(leader: Leader, trial: Trial, change: Complex) -> Array:
    """What a change of draws costs at a trial's marginal losses, by step and agent."""
    lost_kw = trial.losses.per_kw * change.real + trial.losses.per_kvar * change.imag
    return leader.per_lost_kw[:, None] * lost_kw
