"""Each term in a market that is solved by hand."""

from dataclasses import dataclass

import cvxpy as cp
import pandas as pd
import pytest
from pytest import approx

import p2p_cvx as p2p
from tests.terms.markets import Favourite, Levy, PeakFee, battery


def market_of(*agents, time=None, grid=None, **fields):
    return p2p.Market(agents, time or p2p.Horizon(2), grid=grid or p2p.Grid(price=0.2), **fields)


def ann_and_bob(**fields):
    ann = p2p.Agent("Ann", [p2p.Load([0, 0.5, 0]), p2p.Solar(1, [0.9, 0, 0.1])], terms=[p2p.Retail(2, 1)])
    bob = p2p.Agent("Bob", [p2p.Load([0.1, 0.1, 0.2])], terms=[p2p.Retail(1.9, 1.1)])
    return market_of(ann, bob, time=p2p.Horizon(3), **fields)


@pytest.fixture(params=["central", "admm"])
def clear(request):
    def cleared(market, **options):
        result = p2p.clear(market, request.param, tolerance=1e-5, **options)
        assert result.converged, result.message
        return result

    return cleared


def test_resale(clear):
    """Bob sells Ann's 0.8 kWh and buys her 0.5, each 0.1 better than she could."""
    result = clear(ann_and_bob())
    assert result.total_cost == approx(0.45, abs=1e-4)
    assert "resold in the same step, by 'Bob' 1.3 kWh" in result.warnings[0]
    result = clear(ann_and_bob(resale=False), savings=True)
    assert (result.total_cost, result.warnings) == (approx(0.58, abs=1e-4), ())
    assert result.savings.cost_without_trading.tolist() == approx([0, 0.76], abs=1e-4)


@pytest.mark.parametrize("resale", [True, False])
def test_equal_prices_show_no_resale(resale, clear):
    terms = [p2p.Retail(0.3, 0.1)]
    owned = [p2p.Solar(4, [1, 0])], [p2p.Load(1), battery(1, 2, wear_per_kwh=0.01)], [p2p.Load(1)]
    result = clear(
        market_of(*(p2p.Agent(f"a{k}", own, terms=terms) for k, own in enumerate(owned)), resale=resale)
    )
    assert result.total_cost == approx(-0.1 + 0.3 + 0.01, abs=1e-4)
    assert not result.warnings


def test_resale_that_the_convex_rule_allows_is_named(clear):
    """The idle store's meter can run from −1 to 1 kW, so the chord lets it pass on 0.5 kW."""
    store = p2p.Agent("store", [battery(1, 1, charge_efficiency=0.1)], terms=[p2p.Retail(0.1)])
    result = clear(market_of(store, p2p.Agent("home", [p2p.Load(2)]), resale=False))
    assert result.total_cost == approx(2 * (0.5 * 0.1 + 1.5 * 0.2), abs=1e-4)
    assert "by 'store' 1 kWh; the ban is exact only where" in result.warnings[0]


def test_retail_beside_the_grids_prices_slope_and_limits(clear):
    grid = p2p.Grid(price=0.3, price_slope=0.01, feed_in=0.1, min_kw=-1)
    agents = [
        p2p.Agent("own", [p2p.Load([2, 0]), p2p.Solar(9, [0, 1])], terms=[p2p.Retail([0.5, 0.6], 0.2)]),
        p2p.Agent("netted", [p2p.Load([1, 0]), p2p.Solar(1, [0, 1])], terms=[p2p.Retail(0.4, "net")]),
        p2p.Agent("barred", [p2p.Load([1, 0]), p2p.Solar(9, [0, 1])], terms=[p2p.Retail(0.4)]),
        p2p.Agent("plain", [p2p.Load([1, 0])]),
        p2p.Agent("street", [p2p.Load(2)], role="passive"),
    ]
    result = clear(market_of(*agents, grid=grid, links="none"))
    assert result.bills.grid.tolist() == approx([2 * 0.57 - 2 * 0.2, 0.47 - 0.41, 0.47, 0.37], abs=1e-4)
    assert "retail" not in result.bills


@pytest.mark.parametrize("hours", [0.25, 1, 6])
@pytest.mark.parametrize("term", [p2p.DemandCharge(10), PeakFee(10, 99)])
def test_a_peak_is_shaved_and_paid_once(term, hours, clear):
    bakery = p2p.Agent("bakery", [p2p.Load([1, 5]), battery(99, wear_per_kwh=0.05)], terms=[term])
    result = clear(market_of(bakery, time=p2p.Horizon(2, hours)))
    assert result.exchange.net_kw.tolist() == approx([3, 3], abs=1e-4)
    assert result.bills.iloc[0, 1:4].tolist() == approx([0.1 * hours, 1.2 * hours, 30], abs=1e-3)


