"""Plans against a separately written extensive form, against `clear`, and against a closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import p2p_cvx as p2p
from tests.algorithms.markets import DISTRIBUTED, with_binding_line, with_lossy_heat
from tests.cluster.threads import clear_in_threads
from tests.scenarios.markets import extensive_form, random_scenarios

BOTH = "trades", "sizes"
CASES = {
    "trades": ({}, BOTH),
    "a rising price": ({"slope": 0.01}, BOTH),
    "a pool": ({"pool": True}, BOTH),
    "sizes": ({"sized": True}, BOTH),
    "sizes alone": ({"sized": True, "slope": 0.01}, ["sizes"]),
    "nothing": ({"sized": True, "pool": True}, []),
    "a generator": ({}, ["trades", "generator.output_kw"]),
    "risk": ({"risk": p2p.CVaR(0.6, 0.5)}, BOTH),
    "risk, sizes and a pool": ({"risk": p2p.CVaR(0.7, 0.8), "sized": True, "pool": True}, BOTH),
    "risk alone, and a generator": ({"risk": p2p.CVaR(0.5, 1)}, ["trades", "generator.output_kw"]),
}


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES)
def test_the_potential_is_that_of_the_extensive_form(case, seed, method):
    options, ahead = CASES[case]
    markets, probabilities = random_scenarios(seed, **options)
    plan = p2p.clear_scenarios(markets, probabilities, method, ahead=ahead)
    assert plan.converged, plan.message
    assert plan.potential == approx(extensive_form(markets, probabilities, ahead), rel=1e-4)
    first, *others = plan.results
    for other in others:
        if "trades" in ahead:
            pd.testing.assert_frame_equal(other.trades, first.trades)
            assert other.bills.trades.tolist() == approx(first.bills.trades.tolist(), abs=1e-9)
        if "sizes" in ahead and options.get("sized"):
            pd.testing.assert_frame_equal(other.sizes, plan.sizes)
        if "generator.output_kw" in ahead:
            assert np.allclose(
                other.schedules["generator"].output_kw, first.schedules["generator"].output_kw, atol=0.01
            )


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_every_method_clears_them(method):
    markets, probabilities = random_scenarios(3, count=2, agents=3, slope=0.01)
    plan = p2p.clear_scenarios(markets, probabilities, method)
    assert plan.converged and plan.potential == approx(extensive_form(markets, probabilities), rel=2e-4)


def test_workers_clear_them():
    markets, probabilities = random_scenarios(4, risk=p2p.CVaR(0.6, 0.5))
    plan = clear_in_threads(markets, 2, clear=p2p.clear_scenarios, probabilities=probabilities)
    assert plan.results[0].details["workers"] == 2
    assert plan.potential == approx(extensive_form(markets, probabilities), rel=1e-4)


@pytest.mark.parametrize(
    "build", [lambda: p2p.examples.community(5, steps=6), with_lossy_heat, with_binding_line]
)
@pytest.mark.parametrize("copies", [1, 2])
def test_one_scenario_is_an_ordinary_market(build, copies):
    market = build()
    plan, result = p2p.clear_scenarios([market] * copies), p2p.clear(market)
    assert plan.converged and plan.potential == approx(result.potential, rel=1e-4)
    assert plan.expected_cost == approx(result.total_cost, rel=1e-3)
    assert set(plan.results[0].tables) == set(result.tables)


def test_each_scenario_keeps_its_own_network():
    market = with_binding_line()
    lighter = market.replace(agents=[replace(a, devices=[*map(_halved, a.devices)]) for a in market.agents])
    plan = p2p.clear_scenarios([market, lighter], ahead=[])
    assert [result.details["ac_safe"] for result in plan.results] == [True, True]
    assert [r.potential for r in plan.results] == approx(
        [p2p.clear(m).potential for m in (market, lighter)], rel=2e-4
    )


def _halved(device):
    return replace(device, scale=0.5) if isinstance(device, p2p.Load) else device


def newsvendor(risk=None):
    """A shop buys ahead at 0.1. What it lacks costs 0.4, and what is left earns nothing."""
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=50, cost=0.1)], role="producer")
    grid = p2p.Grid(price=0.4, feed_in=0.0)
    shops = (p2p.Agent("shop", [p2p.Load(float(kw))], risk=risk) for kw in range(1, 11))
    return [p2p.Market([plant, shop], p2p.Horizon(1), grid=grid) for shop in shops]


@pytest.mark.parametrize("method", ["central", "admm"])
def test_the_newsvendor_buys_the_critical_quantile(method):
    plan = p2p.clear_scenarios(newsvendor(), method=method)
    assert plan.trades.kw.tolist() == approx([8], abs=0.01)  # the quantile (0.4 − 0.1) / 0.4
    assert plan.trades.price.tolist() == approx([0.1], abs=1e-3)
    assert plan.expected_cost == approx(0.1 * 8 + 0.4 * (1 + 2) / 10, rel=1e-4)
    assert plan.value_of_perfect_information == approx(0.92 - 0.1 * 5.5, rel=1e-3)
    assert plan.value_of_stochastic_solution == approx(0.1 * 5.5 + 0.4 * 1.25 - 0.92, abs=1e-3)
    shop = plan.risks.set_index("agent").loc["shop"]
    assert [shop.best, shop.worst, shop["tail"]] == approx([0.8, 1.6, 1.6], abs=0.01)
    assert shop.spread == approx(np.std([0.8] * 8 + [1.2, 1.6]), abs=0.01)

    happened = plan.settle(
        newsvendor()[0].replace(agents=[newsvendor()[0].agents[0], p2p.Agent("shop", [p2p.Load(12.0)])])
    )
    assert happened.bills.total.tolist() == approx([0, 0.8 + 0.4 * 4], abs=0.01)
    assert len(plan.plot().collections) == 2


def test_an_averse_newsvendor_buys_more():
    plan = p2p.clear_scenarios(newsvendor(p2p.CVaR(level=0.8, weight=0.5)))
    assert plan.trades.kw.tolist() == approx([10], abs=0.01)  # the tenth kW is needed with weight 0.05 + 0.25
    assert plan.results[9].prices.price.max() <= 0.4 + 1e-3


@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_generator_is_switched_on_ahead(method):
    unit = p2p.Generator(max_kw=6, cost=0.1, min_on_kw=2, start_cost=0.5)
    markets = [
        p2p.Market(
            [p2p.Agent("works", [p2p.Load(kw), unit])], p2p.Horizon(1), grid=p2p.Grid(price=0.4, feed_in=0.0)
        )
        for kw in (0.0, 6.0)
    ]
    plan = p2p.clear_scenarios(markets, method=method, ahead=["generator.on"])
    assert [result.schedules["generator"].on[0] for result in plan.results] == [1, 1]
    assert plan.expected_cost == approx(0.5 + (0.2 + 0.6) / 2, rel=1e-4)
    assert plan.results[0].details["lower_bound"] <= plan.potential + 1e-4
