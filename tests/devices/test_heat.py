"""Hub devices against schedules worked by hand."""

import numpy as np
import pytest

import p2p_cvx as p2p
from tests.devices.alone import cleared, refusal, schedule


def test_a_boiler_buys_the_gas_that_the_sun_does_not_replace():
    devices = (
        p2p.HeatDemand([5, 10], scale=2),
        p2p.SolarThermal(30, [1, 0.4]),
        p2p.GasBoiler(max_kw=50, efficiency=0.8),
    )
    assert cleared(*devices, price=[0.3, 0.3]).total_cost == pytest.approx(0.1 * (20 - 12) / 0.8, abs=1e-5)


def test_a_heat_pump_needs_more_in_the_cold_and_no_less_beyond_its_least_lift():
    pump = p2p.HeatPump(max_kw=20, outdoor_celsius=[-10, 10, 40], supply_celsius=35, carnot_share=0.5)
    rows = schedule(pump, p2p.HeatDemand(10), price=[0.3] * 3)
    assert rows.electricity_kw.tolist() == pytest.approx(
        10 * np.array([45, 25, 15]) / (0.5 * 308.15), abs=1e-4
    )


def test_a_tank_moves_heat_to_the_dear_step():
    tank = p2p.HotWaterTank(capacity_kwh=50, initial_kwh=0, charge_kw=50, discharge_kw=50)
    rows = schedule(p2p.HeatPump(max_kw=50, cop=4), tank, p2p.HeatDemand([0, 8]), price=[0.1, 0.4])
    assert rows.electricity_kw.tolist() == pytest.approx([8 / (0.98**2 * 0.995) / 4, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("price", "fields", "power"),
    [
        (0.10, {}, 0),  # Its power costs 0.25, less 0.125 for the heat that a boiler need not make.
        (0.20, {}, 24),
        (0.30, {}, 100),
        (0.30, {"min_heat_share": 1.0}, 24),
        (0.30, {"min_heat_share": 0.5}, 48),
        (0.40, {"corners": [[0, 0], [100, 0], [40, 50]]}, 100),
        (0.26, {"corners": [[0, 0], [100, 0], [40, 50]]}, 64),
    ],
)
def test_combined_heat_and_power_runs_as_its_region_and_the_price_allow(price, fields, power):
    unit = p2p.CombinedHeatAndPower(max_kw=100, electric_efficiency=0.4, heat_efficiency=0.5, **fields)
    rows = schedule(unit, p2p.GasBoiler(max_kw=50, efficiency=1.0), p2p.HeatDemand(30), price=[price])
    assert rows.output_kw[0] == pytest.approx(power, abs=1e-3)
    assert rows.gas_kw[0] == pytest.approx(power / 0.4, abs=1e-2)


def test_a_heat_link_delivers_all_but_its_loss():
    market = p2p.Market(
        [
            p2p.Agent("plant", [p2p.GasBoiler(max_kw=50, efficiency=1.0)]),
            p2p.Agent("home", [p2p.HeatDemand(9)]),
        ],
        p2p.Horizon(1),
        links=[p2p.Link("plant", "home", carrier="heat", loss=0.1)],
        supplies={"gas": 0.1},
    )
    assert p2p.clear(market).total_cost == pytest.approx(1.0, rel=1e-3)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (p2p.HeatPump(max_kw=1), "either outdoor_celsius or cop"),
        (p2p.HeatPump(max_kw=1, cop=3, outdoor_celsius=0), "either outdoor_celsius or cop"),
        (p2p.CombinedHeatAndPower(max_kw=1, electric_efficiency=0.6), "add up to 1.1"),
        (p2p.CombinedHeatAndPower(max_kw=1, corners=[[0, 0], [1]]), "a row (electricity, heat) per corner"),
    ],
)
def test_fields_that_contradict_each_other_are_refused(device, message):
    assert message in refusal(device)
