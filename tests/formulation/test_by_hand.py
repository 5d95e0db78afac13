"""Markets small enough to solve on paper."""

import dataclasses

import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx import Agent, Grid, Horizon, Link, Market

HOUR = Horizon(1)


@pytest.fixture(params=["central", "admm", "ppp"])
def clear(request):
    def cleared(market, **options):
        result = p2p.clear(market, request.param, tolerance=1e-5, **options)
        assert result.converged
        return result

    return cleared


def near(value):
    return approx(value, abs=2e-4)


def pair(time=HOUR, **terms):
    """A plant whose marginal cost is 0.1 + 0.02 p, and a home of 4 kW."""
    plant = Agent("plant", [p2p.Generator(max_kw=20, cost=0.1, quadratic_cost=0.01)])
    return Market([plant, Agent("home", [p2p.Load(4)])], time, links=[Link("plant", "home", **terms)])


def test_the_buyer_pays_the_marginal_cost_and_a_tariff(clear):
    result = clear(pair(tariff=0.01))
    trade = result.trades.iloc[0]
    assert (len(result.trades), trade.seller, trade.buyer) == (1, "plant", "home")
    assert (trade.kw, trade.price) == near((4, 0.18 + 0.01))
    assert list(result.prices.price) == near([0.18, 0.20])
    assert result.total_cost == near(0.4 + 0.16 + 2 * 0.04)
    assert list(result.bills.total) == near([0.56 + 0.04 - 0.76, 0.76 + 0.04])


def test_a_contract_price_moves_money_and_no_energy(clear):
    result = clear(pair(price=0.5), prices="contract")
    assert (result.trades.kw[0], result.trades.price[0]) == near((4, 0.5))
    assert list(result.bills.total) == near([0.56 - 2, 2])


def test_a_full_link_splits_its_rent(clear):
    result = clear(pair(limit_kw=3).replace(grid=Grid(price=0.3)))
    assert (result.trades.kw[0], result.trades.price[0]) == near((3, (0.16 + 0.3) / 2))
    assert list(result.exchange.bought_kw) == near([0, 1])
    assert list(result.exchange.net_kw) == near([-3, 4])


@pytest.mark.parametrize("step_hours", [0.25, 3])
def test_a_flat_day_costs_the_same_in_any_steps(clear, step_hours):
    result = clear(pair(Horizon(int(6 / step_hours), step_hours), tariff=0.01))
    assert result.total_cost == approx(6 * 0.64, abs=1e-3)
    assert list(result.trades.price) == near([0.19] * len(result.trades))


@pytest.mark.parametrize(
    ("concept", "each", "own", "shared"), [("nash", 6, 1, 1), ("wardrop", 9, 0, 1), ("social", 4.5, 0, 2)]
)
def test_a_rising_price_under_each_concept(clear, concept, each, own, shared):
    """Each values a kWh at 0.3. With 2 kW of passive load the price is 0.12 + 0.01 σ."""
    buyers = [Agent(name, [p2p.FlexibleLoad(max_kw=9, value=0.3)]) for name in "ab"]
    agents = [*buyers, Agent("street", [p2p.Load(2)], role="passive")]
    result = clear(
        Market(agents, HOUR, grid=Grid(price=0.1, price_slope=0.01), links="none"), concept=concept
    )
    total = 2 * each
    assert result.grid.purchases_kw[0] == approx(total, abs=1e-2)
    assert result.potential == near(-0.18 * total + 0.005 * (shared * total**2 + own * 2 * each**2))
    assert result.total_cost == approx((0.12 + 0.01 * total - 0.3) * total, abs=2e-3)
    assert list(result.bills.agent) == ["a", "b"]


@pytest.mark.parametrize(("feed_in", "sold", "cost"), [(None, 0, 0), (0.05, 3, -0.15), ("net", 3, -0.6)])
def test_selling_to_the_grid(clear, feed_in, sold, cost):
    home = Agent("home", [p2p.Load(2), p2p.Solar(5, 1.0)])
    result = clear(Market([home], HOUR, grid=Grid(price=0.2, feed_in=feed_in)))
    assert (result.exchange.sold_kw[0], result.total_cost) == near((sold, cost))


def test_roles_bind_links_and_grid_alike(clear):
    market = pair().replace(grid=Grid(price=0.01))
    plant = Agent("plant", market.agents[0].devices, role="producer")
    result = clear(market.replace(agents=[plant, Agent("home", [p2p.Load(4)], role="consumer")]))
    assert result.trades.empty
    assert list(result.exchange.bought_kw) == near([0, 4])


