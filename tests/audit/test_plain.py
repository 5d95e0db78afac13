"""The plain CVXPY problems of `certify` hold every feature."""

import pytest

import p2p_cvx as p2p
from tests.network.nets import stressed


def on_a_network(model):
    return stressed(p2p.feeders.load("ieee33"), "charging", agents=4, steps=3, model=model)


def capped():
    market = p2p.examples.community(20, steps=6, step_hours=4)
    made = 4 * p2p.clear(market).schedules["generator"].output_kw.sum()
    return market.replace(couplings=[p2p.SharedLimit("cap", {"generator.output_kw": 1}, at_most=made / 2)])


MARKETS = {
    "a shared limit": capped,
    "several carriers": lambda: p2p.examples.hubs(),
    "a linear network": lambda: on_a_network("linear"),
    "a cone relaxation": lambda: on_a_network("socp"),
}


@pytest.mark.parametrize("name", MARKETS)
def test_an_exact_result_has_no_gap_and_no_gains(name):
    result = p2p.clear(MARKETS[name](), "central")
    certificate = p2p.certify(result)
    assert certificate.gap < 2e-5
    assert certificate.gains.gain.max() < 1e-4 * result.bills.total.abs().sum()
