"""Terms that cannot be used are refused with the agent, the term and the cure."""

from dataclasses import dataclass

import cvxpy as cp
import pytest

import p2p_cvx as p2p
from tests.terms.markets import Favourite, battery

GRID = p2p.Grid(price=0.3, feed_in=0.05)


def term(body, name="Wish"):
    return dataclass(frozen=True)(type(name, (p2p.Term,), {"model": lambda self, time, agent: body(agent)}))()


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ([term(lambda a: p2p.Model(-cp.max(a.net_kw)))], "Wish: the cost is not convex.*rules"),
        ([term(lambda a: p2p.Model(lump_sum=a.net_kw))], "Wish: the lump_sum has shape"),
        ([term(lambda a: p2p.Model(draws={"heat": 1}))], "Wish: a term draws nothing"),
        ([term(lambda a: p2p.Model(cp.sum(a.total("battery.stored"))))], "did you mean 'battery.stored_kwh'"),
        ([Favourite("Scool", 0.1)], "Favourite: 'Scool' is not one of its partners; did you mean 'School'"),
        ([p2p.Retail(0.3), p2p.Retail(0.2)], "Retail: the agent has two Retail terms; keep one"),
        (
            [type("Taxed", (p2p.Retail,), {"model": lambda *_: p2p.Model()})(0.3)],
            "Taxed: .*a term of its own",
        ),
        ([p2p.Retail(0.1, 0.2)], "Retail: feed_in exceeds the purchase price"),
        ([p2p.Retail([0.1, 0.2, 0.3])], "Retail: price has 3 values"),
        ([p2p.DemandCharge(-1)], "DemandCharge: per_kw is -1"),
        ([p2p.DemandCharge(1, period="week")], "DemandCharge: period is 'week'"),
        ([p2p.ConnectionLimit()], "ConnectionLimit: it limits nothing"),
        ([term(lambda a: p2p.Model(), "Total")], "Total: 'total' is also the name of another column"),
        ([term(lambda a: p2p.Model(), "Load")], "Load: 'load' is also the name of a class of device"),
        ([p2p.Load(1)], r"Load is not one of these; move it to devices="),
    ],
)
def test_a_faulty_term(terms, words):
    agents = [p2p.Agent("Ann", [p2p.Load(1), battery()], terms=terms), p2p.Agent("School")]
    with pytest.raises(p2p.MarketError, match=f"agent 'Ann', .*{words}"):
        p2p.clear(p2p.Market(agents, p2p.Horizon(2), grid=GRID))


def test_a_term_in_the_wrong_place():
    retail, player = p2p.Retail(0.3), p2p.Agent("Bob")
    with pytest.raises(p2p.MarketError, match=r"'Ann', Retail: a passive agent.*make it a consumer"):
        p2p.Market([p2p.Agent("Ann", role="passive", terms=[retail]), player], grid=GRID)
    with pytest.raises(p2p.MarketError, match="'Ann', Retail: the market is an island"):
        p2p.Market([p2p.Agent("Ann", terms=[retail])])
    with pytest.raises(
        p2p.MarketError, match="'Ann', devices: Retail is not one of these; move it to terms="
    ):
        p2p.Market([p2p.Agent("Ann", [retail])], grid=GRID)


def arbitrage(*, tariff=0.01, limit_kw=None, terms=(), role="prosumer", grid=GRID, **fields):
    """At the second step Ann buys at 0.1, and Cy, two links away, sells at 0.2."""
    agents = [
        p2p.Agent("Ann", [p2p.Load(1)], terms=[p2p.Retail([0.3, 0.1]), *terms]),
        p2p.Agent("Bob", [p2p.Load(0)], role=role),
        p2p.Agent("Cy", [p2p.Load(1)], terms=[p2p.Retail(0.4, 0.2)]),
    ]
    links = [p2p.Link("Ann", "Bob", tariff=tariff), p2p.Link("Cy", "Bob", tariff=tariff, limit_kw=limit_kw)]
    return p2p.Market(agents, p2p.Horizon(2), grid=grid, links=links, **fields)


@pytest.mark.parametrize(
    "terms", [[], [p2p.ConnectionLimit(import_kw=5), p2p.DemandCharge(1)], [p2p.BlockTariff(5, 0.01)]]
)
def test_an_arbitrage_is_refused_before_solving(terms):
    words = r"01:00 .*'Ann' buys from the grid at 0.1, and 'Cy' sells to it at 0.2.* only 0.04.*set resale"
    with pytest.raises(p2p.MarketError, match=words):
        p2p.decompose(arbitrage(terms=terms))


@pytest.mark.parametrize(
    "bound",
    [
        {"tariff": 0.03},
        {"limit_kw": 5},
        {"resale": False},
        {"role": "consumer"},
        {"grid": p2p.Grid(price=0.3, price_slope=0.01)},
        {"terms": [p2p.BlockTariff(5, 0.1)]},
        {"terms": [term(lambda a: p2p.Model(constraints=[a.sent_kw <= 3]))]},
        {"couplings": [p2p.SharedLimit("cap", {"bought_kw": 1}, at_most=9)]},
    ],
)
def test_an_arbitrage_that_something_bounds_clears(bound):
    result = p2p.clear(arbitrage(**bound))
    assert result.converged
    assert p2p.certify(result).gap < 1e-4
