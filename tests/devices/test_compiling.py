"""Every built-in device compiles once for its whole class."""

from dataclasses import replace

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.compiler.templates import compile_devices
from p2p_cvx.devices import BUILT_IN
from tests.devices.test_state_space import STORE

SUN = [0.1, 0.9, 0.4]
STORAGE = {"capacity_kwh": 10.0, "charge_kw": 3.0, "discharge_kw": 3.0}
CASES = [
    (p2p.Load(SUN, power_factor=0.9), "scale", 2.0),
    (p2p.Solar(5, SUN, inverter_kva=5), "inverter_kva", 4.0),
    (p2p.Wind(5, SUN, curtailable=False), "peak_kw", 4.0),
    (p2p.Generator(max_kw=5, cost=0.1, ramp_kw_per_hour=1, initial_kw=2), "initial_kw", 0.0),
    (p2p.FlexibleLoad(max_kw=5, value=0.3), "quadratic_cost", 0.1),
    (p2p.Battery(**STORAGE, inverter_kva=3), "retention", 0.9),
    (p2p.ElectricVehicle(2, 7, SUN), "needs_kwh", 3.0),
    (p2p.ElectricVehicle(2, 7, departures=[0, 1, 0]), "initial_kwh", 1.0),
    (p2p.HeatDemand(SUN), "scale", 2.0),
    (p2p.GasBoiler(max_kw=5), "efficiency", 0.8),
    (p2p.HeatPump(max_kw=5, outdoor_celsius=[-5, 0, 45]), "supply_celsius", 35.0),
    (p2p.SolarThermal(5, SUN), "peak_kw", 4.0),
    (p2p.HotWaterTank(**STORAGE), "capacity_kwh", 4.0),
    (p2p.CombinedHeatAndPower(max_kw=5, corners=[[0, 0], [5, 0], [5, 7]]), "electric_efficiency", 0.3),
    (replace(STORE, initial=np.array([5.0])), "initial", np.array([2.0])),
    (p2p.Appliance([2, 1], [1, 1, 0]), "window", [0, 1, 1]),
    (p2p.Generator(max_kw=5, cost=0.1, min_on_kw=1, start_cost=2), "start_cost", 1.0),
    (p2p.Battery(**STORAGE, one_way=True), "charge_kw", 2.0),
]


def test_the_cases_cover_every_built_in_device():
    assert {type(device) for device, _, _ in CASES} == set(BUILT_IN)


@pytest.mark.parametrize(("device", "field", "value"), CASES)
def test_two_unlike_devices_share_one_template(device, field, value):
    pair = [device, replace(device, **{field: value})]
    assert len(compile_devices(pair, ["a", "b"], p2p.Horizon(3))) == 1
