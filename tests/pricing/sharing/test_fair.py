"""Fair prices against prices worked by hand, and the mediators against the central answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.pricing.sharing.fair import FairPrices, with_fair_prices
from p2p_cvx.pricing.sharing.mediators import Mediators
from p2p_cvx.pricing.sharing.problem import Sharing, share_centrally
from p2p_cvx.pricing.sharing.savings import with_savings

PROTOCOLS = ["central", "mediators"]


def pair(step_hours=1.0):
    """Without trading the seller earns 1.0 an hour and the buyer pays 1.2. They trade 4 kW."""
    agents = [p2p.Agent("seller", [p2p.Solar(10, 1.0)]), p2p.Agent("buyer", [p2p.Load(4)])]
    return p2p.Market(
        agents,
        p2p.Horizon(2, step_hours),
        grid=p2p.Grid(price=0.3, feed_in=0.1),
        links=p2p.all_links(agents, tariff=0.01),
    )


@pytest.fixture(scope="module")
def community():
    market = p2p.examples.community(12, partners=4, steps=8, step_hours=3)
    return p2p.clear(market), p2p.clear(market.replace(links="none"))


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("step_hours", [0.25, 1])
def test_two_traders_meet_at_the_price_that_equals_their_relative_savings(protocol, step_hours):
    # 4 (c − 0.11) / 1.0 = 4 (0.29 − c) / 1.2
    result = p2p.clear(pair(step_hours), "central", prices=FairPrices(protocol=protocol))
    assert result.trades.price.tolist() == pytest.approx([(1.2 * 0.11 + 0.29) / 2.2] * 2, abs=1e-4)
    assert result.details["fair_prices"] == "equal"


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_cap_binds(protocol):
    result = p2p.clear(pair(), "central", prices=FairPrices(max_price=0.15, protocol=protocol))
    assert result.trades.price.tolist() == pytest.approx([0.15] * 2, abs=1e-6)
    assert result.details["fair_prices"] == "unequal"


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(("caps", "loser"), [({"max_price": 0.1}, "seller"), ({"min_price": 0.3}, "buyer")])
def test_caps_that_leave_somebody_worse_off_are_reported(protocol, caps, loser):
    result = p2p.clear(pair(), "central", prices=FairPrices(**caps, protocol=protocol))
    assert result.details["fair_prices"] == "none"
    assert f"such as '{loser}'" in result.warnings[0]
    pd.testing.assert_frame_equal(result.trades, p2p.clear(pair(), "central").trades)


def test_the_dispatch_stays_and_the_bills_add_up(community):
    result, baseline = community
    fair = with_fair_prices(result, baseline)
    for name in ("exchange", "schedules/battery"):
        pd.testing.assert_frame_equal(fair.tables[name], result.tables[name])
    pd.testing.assert_frame_equal(fair.trades.drop(columns="price"), result.trades.drop(columns="price"))
    money = 3 * fair.trades.kw * fair.trades.price
    paid = money.groupby(fair.trades.buyer).sum().sub(money.groupby(fair.trades.seller).sum(), fill_value=0)
    assert fair.bills.set_index("agent").trades[paid.index].tolist() == pytest.approx(paid.tolist())
    assert fair.bills.total.sum() == pytest.approx(result.total_cost)
    assert (
        np.ptp(fair.savings.relative_saving)
        < 1e-6
        < np.ptp(with_savings(result, baseline).savings.relative_saving)
    )


def test_the_mediators_reach_the_central_prices(community):
    central, mediated = (
        with_fair_prices(*community, FairPrices(protocol=protocol)) for protocol in PROTOCOLS
    )
    assert mediated.trades.price.tolist() == pytest.approx(central.trades.price.tolist(), abs=1e-5)


def test_mediators_who_run_out_of_rounds_change_nothing(community):
    result = with_fair_prices(*community, FairPrices(protocol="mediators", max_rounds=2))
    assert result.details["fair_prices"] == "none"
    assert "raise max_rounds" in result.warnings[-1]


@pytest.mark.parametrize(("free_kw", "outcome"), [(0, "none"), (3, "equal")])
def test_one_who_makes_no_trade_but_loses_is_named(free_kw, outcome):
    # The flexible load buys through its partner too, so more is bought in all, and the grid's price rises.
    # That leaves the traders worse off as well, unless they also share the plant's free power.
    agents = [
        p2p.Agent("linked", [p2p.Load(1)]),
        p2p.Agent("flexible", [p2p.Load(1), p2p.FlexibleLoad(max_kw=50, value=0.5)]),
        p2p.Agent("bystander", [p2p.Load(2)]),
        p2p.Agent("plant", [p2p.Generator(max_kw=free_kw, cost=0)], role="producer"),
    ]
    market = p2p.Market(
        agents,
        p2p.Horizon(1),
        grid=p2p.Grid(price=0.1, price_slope=0.01),
        links=[p2p.Link("linked", "flexible"), p2p.Link("plant", "flexible")],
    )
    result = p2p.clear(market, "central", prices="fair")
    assert result.details["fair_prices"] == outcome
    assert result.savings.saving[2] < -0.01
    assert "the loss of 'bystander', who made no trade" in result.warnings[-1]


def test_heat_trades_get_fair_prices_too():
    agents = [
        p2p.Agent("cheap", [p2p.HeatDemand(10), p2p.GasBoiler(max_kw=50, efficiency=1.0)]),
        p2p.Agent("dear", [p2p.HeatDemand(9), p2p.GasBoiler(max_kw=50, efficiency=0.5)]),
    ]
    links = [p2p.Link("cheap", "dear", carrier="heat", loss=0.1)]
    result = p2p.clear(
        p2p.Market(agents, p2p.Horizon(1), links=links, supplies={"gas": 0.1}), "central", prices="fair"
    )
    assert result.savings.relative_saving.tolist() == pytest.approx([0.8 / 2.8] * 2, abs=1e-3)
    assert result.bills.trades[1] == pytest.approx((result.heat_trades.kw * result.heat_trades.price).sum())


def test_a_market_without_trades_needs_no_prices():
    assert p2p.clear(pair().replace(links="none"), prices="fair").details["fair_prices"] == "no trades"


@settings(derandomize=True, deadline=None, max_examples=15)
@given(seed=st.integers(0, 10_000), caps=st.sampled_from([(-np.inf, np.inf), (0.1, 0.2), (0.14, 0.16)]))
def test_the_mediators_reach_the_central_savings_whatever_binds(seed, caps):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 10)
    seller = np.tile(np.arange(count), 2)
    buyer = (seller + rng.integers(1, count, len(seller))) % count
    size = rng.lognormal(2, 1, count)
    kwh = np.minimum(size[seller], size[buyer]) * rng.lognormal(-1, 1, len(seller))
    problem = Sharing(seller, buyer, kwh, np.full(len(kwh), 0.15), *caps, size, np.zeros(count))
    problem = replace(problem, unpaid=rng.uniform(-0.02, 0.1, count) - problem.effect @ problem.start)
    central, mediated = share_centrally(problem), Mediators(problem, 200_000).share()
    assert (central is None) == (mediated is None)
    if central is not None:
        assert problem.savings(mediated) == pytest.approx(problem.savings(central), abs=1e-4)
        assert problem.savings(mediated).min() > -1e-5
        assert caps[0] <= mediated.min() <= mediated.max() <= caps[1]


@pytest.mark.parametrize(
    "fields",
    [{"min_price": 2, "max_price": 1}, {"max_price": np.nan}, {"protocol": "auction"}, {"max_rounds": 0}],
)
def test_bad_settings_are_refused(fields):
    with pytest.raises(p2p.MarketError, match=next(iter(fields))):
        FairPrices(**fields)
