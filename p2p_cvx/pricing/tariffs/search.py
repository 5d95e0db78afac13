"""Tariffs that pay for the losses that trading adds.

After Behrunani, Heer, Smith and Lygeros, "Loss aware pricing strategies for peer to peer energy trading".
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from p2p_cvx.clearing.cleared import CannotClear
from p2p_cvx.clearing.on_off import check_is_convex
from p2p_cvx.clearing.session import Session
from p2p_cvx.formulation.features.grid import MainGrid
from p2p_cvx.game.warm import State
from p2p_cvx.model.arguments import check_choice, check_count, check_number
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array
from p2p_cvx.pricing.tariffs.descent import descend
from p2p_cvx.pricing.tariffs.leader import Leader, Unfinished
from p2p_cvx.pricing.tariffs.objectives import PAPER, SYSTEM
from p2p_cvx.pricing.tariffs.recovery import with_recovery
from p2p_cvx.pricing.tariffs.starts import survey
from p2p_cvx.pricing.tariffs.trial import Trial
from p2p_cvx.results.result import Result, extend


@dataclass(frozen=True, kw_only=True)
class LossAwareTariffs:
    """One tariff per pair, whose revenue covers the cost of the AC losses that trading adds.

    Attributes:
        objective: "system" minimises the players' cost plus the losses' cost. "paper" lowers the revenue, by
            local descent from `start`.
        start: The first tariff to try, per kWh and end. None: each link's own.
        fallback: A constant tariff to use if the descent does not settle within `max_steps`, or if no tariffs
            are found that recover the losses and leave some trade. None: keep the best that was found.
        loss_price: What a lost kWh costs. None: the grid's price at each step, before any player buys.
        max_steps: Of the descent.
    """

    objective: Literal["system", "paper"] = "system"
    start: float | None = None
    fallback: float | None = None
    loss_price: float | None = None
    max_steps: int = 30

    def __post_init__(self) -> None:
        check_choice("LossAwareTariffs: objective", self.objective, ("system", "paper"))
        for name in ("start", "fallback", "loss_price"):
            if (value := getattr(self, name)) is not None:
                check_number(
                    f"LossAwareTariffs: {name}", value, "0 or more per kWh, or None", lambda v: v >= 0
                )
        check_count("LossAwareTariffs: max_steps", self.max_steps)


def clear_loss_aware(session: Session, options: LossAwareTariffs, start: State | None = None) -> Result:
    """The market's result under the tariffs that the operator finds."""
    check_is_convex(session.game, "the search for loss-aware tariffs")
    try:
        leader = Leader(session, _loss_price(session, options), start)
        chosen, settled = _search(leader, options)
        if options.fallback is not None and (not settled or leader.cannot_recover(chosen)):
            chosen = leader.clear(options.fallback, "fallback")
    except CannotClear as conflict:
        return session.failure(str(conflict))
    except Unfinished as early:
        result = session.report(early.outcome, early.formulation)
        return extend(result, message=f"no tariffs were found, since {early}: {result.message}")
    return with_recovery(session.report(chosen.outcome, chosen.formulation), leader, chosen, settled=settled)


def _loss_price(session: Session, options: LossAwareTariffs) -> Array:
    if session.market.network is None:
        raise MarketError(
            "loss-aware tariffs need a network, since a copper plate has no losses; give the market one "
            "([network] in market.toml) and each agent a bus, or keep the tariffs fixed"
        )
    if session.market.network.losses:
        raise MarketError(
            "the network buys its losses in the clearing, so loss-aware tariffs would charge for them twice; "
            "set its losses to false, or keep the tariffs fixed"
        )
    if options.loss_price is not None:
        return np.full(session.market.time.steps, float(options.loss_price))
    if session.market.grid is None:
        raise MarketError(
            "loss-aware tariffs value the losses at the grid's price, and the market has no grid; add one, "
            "or give LossAwareTariffs(loss_price=...)"
        )
    return session.formulation.feature(MainGrid).base_price


def _search(leader: Leader, options: LossAwareTariffs) -> tuple[Trial, bool]:
    """The best trial, and whether the descent settled."""
    first = leader.clear(leader.own_tariffs if options.start is None else options.start, "start")
    if not len(leader.links):
        return first, True
    search = _least_system_cost if options.objective == "system" else _least_revenue
    return search(leader, first, options.max_steps)


def _least_system_cost(leader: Leader, first: Trial, max_steps: int) -> tuple[Trial, bool]:
    if (origin := survey(leader)) is None:
        return first, True
    settled = descend(leader, SYSTEM, origin, max_steps)
    # The weight on the revenue only decides between trials whose system costs are about the same.
    recovering = [trial for trial in leader.trials if trial.shortfall <= 0]
    limit = min((trial.system_cost for trial in recovering), default=0.0) + 2 * leader.resolution
    cheapest = [trial for trial in recovering if trial.system_cost <= limit]
    return SYSTEM.best(cheapest or leader.trials), settled


def _least_revenue(leader: Leader, first: Trial, max_steps: int) -> tuple[Trial, bool]:
    """It is least where all trade has stopped. So look far only if nothing nearby recovers the losses."""

    def recovering() -> list[Trial]:
        return [trial for trial in leader.trials if trial.trades and trial.shortfall <= 0]

    settled = descend(leader, PAPER, first, max_steps)
    if not recovering() and (origin := survey(leader)):
        settled = descend(leader, PAPER, origin, max_steps)
    return PAPER.best(recovering() or leader.trials), settled
