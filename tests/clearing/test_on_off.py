"""On/off decisions, against the enumeration of all choices as convex markets."""

from dataclasses import dataclass, replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from tests.algorithms.markets import with_binding_line
from tests.cluster.threads import clear_in_threads

STEPS = 4
TIME = p2p.Horizon(STEPS, 0.5)


def random_market(seed, slope=0.0):
    rng = np.random.default_rng(seed)
    unit = p2p.Generator(max_kw=4, cost=0.15, min_on_kw=2.5, start_cost=rng.uniform(0, 0.2))
    agents = [
        p2p.Agent("Ann", [p2p.Load(rng.uniform(0, 2, STEPS)), p2p.Appliance([2.0, 1.0])]),
        p2p.Agent("Bob", [p2p.Solar(3, rng.uniform(0, 1, STEPS)), p2p.Appliance([1.5], [0, 1, 1, 0])]),
        p2p.Agent("works", [p2p.Load(rng.uniform(0, 3, STEPS)), unit]),
    ]
    grid = p2p.Grid(price=rng.uniform(0.1, 0.4, STEPS), feed_in=0.03, price_slope=slope)
    return p2p.Market(agents, TIME, grid=grid, links=p2p.all_links(agents, tariff=0.01))


def enumerated(market):
    """The least potential over all choices, each as a market of loads and a generator with bounds."""
    (ann, bob, works), unit, found = market.agents, market.agents[2].devices[1], []
    for first, second, on in product(range(3), (1, 2), map(np.array, product((0, 1), repeat=STEPS))):
        fixed = (
            p2p.Load(np.roll([2.0, 1, 0, 0], first)),
            p2p.Load(np.roll([1.5, 0, 0, 0], second)),
            p2p.Generator(min_kw=2.5 * on, max_kw=4 * on, cost=0.15),
        )
        agents = [
            replace(a, devices=[a.devices[0], own]) for a, own in zip((ann, bob, works), fixed, strict=True)
        ]
        starts = np.diff(on, prepend=0).clip(min=0).sum()
        found.append(
            p2p.clear(market.replace(agents=agents), "central", audit=False).potential
            + unit.start_cost * starts
        )
    return min(found)


@pytest.mark.parametrize(("seed", "slope"), [(0, 0.0), (1, 0.02)])
def test_central_equals_enumeration_and_the_others_are_bounded(seed, slope):
    market = random_market(seed, slope)
    exact, central = enumerated(market), p2p.clear(market, "central")
    assert central.potential == approx(exact, rel=1e-5) == central.details["lower_bound"]
    for result in p2p.clear(market), p2p.clear(market, "ppp"), clear_in_threads(market, 2):
        assert result.converged and set(result.schedules["generator"].on) <= {0, 1}
        assert result.details["lower_bound"] - 1e-3 <= exact <= result.potential + 1e-3
        assert result.potential <= 1.1 * exact
        is_proved = result.details["optimality_gap"] <= 1e-4
        assert is_proved != any("not proved" in warning for warning in result.warnings)


def homes(count, seed=0):
    rng, market = np.random.default_rng(seed), p2p.examples.community(count, partners=4, seed=seed)

    def with_appliances(agent):
        kw, first = np.mean(agent.devices[0].kw), rng.integers(6, 14, 2)
        own = (p2p.Appliance(kw * rng.uniform(1, 3, 2), (np.arange(24) - k) % 24 < 9) for k in first)
        return replace(agent, devices=[*agent.devices, *own])

    return market.replace(agents=[*map(with_appliances, market.agents)])


def test_many_appliances_come_close_to_the_bound():
    result = p2p.clear(homes(12))
    assert result.converged and 0 <= result.details["optimality_gap"] < 0.01
    starts = result.schedules["appliance"].groupby(["agent", "unit"]).start
    assert (starts.sum() == 1).all() and (starts.max() == 1).all()


@pytest.mark.parametrize("method", ["admm", "central"])
def test_who_would_rather_deviate_is_named(method):
    """Once it runs, the price is its cost per kWh, and nothing pays for its start."""
    unit = p2p.Generator(max_kw=5, cost=0.1, min_on_kw=1, start_cost=0.7)
    result = p2p.clear(
        p2p.Market([p2p.Agent("works", [unit]), p2p.Agent("home", [p2p.Load(3)])], TIME), method
    )
    assert result.converged and result.trades.price.tolist() == approx([0.1] * STEPS, abs=1e-3)
    assert result.deviations.to_numpy().tolist() == [["works", approx(0.7, abs=0.01)]]
    assert any("no equilibrium" in warning and "'works' by 0.7" in warning for warning in result.warnings)


