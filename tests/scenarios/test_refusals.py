"""Scenarios that cannot be cleared name their culprit."""

from dataclasses import replace

import pytest

import p2p_cvx as p2p
from tests.scenarios.markets import random_scenarios

RISK = p2p.CVaR(0.8, 0.5)


def with_agent(market, place, **changes):
    agents = list(market.agents)
    agents[place] = replace(agents[place], **changes)
    return market.replace(agents=agents)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda m: with_agent(m, 1, devices=m.agents[1].devices[:1]),
            "'a1' with Load, where scenario 'dry' has",
        ),
        (lambda m: with_agent(m, 0, risk=RISK), "CVaR"),
        (lambda m: m.replace(links=m.links[1:]), "a link for electricity from 'a0' to 'a2'"),
        (lambda m: m.replace(time=p2p.Horizon(4)), "4 steps of 1 h"),
        (lambda m: m.replace(links=[replace(k, tariff=0.1) for k in m.links]), "paid for ahead"),
        (lambda m: m.replace(grid=p2p.Grid(price=0.1, feed_in=0.2)), "feed_in exceeds"),
        (lambda m: "wet", "build a Market"),
    ],
)
def test_scenarios_must_be_alike(change, words):
    dry, wet, _ = random_scenarios(0)[0]
    with pytest.raises(p2p.MarketError, match="scenario 'wet'") as refusal:
        p2p.clear_scenarios({"dry": dry, "wet": change(wet)})
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("markets", "options", "words"),
    [
        ({}, {"probabilities": [0.5, 0.3, 0.3]}, "add up to 1.1"),
        ({}, {"probabilities": [0.5, 0.5]}, "2 probabilities for 3 scenarios"),
        ({}, {"probabilities": [1.2, -0.2, 0]}, "of scenario 0 is 1.2"),
        ({}, {"probabilities": {0: 0.5, 1: 0.5}}, "none for scenario 2"),
        ({}, {"ahead": ["generator.output"]}, "generator.output_kw"),
        ({"risk": RISK, "slope": 0.01}, {}, "agent 'a0'.*no potential; set price_slope"),
        ({"risk": RISK}, {"ahead": ["sizes"]}, "agent 'a0'.*no potential; put 'trades'"),
    ],
)
def test_bad_options(markets, options, words):
    with pytest.raises(p2p.MarketError, match=words):
        p2p.clear_scenarios(random_scenarios(0, **markets)[0], **options)


def test_a_bad_risk():
    with pytest.raises(p2p.MarketError, match="CVaR: level"):
        p2p.CVaR(level=95)
    with pytest.raises(p2p.MarketError, match="agent 'Ann', risk"):
        p2p.Market([p2p.Agent("Ann", [p2p.Load(1)], risk=0.9)])


def island(kw):
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=5, cost=0.1)])
    return p2p.Market([plant, p2p.Agent("home", [p2p.Load(kw)])], p2p.Horizon(1))


@pytest.mark.parametrize("method", ["admm", "central"])
def test_an_infeasible_plan_says_why(method):
    plan = p2p.clear_scenarios([island(1.0), island(9.0)], method=method)
    assert plan.status == "infeasible" and "in scenario 1" in plan.message and "max_kw" in plan.message
    plan = p2p.clear_scenarios([island(1.0), island(1.0), island(2.0)], method=method)
    assert plan.status == "infeasible" and "the trades of 'home' in scenario 2" in plan.message
    with pytest.raises(p2p.MarketError, match="needs a plan that has converged"):
        plan.settle(island(1.0))


def test_an_unfinished_plan_says_so():
    plan = p2p.clear_scenarios(*random_scenarios(0), max_rounds=3)
    assert plan.status == "round_limit" and not any(result.converged for result in plan.results)
