from dataclasses import replace

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.formulation.chain import formulate
from p2p_cvx.formulation.features.preferences import link_preferences
from tests.algorithms.markets import street


def village(*preferences, **changes):
    agents = [
        p2p.Agent("coal", [p2p.Generator(max_kw=20, cost=0.10)], x_km=3, y_km=4, emissions=0.9),
        p2p.Agent("wind", [p2p.Generator(max_kw=6, cost=0.12)], x_km=0, y_km=1, emissions=0.0),
        p2p.Agent("home", [p2p.Load(10)], x_km=0, y_km=0, emissions=0.2),
    ]
    links = [p2p.Link("coal", "home"), p2p.Link("home", "wind")]
    return p2p.Market(agents, p2p.Horizon(1), links=links, preferences=preferences, **changes)


def test_each_end_and_direction_has_its_own_coefficient():
    market = village(
        p2p.Preference("home", "distance", buying=0.01, selling=0.002),
        p2p.Preference("home", "emissions", buying=0.1, selling=1),
        p2p.Preference("coal", "trust", selling=1),
        p2p.Preference("wind", "trust", buying=2, selling=3),
        criteria=[
            p2p.Criterion("trust", {("coal", "home"): 0.5, ("home", "coal"): 9, ("home", "wind"): 0.25})
        ],
    )
    expected = [[0, 0.5, 0.05 + 0.09, 0.01 + 0.2], [0.01, 0.002 + 0.2, 0.5, 0.75]]
    assert np.allclose(link_preferences(formulate(market)).reshape(-1, 4), expected)


@pytest.mark.parametrize("method", ["central", "admm", "rci"])
def test_trading_and_perceived_prices_worked_by_hand(method):
    """Coal seems to cost 0.10 + 0.09, so the home takes all the wind first, and pays 0.19 for that."""
    result = p2p.clear(village(p2p.Preference("home", "emissions", buying=0.1)), method)
    trades = result.trades.set_index("seller").loc[["coal", "wind"]]
    assert np.allclose(trades.kw, [4, 6], atol=0.01)
    assert np.allclose(trades.price, [0.10, 0.19], atol=1e-3)
    assert np.allclose(trades.buyer_perceived_price, 0.19, atol=1e-3)
    assert np.allclose(trades.seller_perceived_price, [0.10, 0.19], atol=1e-3)


@pytest.mark.parametrize("method", ["central", "admm", "ppp", "rci"])
@pytest.mark.parametrize("role", ["producer", "prosumer"])
def test_a_reward_on_a_one_way_link(role, method):
    """The seller's margin, 0.1 + 0.02 · kW less a reward of 0.06, meets the buyer's 0.3 − 0.02 · kW."""
    agents = [
        p2p.Agent("plant", [p2p.Generator(max_kw=20, cost=0.1, quadratic_cost=0.01)], role=role),
        p2p.Agent("mill", [p2p.FlexibleLoad(max_kw=20, value=0.3, quadratic_cost=0.01)], role="consumer"),
    ]
    market = p2p.Market(
        agents,
        p2p.Horizon(1),
        criteria=[p2p.Criterion("friend", {("plant", "mill"): 1})],
        preferences=[p2p.Preference("plant", "friend", selling=-0.06)],
    )
    result = p2p.clear(market, method)
    assert np.allclose(result.exchange.net_kw, [-6.5, 6.5], atol=0.02)
    assert np.allclose(result.trades[["kw", "price"]], [[6.5, 0.17]], rtol=5e-3)


def test_electrical_distance_is_the_impedance_of_the_path():
    market = street().replace(preferences=[p2p.Preference("homes", "electrical_distance", buying=1)])
    costs = link_preferences(formulate(market)).sum(axis=(1, 2))
    found = {link.a: cost for link, cost in zip(market.links, costs, strict=True) if link.b == "homes"}
    ohms = 0.1 * abs(0.2 + 0.08j)
    assert found == pytest.approx({"near plant": ohms, "far plant": 0, "shop": ohms})


def test_what_a_criterion_lacks_is_named():
    market = village(
        p2p.Preference("home", "distance", buying=1), p2p.Preference("home", "emissions", buying=1)
    )
    coal = replace(market.agents[0], y_km=None, emissions=None)
    with pytest.raises(
        p2p.MarketError, match=r"agent 'coal': y_km is missing.*\n.*'coal': emissions is missing"
    ):
        p2p.clear(market.replace(agents=[coal, *market.agents[1:]]))
    with pytest.raises(p2p.MarketError, match="needs a network"):
        p2p.clear(village(p2p.Preference("home", "electrical_distance", buying=1)))


def test_a_consumer_needs_no_emissions():
    market = village(
        p2p.Preference("coal", "emissions", buying=1), p2p.Preference("home", "emissions", buying=1)
    )
    home = replace(market.agents[2], role="consumer", emissions=None)
    assert link_preferences(
        formulate(market.replace(agents=[*market.agents[:2], home]))
    ).sum() == pytest.approx(0.9)


def test_a_market_folder_keeps_the_preferences(tmp_path):
    market = village(
        p2p.Preference("home", "distance", buying=0.01),
        p2p.Preference("wind", "trust", selling=3),
        criteria=[p2p.Criterion("trust", {("wind", "home"): 0.25})],
    )
    p2p.write_market(market, tmp_path / "village")
    assert np.allclose(
        link_preferences(formulate(p2p.read_market(tmp_path / "village"))),
        link_preferences(formulate(market)),
    )


def test_valuing_distance_keeps_trade_within_each_bus():
    def crossing_kwh(value):
        market = p2p.examples.two_buses(criterion_value=value)
        trades, bus = p2p.clear(market, "central").trades, {agent.name: agent.bus for agent in market.agents}
        way = trades.buyer.map(bus).astype(int) - trades.seller.map(bus).astype(int)
        return (way * trades.kw).groupby(trades.time).sum().abs().sum()

    assert crossing_kwh(1.0) < 0.25 * crossing_kwh(0.0)


def test_perceived_prices_follow_fair_prices():
    market = village(p2p.Preference("home", "distance", buying=0.01), grid=p2p.Grid(price=0.3))
    trades = p2p.clear(market, "central", prices="fair").trades.set_index("seller")
    assert (trades.buyer_perceived_price - trades.price).to_dict() == pytest.approx(
        {"coal": 0.05, "wind": 0.01}
    )
    assert trades.seller_perceived_price.tolist() == pytest.approx(trades.price.tolist())
