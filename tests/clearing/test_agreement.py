"""Random markets: the central solve against a separate formulation, and ADMM against the central solve."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import p2p_cvx as p2p
from tests.clearing.markets import random_market, separate_potential

SEEDS, CONCEPTS = st.integers(0, 10**6), st.sampled_from(["nash", "wardrop", "social"])


def same_potential(result, exact, share):
    return result.potential == approx(exact, rel=share, abs=1e-6)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(SEEDS, CONCEPTS)
def test_central_matches_a_separate_formulation(seed, concept):
    market = random_market(seed, agents=5)
    assert same_potential(
        p2p.clear(market, "central", concept=concept), separate_potential(market, concept), 1e-6
    )


@settings(max_examples=25, derandomize=True, deadline=None)
@given(SEEDS, CONCEPTS)
def test_admm_matches_central(seed, concept):
    market = random_market(seed)
    result = p2p.clear(market, concept=concept)
    assert result.converged and result.max_mismatch_kw <= 0.01
    assert same_potential(result, p2p.clear(market, "central", concept=concept).potential, 1e-4)


def test_admm_matches_central_with_200_agents():
    market = p2p.examples.community(200, partners=3, steps=8, step_hours=3, seed=11)
    assert same_potential(p2p.clear(market), p2p.clear(market, "central").potential, 1e-4)


def test_both_central_solvers_agree():
    market = p2p.examples.community(6, steps=8, step_hours=3)
    by_osqp = p2p.clear(market, p2p.methods.Central(solver="osqp"))
    assert same_potential(by_osqp, p2p.clear(market, "central").potential, 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_tables_balance_within_the_reported_mismatch(seed):
    market = random_market(seed)
    result = p2p.clear(market)
    exchange = result.exchange.set_index(["time", "agent"])
    left = exchange.net_kw - exchange.bought_kw + exchange.sold_kw
    for side, sign in ("buyer", -1), ("seller", 1):
        left = left.add(
            sign * result.trades.groupby(["time", side]).kw.sum().rename_axis(left.index.names), fill_value=0
        )
    assert left.abs().max() <= result.max_mismatch_kw + 1e-5
    assert result.bills.trades.sum() == approx(0, abs=1e-9 * (1 + result.bills.total.abs().sum()))
    assert result.bills.total.sum() == approx(result.total_cost)


@pytest.mark.parametrize("concept", ["nash", "wardrop"])
def test_nobody_gains_by_leaving_an_equilibrium(concept):
    market = p2p.examples.community(12, seed=2)
    cap = p2p.SharedLimit("fuel", {"generator.output_kw": 1}, at_most=20)
    certificate = p2p.certify(p2p.clear(market.replace(couplings=[cap]), concept=concept))
    assert certificate.gap < 1e-4
    assert certificate.gains.gain.max() < 1e-4 * certificate.gains.bill.abs().max()


def test_the_social_optimum_tempts_its_players():
    """At 4.5 kW each, one earns 0.135 g − 0.01 g² from g kW: the most at 6.75, by 0.01 · 2.25² more."""
    buyers = [p2p.Agent(name, [p2p.FlexibleLoad(max_kw=9, value=0.3)]) for name in "ab"]
    market = p2p.Market(buyers, p2p.Horizon(1, 2), grid=p2p.Grid(price=0.12, price_slope=0.01), links="none")
    gains = p2p.certify(p2p.clear(market, "central", concept="social")).gains
    assert np.allclose(gains.gain, 2 * 0.01 * 2.25**2, atol=1e-5)


def test_a_schedule_that_breaks_a_bound_by_rounding_is_certified():
    agents = [p2p.Agent("plant", [p2p.Generator(max_kw=9, cost=0.1)]), p2p.Agent("home", [p2p.Load(2)])]
    result = p2p.clear(p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3)), "central")
    rounded = result._decisions._replace(imports={"electricity": np.array([[-2 - 1e-9], [2 + 1e-9]])})
    gains = p2p.certify(dataclasses.replace(result, _decisions=rounded)).gains
    assert gains.gain.tolist() == pytest.approx([0, 0], abs=1e-6)


def test_small_price_errors_on_large_flows_do_not_pass_for_convergence():
    """Here the residuals alone are met while the potential is still 3e-4 off."""
    market = random_market(479, agents=40)
    assert same_potential(p2p.clear(market), p2p.clear(market, "central").potential, 1e-4)
