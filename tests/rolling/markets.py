"""Small markets over several windows."""

from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p

SUN = np.array([0, 0.9, 0.6, 0, 0, 0.2, 0.3, 0, 0, 1.0, 0.8, 0])
FUEL = np.repeat([0.0, 0.6, 0.0], 4)
PRICE = np.tile([0.15, 0.25, 0.3, 0.4], 3)


@dataclass(frozen=True)
class Reservoir(p2p.Device):
    """A user's own store, written with a level for each step's start."""

    level: float
    inflow_kw: float

    carry_over: ClassVar = {"level": "water"}

    def model(self, time):
        output = cp.Variable(time.steps, nonneg=True, name="output_kw")
        water = cp.Variable(time.steps + 1, nonneg=True, name="water")
        return p2p.Model(
            cost=0.05 * cp.sum_squares(output),
            constraints=[
                water[0] == self.level,
                cp.diff(water) == time.step_hours * (self.inflow_kw - output),
            ],
            draws={"electricity": -output},
        )


def village(*, load=3.0, sun=SUN, start="2025-06-01", **changes):
    """Three days in steps of 6 hours."""
    battery = p2p.Battery(capacity_kwh=30, charge_kw=3, discharge_kw=3, retention=0.999, quadratic_cost=0.002)
    agents = [
        p2p.Agent("sunny", [p2p.Load(1.0), p2p.Solar(10, sun), battery]),
        p2p.Agent("mill", [Reservoir(200.0, 0.2), p2p.Generator(max_kw=2, cost=FUEL, ramp_kw_per_hour=0.05)]),
        p2p.Agent("home", [p2p.Load(load)]),
        p2p.Agent("school", [p2p.Load(2.0)], role="passive"),
    ]
    market = p2p.Market(
        agents,
        p2p.Horizon(12, 6, start),
        grid=p2p.Grid(price=PRICE, price_slope=0.002, feed_in=0.05),
        links=p2p.all_links(agents, tariff=0.01, limit_kw=np.full(12, 4.0)),
    )
    return market.replace(**changes)


def assert_balanced(result, tolerance=0.03):
    """Each agent's devices draw what the grid and its partners give, and all money is accounted for."""
    rows = result.exchange.set_index(["time", "agent"])
    draws = sum(
        table.groupby(["time", "agent"]).electricity_kw.sum().reindex(rows.index, fill_value=0)
        for name, table in result.tables.items()
        if name.startswith("schedules/") and "electricity_kw" in table
    )
    bought, sold = (
        result.trades.groupby(["time", end])
        .kw.sum()
        .rename_axis(rows.index.names)
        .reindex(rows.index, fill_value=0)
        for end in ("buyer", "seller")
    )
    assert rows.index.get_level_values("time").unique().equals(result.time.index)
    np.testing.assert_allclose(draws, rows.net_kw, atol=1e-4)
    np.testing.assert_allclose(draws, rows.bought_kw - rows.sold_kw + bought - sold, atol=tolerance)
    np.testing.assert_allclose(result.bills.trades.sum(), 0, atol=1e-8)
    np.testing.assert_allclose([result.bills.total.sum(), result.settlements.total.sum()], result.total_cost)
    np.testing.assert_allclose(result.windows.total_cost.sum(), result.total_cost)
    spent = sum(table.cost.sum() for name, table in result.tables.items() if name.startswith("schedules/"))
    np.testing.assert_allclose(result.bills.devices.sum(), spent, atol=1e-8)
