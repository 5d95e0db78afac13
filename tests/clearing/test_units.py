"""Neither the units of a market nor a limit that is never reached changes its answer."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import p2p_cvx as p2p
from benchmarks.families import building, building_in_joules, equipped

TIME = p2p.Horizon(3, 2.0)
LIMITS = ["generator", "demand", "link", "grid", "shared limit", "cone", "permits"]


@dataclass(frozen=True)
class Genset(p2p.Device):
    cost: float
    quadratic_cost: float
    permits_per_kwh: float
    max_kw: float | None
    max_norm: float | None

    def model(self, time):
        output = cp.Variable(time.steps, nonneg=True, name="output_kw")
        used = cp.Variable(time.steps, name="used")
        limits = [used == self.permits_per_kwh * output]
        limits += [] if self.max_kw is None else [output <= self.max_kw]
        limits += [] if self.max_norm is None else [cp.norm(output) <= self.max_norm]
        cost = self.cost * cp.sum(output) + self.quadratic_cost * cp.sum_squares(output)
        return p2p.Model(cost, limits, {"electricity": -output, "permit": used})


@dataclass(frozen=True)
class Permits(p2p.Device):
    quadratic_cost: float
    most: float | None

    def model(self, time):
        issued = cp.Variable(time.steps, nonneg=True)
        limits = [] if self.most is None else [issued <= self.most]
        return p2p.Model(self.quadratic_cost * cp.sum_squares(issued), limits, {"permit": -issued})


def market_of(seed, kw=1.0, money=1.0, kg=1.0, limits=None):
    """Every cost is strictly convex, so schedules and prices are unique. A kW is `kw` units, and so on."""
    rng, limit, price = np.random.default_rng(seed), (limits or {}).get, money / kw
    cost, value, load = rng.uniform(0.02, 0.08), rng.uniform(0.4, 0.6, 3), rng.uniform(1, 3, 3) * (seed % 2)
    genset = Genset(cost * price, 0.005 * price / kw, 0.6 * kg / kw, limit("generator"), limit("cone"))
    demand = p2p.FlexibleLoad(
        max_kw=limit("demand", 40 * kw), value=value * price, quadratic_cost=0.02 * price / kw
    )
    agents = [
        p2p.Agent("works", [genset]),
        p2p.Agent("town", [demand, p2p.Load(load * kw)]),
        p2p.Agent("state", [Permits(0.01 * money / kg**2, limit("permits"))]),
    ]
    links = [
        p2p.Link("works", "town", tariff=0.01 * price, limit_kw=limit("link")),
        p2p.Link("works", "state", carrier="permit", tariff=0.005 * money / kg, limit_kw=limit("permits")),
    ]
    grid = p2p.Grid(
        price=rng.uniform(0.2, 0.3, 3) * price, price_slope=0.002 * price / kw, max_kw=limit("grid")
    )
    couplings = [p2p.SharedLimit("cap", {"genset.used": 1}, at_most=rng.uniform(6, 12) * kg)]
    if limit("shared limit"):
        couplings.append(p2p.SharedLimit("far", {"bought_kw": 1}, at_most=limit("shared limit"), over="step"))
    return p2p.Market(agents, TIME, grid=grid, links=links, couplings=couplings)


def by_step(table, values):
    return values.groupby(table.time).sum().reindex(TIME.index, fill_value=0.0)


def answer(result, kw=1.0, money=1.0, kg=1.0):
    """In kW, euros and kg."""
    assert result.converged, result.message
    assert all("RCI fell back" in warning for warning in result.warnings)
    trades, permits = result.trades, result.permit_trades
    return {
        "output": result.schedules["genset"].output_kw / kw,
        "demand": result.schedules["flexible_load"].demand_kw / kw,
        "trades": by_step(trades, trades.kw) / kw,
        "permits": by_step(permits, permits.kw) / kg,
        "payments": by_step(trades, trades.kw * trades.price) / money,
        "payments for permits": 10 * by_step(permits, permits.kw * permits.price) / money,
        "prices": 10 * result.prices.query("agent == 'town'").price * kw / money,
        "price of the cap": 10 * result.coupling_prices.price[:1] * kg / money,
        "bills": result.bills.total / money,
    }


def assert_same(found, expected):
    for name, values in expected.items():
        assert found[name].tolist() == approx(values.tolist(), abs=0.03), name


@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(["admm", "central"]),
    kw=st.sampled_from([1.0, 1e3, 1e-3]),
    money=st.sampled_from([1.0, 100.0, 1e-3]),
    kg=st.sampled_from([1.0, 1e-3, 1e3, 1e-6]),
    limits=st.dictionaries(st.sampled_from(LIMITS), st.integers(6, 20).map(lambda power: 10.0**power)),
)
@settings(max_examples=60, derandomize=True, deadline=None, phases=[Phase.generate])
def test_units_and_far_limits_change_nothing(seed, method, kw, money, kg, limits):
    expected = answer(p2p.clear(market_of(seed), "central"))
    assert_same(answer(p2p.clear(market_of(seed, kw, money, kg, limits), method), kw, money, kg), expected)


@pytest.mark.parametrize("method", ["ppp", "rci", "consensus-admm"])
def test_the_other_methods_too(method):
    market = market_of(1, 1e-3, 100, 1e-3, dict.fromkeys(set(LIMITS) - {"cone"}, 1e12))
    assert_same(
        answer(p2p.clear(market, method), 1e-3, 100, 1e-3), answer(p2p.clear(market_of(1), "central"))
    )


def test_a_warm_start_holds_the_users_units():
    first = p2p.clear(market_of(1, kg=1e-3))
    assert np.abs(first.state["values"]).max() < 20
    assert p2p.clear(market_of(1, kg=1e-3), warm_start=first).rounds <= 3


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("rating", [1e4, 2e6, 1e9])
def test_a_large_rating_that_is_reached_holds(method, rating):
    agents = [
        p2p.Agent("plant", [p2p.Generator(max_kw=rating, cost=0.1)]),
        p2p.Agent("town", [p2p.FlexibleLoad(max_kw=3 * rating, value=0.5)]),
    ]
    result = p2p.clear(p2p.Market(agents, p2p.Horizon(1)), method, tolerance=1e-6 * rating)
    assert result.converged
    assert (result.total_cost, result.trades.price[0]) == approx((-0.4 * rating, 0.5), rel=1e-3)


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("rating", [1e4, 9e5, 1e9, 1e20])
def test_a_rating_that_stands_for_no_limit_leaves_the_bills(method, rating):
    """0.1 + 0.02 p = 0.5 − 0.02 p at 10 kW and 0.30."""
    buyer = p2p.Agent("buyer", [p2p.FlexibleLoad(max_kw=rating, value=0.5, quadratic_cost=0.01)])
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=rating, cost=0.1, quadratic_cost=0.01)])
    result = p2p.clear(p2p.Market([buyer, plant], p2p.Horizon(1)), method)
    assert result.bills.trades.tolist() == approx([3, -3], abs=0.01)
    assert p2p.certify(result).gap < 1e-4


@pytest.mark.parametrize("price", [0.0, 0.1 + 0.2 - 0.3, 1e-9, 1e-7, 1e-5, 1e4])
def test_a_grid_price_of_any_size(price):
    """The grid gives 2 kW if it is the cheapest, and the plants give the rest."""
    plants = [
        p2p.Agent(name, [p2p.Generator(max_kw=5, cost=cost)]) for name, cost in [("a", 0.1), ("b", 0.12)]
    ]
    agents = [*plants, p2p.Agent("town", [p2p.Load(8)])]
    result = p2p.clear(p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=price, max_kw=2)))
    assert result.converged
    assert result.total_cost == approx(0.62 if price < 0.1 else 0.86, abs=2e-3)


def beside_a_plant(*devices, **fields):
    """The plant's owner needs 1 kW, and its marginal cost is 0.12 + 0.04 p."""
    plant = p2p.Agent("plant", [p2p.Load(1), p2p.Generator(max_kw=10, cost=0.12, quadratic_cost=0.02)])
    return p2p.Market([p2p.Agent("other", devices), plant], p2p.Horizon(3), **fields)


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("fine", [1e2, 1e4, 1e6, 1e9, 1e12])
def test_a_huge_price_that_nobody_pays_changes_nothing(fine, method):
    markets = {
        (2, 4, 0.75): beside_a_plant(p2p.Load(3), grid=p2p.Grid(price=[0.2, fine, 0.15])),
        (4, 4, 4): beside_a_plant(p2p.Load(3), p2p.Generator(max_kw=5, cost=fine)),
        (2, 2, 2): beside_a_plant(p2p.FlexibleLoad(max_kw=2, value=fine), grid=p2p.Grid(price=0.2)),
    }
    for kw, market in markets.items():
        result = p2p.clear(market, method)
        assert result.converged, result.message
        assert result.schedules["generator"].query("agent == 'plant'").output_kw.tolist() == approx(
            kw, abs=0.02
        )
        assert abs(result.bills.total[1]) < 1
        assert result.total_cost < 3