def test_periods_follow_the_local_calendar(clear):
    """The steps begin at 23:00 on 31 March and at 00:00 and 01:00 on 1 April, all in March by UTC."""
    time = p2p.Horizon(3, 1, pd.Timestamp("2025-03-31 23:00", tz="Europe/Berlin"))
    terms = [
        p2p.DemandCharge(2, period="month", peak_so_far_kw=4),
        p2p.BlockTariff(2, 1, period="day", bought_so_far_kwh=3),
    ]
    result = clear(market_of(p2p.Agent("home", [p2p.Load([5, 1, 3])], terms=terms), time=time))
    assert result.schedules["demand_charge"].peak_kw.tolist() == approx([5, 3, 3], abs=1e-4)
    assert result.costs.demand_charge.tolist() == approx([2, 3, 3], abs=1e-4)
    assert result.costs.block_tariff.tolist() == approx([5, 1, 1], abs=1e-4)


def test_a_connection_limit_holds_and_is_named(clear):
    limit = p2p.ConnectionLimit(import_kw=4, export_kw=[9, 2])
    roof = p2p.Agent("roof", [p2p.Load([3, 0]), p2p.Solar(5, [0, 1])], terms=[limit])
    grid = p2p.Grid(price=0.2, feed_in=0.1)
    assert clear(market_of(roof, grid=grid)).exchange.net_kw.tolist() == approx([3, -2], abs=1e-4)
    result = p2p.clear(market_of(p2p.Agent("bakery", [p2p.Load([1, 5])], terms=[limit])))
    assert "import_kw in the ConnectionLimit of 'bakery' is 1 kW too low at 01:00" in result.message


def test_terms_on_trades(clear):
    """The school is 0.02 dearer, and the buyer minds the plant by 0.03. The plant's fee falls on the rest."""
    sellers = [
        p2p.Agent("plant", [p2p.Generator(max_kw=9, cost=0.1)], role="producer", terms=[Levy(0.05)]),
        p2p.Agent("school", [p2p.Generator(max_kw=2, cost=0.12)], role="producer"),
    ]
    home = p2p.Agent("home", [p2p.Load(3)], terms=[Favourite("school", 0.03)])
    result = clear(market_of(*sellers, home, time=p2p.Horizon(1)), savings=True)
    assert dict(zip(result.trades.seller, result.trades.kw, strict=True)) == approx(
        {"plant": 1, "school": 2}, abs=1e-4
    )
    assert result.bills.favourite.tolist() == approx([0, 0, 0.03], abs=1e-5)
    assert result.bills.levy.tolist() == approx([0.005, 0, 0], abs=1e-5)
    assert result.prices.price[2] == approx(0.14, abs=1e-4)
    assert result.savings.cost_without_trading.tolist() == approx([0, 0, 0.6], abs=1e-4)


def test_a_device_may_have_a_lump_sum(clear):
    @dataclass(frozen=True)
    class Hired(p2p.Device):
        def model(self, time):
            kw = cp.Variable(time.steps, nonneg=True)
            return p2p.Model(0, [kw <= 1], {"electricity": -kw}, lump_sum=0.1 * cp.max(kw) + 7)

    result = clear(market_of(p2p.Agent("a", [Hired(), p2p.Load(1)]), time=p2p.Horizon(2, 0.5)))
    assert result.total_cost == approx(7.1, abs=1e-4)


def test_a_term_that_pays_for_buying_and_selling_at_once_shows_both(clear):
    @dataclass(frozen=True)
    class Bonus(p2p.Term):
        def model(self, time, agent):
            return p2p.Model(-0.3 * cp.sum(agent.sold_kw), [agent.sold_kw <= 2])

    result = clear(
        market_of(p2p.Agent("a", [p2p.Load(1)], terms=[Bonus()]), grid=p2p.Grid(price=0.2, feed_in=0))
    )
    assert result.exchange.iloc[0, 2:].tolist() == approx([3, 2, 1], abs=1e-4)
    assert "by 'a' 4 kWh" in result.warnings[0]


def test_a_block_that_is_never_reached_shows_no_resale(clear):
    owned = [p2p.Load(3)], [p2p.Load(1)], [p2p.Solar(3, 1)]
    agents = [p2p.Agent(f"a{k}", own, terms=[p2p.BlockTariff(1000, 0.1)]) for k, own in enumerate(owned)]
    result = clear(market_of(*agents))
    assert result.exchange.bought_kw[:3].tolist() == approx([0.75, 0.25, 0], abs=1e-4)
    assert not result.warnings


def test_purchases_that_a_term_limits_are_not_spread(clear):
    agents = [p2p.Agent("a", [p2p.Load(3)], terms=[p2p.BlockTariff(0, 0.1)]), p2p.Agent("b", [p2p.Load(1)])]
    result = clear(market_of(*agents))
    assert result.exchange.bought_kw[:2].tolist() == approx([0, 4], abs=1e-4)
    assert "by 'b' 6 kWh" in result.warnings[0]


def test_any_limit_on_the_meter_tightens_the_rule_against_resale(clear):
    @dataclass(frozen=True)
    class Fuse(p2p.Term):
        def model(self, time, agent):
            return p2p.Model(constraints=[cp.abs(agent.net_kw) <= 1])

    store = p2p.Agent("store", [battery(charge_efficiency=0.1)], terms=[p2p.Retail(0.1), Fuse()])
    result = clear(market_of(store, p2p.Agent("home", [p2p.Load(2)]), resale=False))
    assert result.total_cost == approx(2 * (0.5 * 0.1 + 1.5 * 0.2), abs=1e-4)
