"""What a result says of its loss-aware tariffs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.pricing.tariffs.leader import Leader
from p2p_cvx.pricing.tariffs.trial import Trial
from p2p_cvx.results.result import Result, extend


def with_recovery(result: Result, leader: Leader, chosen: Trial, *, settled: bool) -> Result:
    """The result of the chosen trial, with the operator's accounts and the course of its search."""
    details = {
        "tariff_revenue": chosen.revenue,
        "extra_loss_cost": chosen.extra_loss_cost,
        "loss_cost": chosen.loss_cost,
        "system_cost": result.total_cost - chosen.revenue + chosen.loss_cost,
        "recovery": _recovery(leader, chosen),
        "tariff_search": "fallback" if chosen.stage == "fallback" else "settled" if settled else "step limit",
    }
    tables = {
        "tariffs": _tariffs(result, leader, chosen),
        "loss_recovery": _over_time(leader, chosen),
        "tariff_search": _search(leader, chosen),
    }
    warnings = tuple(_warnings(leader, chosen, settled, result.currency))
    return extend(result, details=details, tables=tables, warnings=warnings, market=_market(leader, chosen))


def _market(leader: Leader, chosen: Trial) -> Market:
    """The market of which the result is the equilibrium."""
    links = list(links_of(leader.session.market))
    for place, tariff in zip(leader.links, chosen.tariffs, strict=True):
        links[place] = replace(links[place], tariff=float(tariff))
    return leader.session.market.replace(links=links)


def _recovery(leader: Leader, chosen: Trial) -> str:
    if chosen.shortfall > 0:
        return "not recovered"
    if not chosen.trades:
        return "trade stopped" if leader.cannot_recover(chosen) else "no trades"
    return "losses lowered" if chosen.extra_loss_cost < 0 else "recovered"


def _warnings(leader: Leader, chosen: Trial, settled: bool, currency: str) -> Iterator[str]:
    if chosen.stage == "fallback":
        why = "no tariffs were found that recover the losses and leave some trade"
        yield f"{why if settled else 'the descent did not settle'}, so every pair pays the fallback tariff"
    elif not settled:
        yield "the descent on the tariffs did not settle, so better ones may exist; raise max_steps"
    said = {
        "not recovered": f"the tariffs do not recover the extra losses: {chosen.shortfall:,.2f} {currency} "
        "are left to the operator",
        "trade stopped": "no tariffs were found that recover the extra losses and leave some trade, so these "
        "stop all trade; to let it go on at the operator's cost, use fixed tariffs or a fallback",
        "no trades": "nobody trades electricity, so there are no extra losses to recover",
        "losses lowered": f"trading lowers the losses' cost by {-chosen.extra_loss_cost:,.2f} {currency}, so "
        "there is nothing to recover",
    }
    if (recovery := _recovery(leader, chosen)) in said:
        yield said[recovery]
    if leader.baseline_caveat:
        yield leader.baseline_caveat
    if leader.skipped:
        yield (
            f"{leader.skipped} trial tariffs were passed over, since their clearing ran out of rounds or "
            "their AC flow had no solution"
        )


def _tariffs(result: Result, leader: Leader, chosen: Trial) -> pd.DataFrame:
    pairs = result.links.loc[leader.links, ["a", "b"]].reset_index(drop=True)
    kwh = chosen.traded_kwh
    return pairs.assign(tariff=chosen.tariffs, traded_kwh=kwh, revenue=2 * chosen.tariffs * kwh)


def _over_time(leader: Leader, chosen: Trial) -> pd.DataFrame:
    columns = {"tariff_revenue": chosen.revenues, "extra_loss_cost": chosen.extra_loss_costs}
    return pd.DataFrame({"time": leader.game.time.index} | columns)


def _search(leader: Leader, chosen: Trial) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "trial": number,
            "stage": trial.stage,
            "round": trial.rounds,
            "mean_tariff": trial.mean_tariff,
            "max_tariff": np.max(trial.tariffs, initial=0.0),
            "traded_kwh": trial.traded_kwh.sum(),
            "tariff_revenue": trial.revenue,
            "extra_loss_cost": trial.extra_loss_cost,
            "system_cost": trial.system_cost,
            "chosen": trial is chosen,
        }
        for number, trial in enumerate(leader.trials, 1)
    )
