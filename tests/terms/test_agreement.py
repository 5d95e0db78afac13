"""Markets with terms clear as a separately written formulation does."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx.algorithms.registry import METHODS
from tests.cluster.threads import clear_in_threads
from tests.network.nets import stressed
from tests.terms.markets import Favourite, Levy, PeakFee, Reserve, least_potential, random_market

OWN = [PeakFee, Favourite, Levy, Reserve]


@given(
    seed=st.integers(0, 10**4),
    own=st.sampled_from(OWN),
    resale=st.booleans(),
    concept=st.sampled_from(["nash", "wardrop", "social"]),
)
@settings(max_examples=16, derandomize=True, deadline=None, phases=[Phase.generate])
def test_random_markets(seed, own, resale, concept):
    market = random_market(seed, own, resale=resale)
    exact = least_potential(market, concept)
    for method in "central", "admm", "ppp":
        result = p2p.clear(market, method, concept=concept)
        assert result.converged, result.message
        assert result.potential == approx(exact, rel=1e-4)


@pytest.mark.parametrize("method", [*METHODS, "workers"])
@pytest.mark.parametrize(("own", "resale"), [(Favourite, False), (Levy, True)])
def test_every_method(own, resale, method):
    market = random_market(1, own, resale=resale, count=3)
    result = clear_in_threads(market, 2) if method == "workers" else p2p.clear(market, method)
    assert result.converged, result.message
    assert result.potential == approx(least_potential(market), rel=1e-4)


@pytest.mark.parametrize("own", OWN)
def test_certify_and_fair_prices_respect_terms(own):
    market = random_market(2, own, resale=own is PeakFee, count=3)
    result = p2p.clear(market, "central", prices="fair")
    certificate = p2p.certify(result)
    assert certificate.gap < 1e-6
    assert certificate.gains.gain.max() < 1e-3
    closed = market.replace(links=p2p.all_links(market.agents, limit_kw=0.0))
    alone = p2p.clear(closed, "central").bills.total
    assert result.savings.cost_without_trading.tolist() == approx(alone.tolist(), abs=0.01)
    assert np.ptp(result.savings.relative_saving) < 1e-3


@given(
    seed=st.integers(0, 100),
    prices=st.sampled_from(["clearing", "contract", "fair"]),
    resale=st.booleans(),
    rolling=st.booleans(),
)
@settings(max_examples=6, derandomize=True, deadline=None, phases=[Phase.generate])
def test_what_the_agents_pay_is_what_the_others_receive(seed, prices, resale, rolling):
    """Each receipt is worked out anew, from the tables of flows and prices."""
    base = stressed(p2p.feeders.load("ieee33"), "charging", agents=4, steps=4, seed=seed)
    terms = [[p2p.Retail(0.27 + 0.01 * k, 0.05), p2p.DemandCharge(0.3), Levy(1e-4)] for k in range(4)]
    agents = [
        p2p.Agent(
            a.name, [*a.devices, p2p.Solar(150 * k, [0, 1, 1, 0])], bus=a.bus, terms=terms[k], emissions=k
        )
        for k, a in enumerate(base.agents)
    ]
    market = base.replace(
        agents=[*agents, p2p.Agent("street", [p2p.Load(20)], bus=agents[0].bus, role="passive")],
        couplings=[p2p.SharedLimit("cap", {"bought_kw": 1}, at_most=9000, over="step")],
        preferences=[p2p.Preference("agent0", "emissions", buying=0.001)],
        resale=resale,
    )
    options = {"method": "central", "prices": prices}
    result = p2p.simulate(market, window_hours=12, **options) if rolling else p2p.clear(market, **options)
    assert result.converged, result.message
    bills, flows = result.bills, result.exchange.pivot(index="time", columns="agent")
    players, rise = list(bills.agent), result.grid.price.to_numpy() - market.grid.price
    price = rise[:, None] + 0.27 + 0.01 * np.arange(4)
    grid = 6 * (price * flows.bought_kw[players] - 0.05 * flows.sold_kw[players]).sum().sum()
    peaks, tariffs = (
        0.3 * flows.net_kw[players].max().clip(lower=0).sum(),
        6 * 2 * 0.005 * result.trades.kw.sum(),
    )
    charges = result.network_charges.groupby("party").charge.sum()
    rent = result.details["congestion_rent"] - charges.drop([*players, "the network operator"]).sum()
    own = (bills.devices + bills.preferences + bills.levy).sum()
    assert rent > 1
    assert bills.total_with_network.sum() - own == approx(grid + peaks + tariffs + rent, rel=1e-6)
    assert bills.network.tolist() == approx(charges[players].tolist())
    assert result.accounts.total.sum() == approx(0, abs=1e-6)
