"""The closed-form step equals that of the Newton kernel, on whatever it takes on."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx.solvers.proximal import Proximal


def random_home(rng, steps):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    efficiency, capacity = pick(1, 0.95, 0.6), pick(0.5, 4, 100)
    battery = p2p.Battery(
        capacity_kwh=capacity,
        initial_kwh=pick(0, 0.3, 1) * capacity,
        final_kwh=0 if (retention := pick(1, 0.97)) < 1 else None,
        charge_kw=pick(1, 3),
        discharge_kw=pick(1, 2),
        charge_efficiency=efficiency,
        discharge_efficiency=pick(efficiency, 1),
        retention=retention,
        wear_per_kwh=pick(0, 0, 0.03),
    )
    devices = [p2p.Load(rng.uniform(-1, 3, steps)), battery]
    devices += [p2p.Solar(5, rng.uniform(-1, 1, steps).clip(0, 1))] * pick(0, 1)
    devices += [p2p.Generator(max_kw=1, cost=0.15)] * pick(0, 1)
    price = pick(0.3, rng.choice([-0.1, 0.1, 0.3, 0.5], steps))
    grid = pick(
        None, *(p2p.Grid(price=price, feed_in=each) for each in (None, "net", price - 0.22, price - 0.01))
    )
    return devices, grid


def both_solvers(devices, grid, steps):
    market = p2p.Market([p2p.Agent("home", devices)], p2p.Horizon(steps, 0.5), grid=grid)
    game = p2p.decompose(market)
    program, ports = game.players.program, game.balances.shortfall
    closed, newton = (
        Proximal(program, ports, penalty=0.1, tolerance=1e-9, is_soft=soft)
        for soft in (np.ones(steps, bool), None)
    )
    return program, ports, closed, newton


def check(rng, program, ports, closed, newton):
    for size in 0, 1, 10:
        target = size * rng.normal(size=len(ports))
        weight = 10 ** rng.uniform(-2, 1.5, len(ports) if size else 1) * np.ones(len(ports))
        duals, x = closed.step(target, weight), closed.solution()
        assert duals == approx(newton.step(target, weight), abs=2e-5)
        assert ports(x) == approx(target + duals / weight, abs=1e-7)
        assert np.all(program.rows @ x <= program.upper + 1e-7) and np.all(
            program.rows @ x >= program.lower - 1e-7
        )
        assert program.cost(x) == approx(program.cost(newton.solution()), abs=1e-4)


@settings(max_examples=150, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 7, 24]))
def test_a_home_with_linear_costs(seed, steps):
    rng = np.random.default_rng(seed)
    check(rng, *both_solvers(*random_home(rng, steps), steps))


@dataclass(frozen=True)
class Reservoir(p2p.Device):
    """A user's store with an inflow, in other units, and with a twist that may rule the closed form out."""

    twist: str

    def model(self, time):
        pump, turbine = cp.Variable(time.steps, nonneg=True), cp.Variable(time.steps, nonneg=True)
        level = cp.Variable(time.steps + 1)
        before, after = (level[1:], level[:-1]) if self.twist == "backwards" else (level[:-1], level[1:])
        rules = [
            after == before + 3 * pump - 10 * turbine + 0.4,
            level >= 0,
            level <= 9,
            pump <= 1,
            turbine <= 1,
        ]
        rules += [level[0] == level[-1] if self.twist == "cyclic" else level[0] == 2]
        rules += [pump + turbine <= 1] * (self.twist == "one way")
        cost = 0.01 * cp.sum(level) if self.twist == "rent" else 0.02 * cp.sum(turbine)
        return p2p.Model(cost, rules, {"electricity": 2 * pump - 4 * turbine})


@pytest.mark.parametrize("twist", ["", "backwards", "cyclic", "one way", "rent", "twice"])
def test_a_users_store_has_the_closed_form_only_where_it_fits(twist):
    devices = [Reservoir(twist)] * (1 + (twist == "twice"))
    program, ports, closed, newton = both_solvers(devices, p2p.Grid(price=0.3, feed_in=0.08), 6)
    assert (closed._pieces[0][1]._newton is None) == (twist == "")
    check(np.random.default_rng(0), program, ports, closed, newton)


def test_a_store_that_cannot_fill_up_makes_its_market_infeasible():
    battery = p2p.Battery(capacity_kwh=9, initial_kwh=0, final_kwh=8, charge_kw=1, discharge_kw=1)
    result = p2p.clear(
        p2p.Market([p2p.Agent("a", [battery]), p2p.Agent("b")], p2p.Horizon(3), grid=p2p.Grid())
    )
    assert result.status == "infeasible" and "Battery" in result.message


def test_a_store_that_gains_nothing_stays_idle():
    battery = p2p.Battery(
        capacity_kwh=9, charge_kw=1, discharge_kw=1, charge_efficiency=1, discharge_efficiency=1
    )
    agents = [p2p.Agent("a", [battery, p2p.Load(3)]), p2p.Agent("b", [p2p.Load(1)])]
    schedule = p2p.clear(p2p.Market(agents, p2p.Horizon(4), grid=p2p.Grid(price=0.3))).schedules["battery"]
    assert schedule[["charge_kw", "discharge_kw"]].to_numpy() == approx(0, abs=1e-6)