def test_a_limit_that_only_fractions_meet():
    market = p2p.Market([p2p.Agent("Ann", [p2p.Appliance([2.0])])], TIME, grid=p2p.Grid(max_kw=1))
    assert "though fractions would" in p2p.clear(market, "central").message
    result = p2p.clear(market)
    assert result.status == "round_limit" and "has fractions" in result.message


def test_appliances_take_turns_under_a_limit():
    agents = [p2p.Agent(name, [p2p.Appliance([2.0])]) for name in "abcd"]
    result = p2p.clear(p2p.Market(agents, TIME, grid=p2p.Grid(price=[0.1, 0.2, 0.3, 0.4], max_kw=3)))
    assert result.converged and result.grid.import_kw.tolist() == approx([2] * 4, abs=0.01)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_network_is_kept(method):
    market = with_binding_line()
    last = replace(market.agents[-1], devices=[*market.agents[-1].devices, p2p.Appliance([3.0])])
    result = p2p.clear(market.replace(agents=[*market.agents[:-1], last]), method)
    assert result.converged and result.details["ac_safe"]


@dataclass(frozen=True)
class Heater(p2p.Device):
    way: str

    def model(self, time):
        kw = cp.Variable(time.steps, integer=self.way in ("integer", "odd"), name="kw")
        limits = [cp.FiniteSet(kw, [0, 1, 3])] if self.way in ("set", "log") else [kw >= 0, kw <= 3]
        limits += [2 * kw == 1] * (self.way == "odd")
        cost = -0.58 * cp.sum(cp.log(1 + kw)) if self.way == "log" else cp.sum_squares(kw - 2.4)
        return p2p.Model(cost, limits, {"electricity": kw})


def heated(way):
    return p2p.Market([p2p.Agent("Ann", [Heater(way)])], TIME, grid=p2p.Grid(price=0.2))


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(("way", "kw"), [("integer", 2), ("set", 3), ("log", 3)])
def test_a_users_own_integers(way, kw, method):
    assert p2p.clear(heated(way), method).schedules["heater"].kw.tolist() == approx([kw] * STEPS, abs=1e-5)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_device_without_a_whole_choice(method):
    result = p2p.clear(heated("odd"), method)
    assert result.status == "infeasible" and "of 'Ann' meet its own limits" in result.message


def test_only_a_central_search_among_squares_needs_the_extra(monkeypatch):
    monkeypatch.setattr("p2p_cvx.solvers.mixed.find_spec", lambda _: None)
    assert p2p.clear(heated("integer")).converged and p2p.clear(random_market(0), "central").converged
    with pytest.raises(p2p.MarketError, match="pip install pyscipopt"):
        p2p.clear(heated("integer"), "central")


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_battery_that_runs_one_way_wastes_nothing(method):
    battery = p2p.Battery(capacity_kwh=1, charge_kw=3, discharge_kw=3)
    for one_way in False, True:
        agent = p2p.Agent("Ann", [replace(battery, one_way=one_way)])
        table = p2p.clear(
            p2p.Market([agent], TIME, grid=p2p.Grid(price=-0.1, feed_in="net")), method
        ).schedules["battery"]
        assert (np.minimum(table.charge_kw, table.discharge_kw).max() < 1e-6) == one_way


def test_windows_carry_a_running_generator_and_run_each_appliance(tmp_path):
    unit = p2p.Generator(max_kw=5, cost=0.1, min_on_kw=1, start_cost=0.7)
    agent = p2p.Agent("Ann", [p2p.Load(2.0), unit, p2p.Appliance([1.0, 0.5])])
    p2p.write_market(p2p.Market([agent], p2p.Horizon(12), grid=p2p.Grid(price=0.4)), tmp_path / "market")
    run = p2p.simulate(p2p.read_market(tmp_path / "market"), window_hours=4, look_ahead_hours=4)
    assert run.total_cost == approx(0.7 + 0.1 * (24 + 3 * 1.5), rel=1e-4)


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: p2p.certify(p2p.clear(heated("set"))), "certify needs a convex market"),
        (lambda: p2p.select(heated("set"), lambda ports: 0), "select needs a convex market.*'Ann'"),
        (
            lambda: p2p.Market([p2p.Agent("Ann", [p2p.Appliance([1, 1], [1, 0, 1, 1])])], TIME),
            "has 1 of the 2 steps",
        ),
        (lambda: p2p.Market([p2p.Agent("Ann", [p2p.Appliance("fast")])], TIME), "a number for each step"),
        (
            lambda: p2p.simulate(
                p2p.Market([p2p.Agent("Ann", [p2p.Appliance([1], [0, 1, 1, 0])])], TIME, grid=p2p.Grid()),
                window_hours=1,
            ),
            "would run in both",
        ),
    ],
)
def test_refusals(work, words):
    with pytest.raises(p2p.MarketError, match=words):
        work()
