"""Electric devices against schedules worked by hand."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from tests.devices.alone import refusal, schedule


@pytest.mark.parametrize("step_hours", [0.25, 1, 3])
def test_a_battery_loses_by_both_efficiencies_and_by_retention(step_hours):
    battery = p2p.Battery(
        capacity_kwh=100,
        initial_kwh=0,
        charge_kw=4,
        discharge_kw=50,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        retention=0.99,
    )
    rows = schedule(battery, price=[0.1, 1.0], step_hours=step_hours)
    assert rows.electricity_kw.tolist() == pytest.approx([4, -4 * 0.9 * 0.8 * 0.99**step_hours], abs=1e-4)


def test_a_battery_ends_as_it_began_unless_told_otherwise():
    sizes = {"capacity_kwh": 10, "charge_kw": 9, "discharge_kw": 9}
    assert schedule(p2p.Battery(**sizes), price=[0.3]).stored_kwh[0] == pytest.approx(5, abs=1e-4)
    assert schedule(p2p.Battery(**sizes, final_kwh=1), price=[0.3]).stored_kwh[0] == pytest.approx(
        1, abs=1e-4
    )


@pytest.mark.parametrize(("initial_kw", "expected"), [(None, [10, 10, 10]), (0.0, [2, 4, 6])])
def test_a_generator_ramps_from_its_initial_output(initial_kw, expected):
    unit = p2p.Generator(max_kw=10, cost=0.1, ramp_kw_per_hour=4, initial_kw=initial_kw)
    assert schedule(unit, price=[0.3] * 3, step_hours=0.5).output_kw.tolist() == pytest.approx(
        expected, abs=1e-4
    )


def test_a_vehicle_charges_in_the_cheapest_steps_for_which_it_is_plugged_in():
    vehicle = p2p.ElectricVehicle(9, 6, [0, 1, 1, 1], efficiency=0.9)
    assert schedule(vehicle, price=[0.1, 0.4, 0.2, 0.3]).charge_kw.tolist() == pytest.approx(
        [0, 0, 6, 4], abs=1e-4
    )


def test_a_vehicle_is_full_at_each_departure_and_cannot_charge_ahead_of_one():
    vehicle = p2p.ElectricVehicle(5, 20, departures=[0, 1, 0, 1], initial_kwh=2)
    assert schedule(vehicle, price=[0.2, 0.1, 0.3, 0.4]).charge_kw.tolist() == pytest.approx(
        [0, 3, 5, 0], abs=1e-4
    )


@settings(derandomize=True, deadline=None, max_examples=12)
@given(angle=st.floats(0, 2 * np.pi))
def test_an_inverter_reaches_98_percent_of_its_rating_and_never_more_than_all(angle):
    battery = p2p.Battery(capacity_kwh=99, final_kwh=0, charge_kw=20, discharge_kw=20, inverter_kva=10)
    model = battery.model(p2p.Horizon(1))
    reach = cp.Variable()
    along = [
        model.draws["electricity"] == reach * np.cos(angle),
        model.draws["reactive"] == reach * np.sin(angle),
    ]
    assert 9.8 <= cp.Problem(cp.Maximize(reach), [*model.constraints, *along]).solve(cp.CLARABEL) <= 10 + 1e-6


@pytest.mark.parametrize("kind", [p2p.Solar, p2p.Wind])
def test_an_inverter_clips_the_output_at_its_whole_rating(kind):
    rows = schedule(kind(10, [0.5, 1.0], inverter_kva=8), price=[0.3, 0.3])
    assert rows.output_kw.tolist() == pytest.approx([5, 8], abs=1e-4)


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (
            p2p.Battery(capacity_kwh=10, initial_kwh=11, charge_kw=1, discharge_kw=1),
            "initial_kwh is 11, above",
        ),
        (p2p.Battery(capacity_kwh=10, final_kwh=11, charge_kw=1, discharge_kw=1), "final_kwh is 11, above"),
        (p2p.Battery(capacity_kwh=10, min_kwh=6, charge_kw=1, discharge_kw=1), "half full"),
        (p2p.Solar(10, 1.0, curtailable=False, inverter_kva=8), "10 kW that must be taken"),
        (p2p.ElectricVehicle(10, 4, [1, 1, 0]), "can hold only 8"),
        (p2p.ElectricVehicle(4, 9, initial_kwh=5), "above needs_kwh"),
    ],
)
def test_fields_that_contradict_each_other_are_refused(device, message):
    assert message in refusal(device)


def test_an_inverter_that_absorbs_reactive_power_lets_more_solar_under_the_voltage_limit():
    def exported(inverter_kva):
        market = p2p.Market(
            [p2p.Agent("park", [p2p.Solar(2000, 1.0, inverter_kva=inverter_kva)], bus="18")],
            p2p.Horizon(1),
            grid=p2p.Grid(price=0.3, feed_in=0.1),
            network=p2p.Network("ieee33", background=0.0, max_voltage_pu=1.05),
        )
        result = p2p.clear(market, "central")
        assert result.details["max_voltage_pu"] == pytest.approx(1.05, abs=1e-3)
        return result.exchange.sold_kw[0]

    assert exported(1500) > 1.4 * exported(None)
