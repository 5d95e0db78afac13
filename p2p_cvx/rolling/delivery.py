"""What the devices really do in a window that was cleared on a forecast.

Trades stand, and so does the schedule of each device whose forecast was right. The others adapt at their
owner's cleared price, together with the devices that share their heat.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from p2p_cvx.api import clear
from p2p_cvx.compiler.templates import compile_devices
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import ELECTRICITY, REACTIVE, Device, Model
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.time import Horizon, Series
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.carrying import schedule_of, with_units
from p2p_cvx.rolling.fingerprint import same_fields
from p2p_cvx.rolling.quantities import totals

RELUCTANCE = 0.01
"""Of the mean price: the least gain per kWh for which an agent leaves its schedule."""


@dataclass(frozen=True)
class _Position(Device):
    """The kW that an agent had secured, and what it counts for each kWh more or less."""

    kw: Series
    more_price: Series
    less_price: Series

    def model(self, time: Horizon) -> Model:
        more, less = (cp.Variable(time.steps, nonneg=True) for _ in range(2))
        return Model(
            cost=self.more_price @ more - self.less_price @ less, draws={ELECTRICITY: less - more - self.kw}
        )


@dataclass(frozen=True)
class _Received(Device):
    """What an agent's trades in another carrier bring it."""

    kw: Series
    carrier: str

    def model(self, time: Horizon) -> Model:
        return Model(draws={self.carrier: -self.kw})


def delivered(plan: Result, expected: Market, actual: Market) -> Result:
    """The plan with the schedules that are carried out, or marked infeasible if some devices cannot adapt."""
    adapting = list(_adapting(expected, actual))
    if not adapting:
        return plan
    units = pd.DataFrame(
        [(agent.name, schedule_of(device), unit) for agent, own in adapting for device, unit in own],
        columns=["agent", "table", "unit"],
    )
    units["stand_in"] = units.groupby(["agent", "table"]).cumcount()
    planned = {
        name: plan.tables[name].merge(rows[["agent", "unit"]]) for name, rows in units.groupby("table")
    }
    agents = [
        Agent(agent.name, [*(device for device, _ in own), *secured])
        for (agent, own), secured in zip(
            adapting, _secured(plan, planned, units.agent.unique(), actual), strict=True
        )
    ]
    outcome = clear(Market(agents, actual.time, links="none", supplies=actual.supplies), "central")
    if not outcome.converged:
        message = f"the plan cannot be carried out with the actual profiles: {outcome.message}"
        return extend(plan, status=outcome.status, message=message)
    tables = {
        name: _patched(plan.tables[name], outcome.tables[name], rows) for name, rows in units.groupby("table")
    }
    return extend(plan, tables=tables)


def _adapting(expected: Market, actual: Market) -> Iterator[tuple[Agent, list[tuple[Any, int]]]]:
    """The agents whose forecast was wrong, each with the devices that adapt and their units."""
    balanced = iter(_balanced_carriers(actual))
    for agent, twin in zip(actual.agents, expected.agents, strict=True):
        wrong = [not same_fields(a, b) for a, b in zip(agent.devices, twin.devices, strict=True)]
        tied = [next(balanced) for _ in agent.devices]
        if any(is_wrong and is_tied for is_wrong, is_tied in zip(wrong, tied, strict=True)):
            wrong = [is_wrong or is_tied for is_wrong, is_tied in zip(wrong, tied, strict=True)]
        if any(wrong):
            yield agent, list(compress(with_units(agent), wrong))


def _balanced_carriers(market: Market) -> list[bool]:
    """For each device, whether it draws a carrier that no grid supplies, such as heat."""
    owners = [agent.name for agent in market.agents for _ in agent.devices]
    devices = [device for agent in market.agents for device in agent.devices]
    tied = np.zeros(len(devices), bool)
    for batch in compile_devices(devices, owners, market.time):
        tied[batch.members] = bool(set(batch.draws) - {ELECTRICITY, REACTIVE, *market.supplies})
    return tied.tolist()


def _secured(
    plan: Result, planned: Mapping[str, pd.DataFrame], agents: Sequence[str], market: Market
) -> Iterator[list[Device]]:
    """For each agent, devices that stand for all that it had arranged for those which adapt."""
    time = market.time
    margin = RELUCTANCE * (max(plan.prices.price.abs().mean(), plan.grid.price.abs().mean()) or 1.0)
    # A passive agent has no price of its own, and uses whatever it generates.
    prices = (
        plan.prices.pivot(index="time", columns="agent", values="price")
        .reindex(columns=agents)
        .fillna(2 * margin)
    )
    power = totals(planned, f"{ELECTRICITY}_kw", time, agents)
    linked = {(end, link.carrier) for link in links_of(market) for end in (link.a, link.b)}
    others = sorted({carrier for _, carrier in linked} - {ELECTRICITY, *market.supplies})
    received = {carrier: totals(planned, f"{carrier}_kw", time, agents) for carrier in others}
    for name in agents:
        price = prices[name].to_numpy()
        yield [
            _Position(power[name].to_numpy(), price + margin, price - margin),
            *(
                _Received(kw[name].to_numpy(), carrier)
                for carrier, kw in received.items()
                if (name, carrier) in linked
            ),
        ]


def _patched(planned: pd.DataFrame, adapted: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    keys = ["time", "agent", "unit"]
    renumbered = adapted.rename(columns={"unit": "stand_in"}).merge(units[["agent", "stand_in", "unit"]])
    table = planned.set_index(keys)
    table.update(renumbered.set_index(keys))
    return table.reset_index()
