"""Every method against the central solve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.methods import Channel, ConsensusAdmm, InertialPpp, Ppp, Rci, RelaxedPpp
from tests.algorithms.markets import DISTRIBUTED, MARKETS, community, gap, solved


@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.parametrize("name", MARKETS)
def test_reaches_the_central_potential(name, method):
    market, exact = solved(name)
    result = p2p.clear(market, method)
    assert result.converged
    assert gap(result, exact) < 3e-4
    assert result.max_mismatch_kw <= 0.01
    assert np.allclose(result.grid.purchases_kw, exact.grid.purchases_kw, atol=0.5)
    if name == "binding line":
        assert result.details["max_loading_percent"] == pytest.approx(100, abs=0.1)
    if name == "import limit":
        assert exact.grid.limit_price.max() > 0.01
        assert np.allclose(result.grid.limit_price, exact.grid.limit_price, atol=2e-3)
    if name == "conic device and coupling":
        assert exact.coupling_prices.price.max() > 0.01
        assert np.allclose(result.coupling_prices.price, exact.coupling_prices.price, atol=2e-3)


@pytest.mark.parametrize("method", ["ppp-relaxed", "consensus-admm", "rci"])
@pytest.mark.parametrize("concept", ["wardrop", "social"])
def test_other_concepts(concept, method):
    market, exact = solved("community", concept)
    assert gap(solved("community")[1], exact) > 1e-3
    assert gap(p2p.clear(market, method, concept=concept), exact) < 1e-4


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 1000),
    method=st.sampled_from(DISTRIBUTED),
    slope=st.sampled_from([0.0, 1e-3, 0.05]),
    feed_in=st.sampled_from([None, "net", 0.05]),
)
def test_seeded_communities(seed, method, slope, feed_in):
    market = community(seed, 5)
    market = market.replace(grid=replace(market.grid, price_slope=slope, feed_in=feed_in))
    result = p2p.clear(market, method)
    assert result.converged
    assert gap(result, p2p.clear(market, "central")) < 3e-4


@pytest.mark.parametrize("method", DISTRIBUTED)
@pytest.mark.parametrize("name", ["import limit", "island"])
def test_the_exact_answer_is_a_fixed_point(name, method):
    market, exact = solved(name)
    assert p2p.clear(market, method, warm_start=exact).rounds <= 2


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_an_infeasible_market_is_found_out(method):
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=5, cost=0.1, quadratic_cost=0.01)], role="producer")
    market = p2p.Market([plant, p2p.Agent("town", [p2p.Load(8)])], p2p.Horizon(1))
    assert p2p.clear(market, method).status == "infeasible"


def test_the_variants_take_fewer_rounds():
    for name in ("community", "import limit"):
        standard, inertial, relaxed = (
            p2p.clear(solved(name)[0], method).rounds for method in (Ppp(), InertialPpp(), RelaxedPpp())
        )
        assert max(inertial, relaxed) < 0.9 * standard


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: InertialPpp(theta=1 / 3), "below 1/3"),
        (lambda: InertialPpp(theta=-0.1), "at least 0"),
        (lambda: InertialPpp(theta=float("nan")), "theta is nan"),
        (lambda: RelaxedPpp(theta=2), "below 2"),
        (lambda: RelaxedPpp(theta="1.5"), "theta is '1.5'"),
        (lambda: RelaxedPpp(steps="papers"), "did you mean 'paper'"),
        (lambda: Rci(steps=0.1), "choose one of derived, paper"),
        (lambda: Channel(loss=20), "such as 0.2"),
        (lambda: Channel(skip=1), "below 1"),
        (lambda: Channel(delay=1.5), "whole number from 0 to 100"),
        (lambda: Channel(seed=-1), "seed is -1"),
        (lambda: ConsensusAdmm(channel=0.2), "give a Channel"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(p2p.MarketError, match=message):
        make()


@pytest.mark.parametrize("method", ["rci", "consensus-admm", "ppp-relaxed"])
@pytest.mark.parametrize("hour", [300, 400])
def test_small_price_errors_on_large_trades_do_not_pass_for_converged(method, hour):
    """Here partners differ by a few metres, and the costs nearly cancel the consumers' values."""
    market = p2p.examples.two_buses(hours=1, first_hour=hour)
    result = p2p.clear(market, method)
    assert result.converged
    assert result.potential == pytest.approx(p2p.clear(market, "central").potential, rel=1e-4)


def test_rci_does_not_creep_between_nearly_equal_partners():
    assert p2p.clear(p2p.examples.two_buses(), "rci").rounds < 600
