"""Windows cleared on a forecast that is wrong."""

import dataclasses

import numpy as np
import pytest

import p2p_cvx as p2p
from tests.rolling.markets import PRICE, SUN, assert_balanced, village


def imbalance(result, agent):
    return result.imbalance.kw[result.imbalance.agent == agent].to_numpy()


@pytest.fixture(scope="module")
def plan():
    return p2p.simulate(village())


def test_a_right_forecast_changes_nothing(plan):
    result = p2p.simulate(village(), forecast=village(), imbalance_premium=0.1)
    assert result.total_cost == pytest.approx(plan.total_cost)
    assert not result.imbalance.kw.any()


@pytest.mark.parametrize("error", [0.5, -0.5])
def test_the_grid_takes_up_a_loads_error_and_bills_it(plan, error):
    result = p2p.simulate(village(load=3 + error), forecast=village(), imbalance_premium=0.02)
    price = plan.grid.price + 0.02 if error > 0 else np.full(12, 0.05 - 0.02)
    assert imbalance(result, "home") == pytest.approx(np.full(12, error))
    assert result.bills.imbalance.tolist() == pytest.approx([0, 0, 6 * error * price.sum()])
    assert result.grid.import_kw.to_numpy() == pytest.approx(plan.grid.import_kw.to_numpy() + error)
    assert result.trades.equals(plan.trades)
    assert_balanced(result)


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_panels_follow_the_real_sun_while_the_battery_keeps_its_schedule(share):
    result = p2p.simulate(village(sun=share * SUN), forecast=village(sun=0.8 * SUN), look_ahead_hours=6)
    assert imbalance(result, "sunny") == pytest.approx(10 * (0.8 - share) * SUN, abs=1e-3)
    assert_balanced(result)


def test_panels_that_were_to_be_curtailed_stay_so():
    def market(sun):
        return p2p.Market(
            [p2p.Agent("owner", [p2p.Load(2), p2p.Solar(10, sun)])], p2p.Horizon(2), grid=p2p.Grid(price=0.3)
        )

    result = p2p.simulate(market([0.9, 0.1]), forecast=market([0.5, 0.5]))
    assert imbalance(result, "owner") == pytest.approx([0, 1], abs=1e-2)


def hub(heat_kw):
    devices = [
        p2p.HeatDemand(heat_kw),
        p2p.HeatPump(max_kw=10, cop=5),
        p2p.GasBoiler(max_kw=4, efficiency=0.5),
    ]
    return p2p.Market(
        [p2p.Agent("hub", devices)], p2p.Horizon(12, 6), grid=p2p.Grid(price=PRICE), supplies={"gas": 0.1}
    )


def test_a_hub_meets_its_real_heat_demand_with_its_own_devices():
    result = p2p.simulate(hub(12), forecast=hub(5))
    assert imbalance(result, "hub") == pytest.approx(np.full(12, 1.0), abs=1e-3)
    assert result.bills.supplies[0] == pytest.approx(72 * 0.1 * 2 / 0.5, abs=1e-2)
    assert_balanced(result)


def test_heat_that_was_traded_is_still_delivered():
    def market(heat_kw):
        boiler = p2p.GasBoiler(max_kw=50, efficiency=1.0)
        agents = [
            p2p.Agent("plant", [boiler, p2p.HeatDemand(heat_kw)]),
            p2p.Agent("home", [p2p.HeatDemand(9)]),
        ]
        links = [p2p.Link("plant", "home", carrier="heat", loss=0.1)]
        return p2p.Market(
            agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3), links=links, supplies={"gas": 0.1}
        )

    assert p2p.simulate(market(7), forecast=market(5)).total_cost == pytest.approx(1.7, abs=1e-2)


def test_a_heat_demand_that_cannot_be_met_fails_the_window():
    result = p2p.simulate(hub([5] * 4 + [20] * 8), forecast=hub(5))
    assert result.status == "infeasible"
    assert "window 2 of 3" in result.message
    assert "actual profiles" in result.message


@pytest.mark.parametrize(
    ("market", "forecast", "message"),
    [
        (village(), village(start="2025-06-02"), "the same steps"),
        (village(), hub(5).replace(time=village().time), "at agent 'sunny'"),
        (village(), "tomorrow", "give the same Market"),
        (hub(5).replace(grid=None), hub(5), "an island has no grid"),
    ],
)
def test_a_forecast_that_does_not_fit_is_refused(market, forecast, message):
    with pytest.raises(p2p.MarketError, match=message):
        p2p.simulate(market, forecast=forecast)


def test_a_forecast_may_list_agents_and_devices_in_another_order():
    """A folder groups devices by class, so a market that was read differs in this from one built in code."""
    forecast = village(sun=0.8 * SUN)
    turned = [dataclasses.replace(agent, devices=agent.devices[::-1]) for agent in forecast.agents[::-1]]
    plain, other = (
        p2p.simulate(village(), forecast=each, method="central")
        for each in (forecast, forecast.replace(agents=turned))
    )
    assert plain.bills.imbalance.abs().sum() > 0
    assert other.bills.equals(plain.bills)
