"""The general linear device against a battery and against a differential equation's solution."""

from dataclasses import replace

import numpy as np
import pytest

import p2p_cvx as p2p
from tests.devices.alone import cleared, refusal, schedule

STORE = p2p.StateSpace(
    a=[[0.99]],
    b=[[0.9, -1 / 0.8]],
    initial=[5],
    state_min=[0],
    state_max=[10],
    final_min=[5],
    input_min=[0, 0],
    input_max=[3, 4],
    electricity=[1, -1],
    quadratic_cost=[0.01, 0.01],
)


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_battery_written_as_matrices_costs_the_same(method):
    battery = p2p.Battery(
        capacity_kwh=10,
        charge_kw=3,
        discharge_kw=4,
        charge_efficiency=0.9,
        discharge_efficiency=0.8,
        retention=0.99,
        quadratic_cost=0.01,
    )
    price = [0.1, 0.5, 0.05, 0.6, 0.2]
    expected = cleared(battery, price=price).total_cost
    assert cleared(STORE, price=price, method=method).total_cost == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("step_hours", [0.25, 2])
def test_a_continuous_system_follows_its_equation_at_any_step(step_hours):
    # dx/dt = (outdoor − x) / 10 + 0.5 u + 0.01 sun, which settles at 5 + 5 · 2 + 0.1 · 30 = 18.
    room = p2p.StateSpace(
        a=[[-0.1]],
        b=[[0.5]],
        d=[[0.1, 0.01]],
        continuous=True,
        initial=[22],
        disturbance_1=5,
        disturbance_2=30,
        input_min=[2],
        input_max=[np.inf],
        electricity=[1],
    )
    rows = schedule(room, price=[0.3] * 4, step_hours=step_hours)
    assert rows.state_1.tolist() == pytest.approx(
        18 + 4 * np.exp(-0.1 * step_hours * np.arange(1, 5)), abs=1e-4
    )


def test_further_limits_tie_inputs_to_states():
    tapering = replace(STORE, limits=[[0.5, 1, 0, 4]], quadratic_cost=None, cost=[0.01, 0])
    rows = schedule(tapering, price=[0.1, 0.9])
    assert rows.input_1[0] == pytest.approx((4 - 0.5 * 0.99 * 5) / (1 + 0.5 * 0.9), abs=1e-4)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"a": [[1, 0], [0, 1]]}, "a row and a column per state"),
        ({"b": "ones"}, "a row per state and a column per input"),
        ({"electricity": [1]}, "one per input (b has 2)"),
        ({"initial": [np.nan]}, "one per state"),
        ({"state_min": [11]}, "state_min is above state_max"),
        ({"quadratic_cost": [-1, 0]}, "0 or more"),
        ({"disturbance_1": 3.0}, "disturbance_1 has no effect"),
        ({"d": [[1, 1, 1, 1]]}, "at most 3"),
    ],
)
def test_matrices_that_do_not_fit_are_refused(fields, message):
    assert message in refusal(replace(STORE, **fields))
