"""Savings against no trading, worked by hand."""

import pytest

import p2p_cvx as p2p
from p2p_cvx.pricing.sharing.savings import with_savings


def cleared(agents, steps=1, **surroundings):
    surroundings.setdefault("grid", p2p.Grid(price=0.3, feed_in=0.1))
    links = p2p.all_links(agents[:2], price=0.25, tariff=0.01)
    market = p2p.Market(agents, p2p.Horizon(steps), links=links, **surroundings)
    return p2p.clear(market, "central", prices="contract", savings=True)


def test_a_net_seller_is_measured_against_its_income_and_a_bystander_saves_nothing():
    result = cleared(
        [
            p2p.Agent("seller", [p2p.Solar(10, 1.0)]),
            p2p.Agent("buyer", [p2p.Load(4)]),
            p2p.Agent("bystander", [p2p.Load(2)]),
            p2p.Agent("empty"),
        ]
    )
    assert result.savings.cost_without_trading.tolist() == pytest.approx([-1.0, 1.2, 0.6, 0], abs=1e-4)
    assert result.savings.saving.tolist() == pytest.approx([0.56, 0.16, 0, 0], abs=1e-4)
    assert result.savings.relative_saving.tolist() == pytest.approx([0.56, 0.16 / 1.2, 0, 0], abs=1e-3)
    assert result.details["saving"] == pytest.approx(0.72, abs=1e-4)


def test_costs_and_income_that_cancel_do_not_inflate_the_relative_saving():
    result = cleared(
        [p2p.Agent("even", [p2p.Load([1, -3])]), p2p.Agent("buyer", [p2p.Load([0, 3])])], steps=2
    )
    assert result.savings.cost_without_trading[0] == pytest.approx(0, abs=1e-4)
    assert result.savings.relative_saving[0] == pytest.approx(3 * 0.14 / 0.3, abs=1e-3)


def test_a_plant_that_would_stand_idle_is_measured_against_the_worth_of_its_trades():
    result = cleared(
        [p2p.Agent("plant", [p2p.Generator(max_kw=4, cost=0.2)]), p2p.Agent("buyer", [p2p.Load(9)])]
    )
    assert result.savings.relative_saving[0] == pytest.approx(4 * 0.04 / (4 * (0.3 + 0.28) / 2), abs=1e-3)


@pytest.mark.parametrize("prices", ["clearing", "fair"])
def test_a_market_that_is_infeasible_without_trading_says_so_once(prices):
    agents = [p2p.Agent("plant", [p2p.Generator(max_kw=9, cost=0.2)]), p2p.Agent("buyer", [p2p.Load(4)])]
    result = p2p.clear(p2p.Market(agents, p2p.Horizon(1)), savings=True, prices=prices)
    assert result.converged
    assert "savings" not in result.tables
    assert sum("without trading the market is infeasible" in warning for warning in result.warnings) == 1


def test_a_run_that_did_not_converge_gets_no_savings():
    market = p2p.examples.neighbours()
    result = with_savings(p2p.clear(market, max_rounds=1), p2p.clear(market.replace(links="none")))
    assert "savings" not in result.tables
