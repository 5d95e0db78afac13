"""What users pass by mistake, or for short."""

import pytest

import p2p_cvx as p2p
from p2p_cvx.methods import Central, Ppp

MARKET = p2p.examples.neighbours()
NEWCOMER = p2p.Agent("newcomer", [p2p.Load(1)])


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: Central(solver="gurobi"), "choose one of clarabel, osqp"),
        (lambda: Central(accuracy=0), "accuracy is 0"),
        (lambda: p2p.clear(MARKET, Ppp), r"call it: Ppp\("),
        (lambda: p2p.clear(MARKET, ["ppp"]), "give a Method, or one of admm"),
        (lambda: p2p.clear(MARKET, concept="Nash"), "did you mean 'nash'"),
        (lambda: p2p.clear(MARKET, callback=3), "give a function"),
        (lambda: p2p.clear(MARKET, prices=p2p.FairPrices), r"call it: FairPrices\("),
        (lambda: p2p.clear(MARKET, max_rounds=True), "whole number"),
        (lambda: p2p.select(MARKET, p2p.Congestion), r"call it: Congestion\("),
        (lambda: p2p.select("folder", p2p.Congestion()), "read_market"),
        (lambda: p2p.simulate("folder"), "read_market"),
        (lambda: p2p.decompose("folder"), "read_market"),
        (lambda: p2p.write_market("folder", MARKET), "read_market"),
        (lambda: p2p.certify("folder"), "read_result"),
        (lambda: p2p.write_result(MARKET, "folder"), "the result is a Market"),
        (lambda: p2p.Market([p2p.Agent("Ann", p2p.Load)]), "'Ann', devices: found the class Load"),
        (lambda: MARKET.replace(links=None), "links: found None"),
        (lambda: p2p.all_links(MARKET), "market.agents"),
        (lambda: p2p.random_links(MARKET.agents, partners="3"), "partners is '3'"),
        (lambda: p2p.random_links(MARKET.agents, connectivity=60), "from 0 to 1"),
        (lambda: p2p.random_links(MARKET.agents, partners=1, seed=-1), "seed is -1"),
        (lambda: p2p.feeders.load(37), "'ieee37'"),
    ],
)
def test_a_mistake_gets_its_cure(call, expected):
    with pytest.raises(p2p.MarketError, match=expected):
        call()


def test_a_single_item_needs_no_list():
    limit = p2p.SharedLimit("imports", {"bought_kw": 1}, at_most=99)
    assert MARKET.replace(couplings=limit).couplings == (limit,)
    assert MARKET.replace(links=MARKET.links[0]).links == MARKET.links[:1]
    assert p2p.Market(NEWCOMER).agents == (NEWCOMER,)


def test_where_all_were_linked_other_agents_are_too():
    larger = MARKET.replace(agents=[*MARKET.agents, NEWCOMER])
    assert [(link.limit_kw, link.tariff) for link in larger.links] == [(5.0, 0.01)] * 6
    assert "newcomer" in set(p2p.clear(larger, "central").trades.buyer)
    assert len(larger.replace(agents=MARKET.agents[:2]).links) == 1
    assert len(p2p.Market(NEWCOMER).replace(agents=MARKET.agents).links) == 3


@pytest.mark.parametrize("links", ["none", list(MARKET.links), p2p.all_links(MARKET.agents[:2])])
def test_chosen_links_stay_as_they_are(links):
    market = MARKET.replace(links=links)
    assert market.replace(agents=[*market.agents, NEWCOMER]).links == market.links