def test_a_huge_price_that_is_paid_is_named():
    result = p2p.clear(beside_a_plant(p2p.Load([3, 3, 12]), p2p.Generator(max_kw=5, cost=1e8)), "central")
    assert not result.converged or "a cost of 1e+08 is in play for 'other'" in result.warnings[-1]


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("size", [1e7, 1e10, 123456789012.345, 1e15, 1e20])
def test_a_huge_store_that_starts_half_full(size, method):
    """It charges at 0.1 for the other two hours."""
    store = p2p.Battery(capacity_kwh=size, charge_kw=size, discharge_kw=size)
    market = p2p.Market(
        [p2p.Agent("a", [p2p.Load(2), store])], p2p.Horizon(3), grid=p2p.Grid(price=[0.3, 0.1, 0.2])
    )
    result = p2p.clear(market, method)
    assert result.converged, result.message
    assert result.total_cost == approx(0.1 * (2 + 4 / 0.95**2), abs=1e-3)


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_building_in_joules_costs_what_it_does_in_kwh(method):
    in_kwh, in_joules = (
        equipped(d, 4, seed=1031, steps=12, step_hours=2) for d in (building, building_in_joules)
    )
    assert p2p.clear(in_joules, method).potential == approx(p2p.clear(in_kwh, "central").potential, rel=1e-4)