def test_an_import_limit_has_a_price(clear):
    result = clear(pair().replace(grid=Grid(price=0.05, max_kw=1)))
    assert (result.grid.import_kw[0], result.grid.limit_price[0]) == near((1, 0.16 - 0.05))


def test_negative_prices_are_ordinary(clear):
    home = Agent("home", [p2p.FlexibleLoad(max_kw=3, value=0.0), p2p.Solar(5, 1.0)])
    result = clear(Market([home], HOUR, grid=Grid(price=-0.1)))
    assert (result.exchange.bought_kw[0], result.total_cost, result.prices.price[0]) == near((3, -0.3, -0.1))


def test_a_battery_moves_energy_to_the_dear_hour(clear):
    battery = p2p.Battery(
        capacity_kwh=10,
        initial_kwh=0,
        charge_kw=9,
        discharge_kw=9,
        charge_efficiency=0.8,
        discharge_efficiency=0.5,
    )
    result = clear(
        Market([Agent("home", [p2p.Load([0, 2]), battery])], Horizon(2), grid=Grid(price=[0.1, 1]))
    )
    assert list(result.schedules["battery"].stored_kwh) == near([4, 0])
    assert list(result.prices.price) == near([0.1, 0.25])


@pytest.mark.parametrize("hours", [1, 0.5])
def test_an_emission_cap_is_priced_per_kg(clear, hours):
    """The cap leaves 2 kW at a marginal cost of 0.14, against 0.3: 0.16 per kWh, or 0.32 per kg."""
    cap = p2p.SharedLimit("co2", {"generator.output_kw": 0.5}, at_most=2 * hours)
    result = clear(pair(Horizon(2, hours)).replace(grid=Grid(price=0.3), couplings=[cap]))
    assert list(result.schedules["generator"].output_kw) == approx([2, 2], abs=2e-3)
    assert result.coupling_prices.set_index("coupling").price["co2"] == near(0.32)


def test_any_affine_coupling(clear):
    def half_from_the_plant(ports):
        return ports.total("generator.output_kw", "plant") == ports.total("bought_kw")

    market = pair(Horizon(2)).replace(
        grid=Grid(price=0.3), couplings=[p2p.Coupling("half", half_from_the_plant)]
    )
    result = clear(market)
    assert list(result.grid.purchases_kw) == near([2, 2])
    assert list(result.coupling_prices.price) == near([0.08, 0.08])
    assert list(result.coupling_prices.time) == list(market.time.index)


def test_a_lossy_link_carries_another_carrier(clear):
    boiler, house = p2p.GasBoiler(max_kw=50, efficiency=0.8), p2p.HeatDemand(9)
    link = Link("house", "boiler", carrier="heat", loss=0.1)
    result = clear(
        Market(
            [Agent("boiler", [boiler]), Agent("house", [house])], HOUR, links=[link], supplies={"gas": 0.08}
        )
    )
    assert (result.heat_trades.kw[0], result.heat_trades.price[0]) == near((10, 0.1))
    assert list(result.prices.heat_price) == near([0.1, 0.1 / 0.9])
    assert result.total_cost == near(1.0)


def test_nobody_with_anything(clear):
    result = clear(Market([Agent("a"), Agent("b")], Horizon(2)))
    assert result.total_cost == near(0)
    assert np.allclose(result.exchange.net_kw, 0)


@pytest.mark.parametrize("feed_in", [0.05, None])
def test_free_links_carry_no_resale(clear, feed_in):
    agents = [
        Agent("sun", [p2p.Solar(4, 1.0)]),
        Agent("big", [p2p.Load(9)]),
        Agent("small", [p2p.Load(3)]),
        Agent("idle"),
    ]
    result = clear(Market(agents, HOUR, grid=Grid(price=0.3, feed_in=feed_in)))
    assert (list(result.trades.seller), list(result.trades.buyer)) == (["sun", "sun"], ["big", "small"])
    assert list(result.trades.kw) == near([3, 1])
    assert list(result.exchange.bought_kw) == near([0, 6, 2, 0])


@pytest.mark.parametrize("name", ["network", "grid import", "grid price"])
def test_a_coupling_may_have_any_name(name):
    agents = [dataclasses.replace(agent, bus="701") for agent in pair().agents]
    cap = p2p.SharedLimit(name, {"generator.output_kw": 1}, at_most=1)
    grid, network = Grid(price=0.3, price_slope=1e-9, max_kw=50), p2p.Network("ieee37", background=0)
    result = p2p.clear(Market(agents, HOUR, grid=grid, network=network, couplings=[cap]), "central")
    assert result.schedules["generator"].output_kw[0] == near(1)
    assert list(result.coupling_prices.coupling) == [name]
