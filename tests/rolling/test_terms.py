"""Terms across the windows of a rolling run."""

from dataclasses import dataclass, replace
from typing import ClassVar

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import p2p_cvx as p2p
from tests.terms.markets import Favourite, Levy, PeakFee, battery, random_market

TERMS = p2p.Retail(0.25, 0.05), p2p.DemandCharge(8, period="month"), p2p.BlockTariff(300, 0.1, period="month")


def month(seed=0, days=33):
    """All of October, with its change of clocks, and a day on either side."""
    rng, steps = np.random.default_rng(seed), 4 * days
    time = p2p.Horizon(steps, 6, pd.Timestamp("2025-09-30", tz="Europe/Vienna"))
    agents = [
        p2p.Agent("bakery", [p2p.Load(rng.uniform(0, 6, steps)), battery(10, 1)], terms=TERMS),
        p2p.Agent(
            "home",
            [p2p.Load(rng.uniform(0, 2, steps)), p2p.Solar(3, np.tile([0, 1, 1, 0], days))],
            terms=TERMS,
        ),
    ]
    return p2p.Market(agents, time, grid=p2p.Grid(), links=p2p.all_links(agents, tariff=0.01), resale=False)


@pytest.mark.parametrize(
    "options", [{}, {"look_ahead_hours": 24}, {"look_ahead_hours": 12, "forecast": month(1)}]
)
def test_each_month_is_billed_once_on_its_true_peak_and_total(options):
    result = p2p.simulate(month(), **options)
    assert result.converged, result.message
    flows, costs = (t.groupby([t.time.dt.month, "agent"]) for t in (result.exchange, result.costs))
    assert costs.demand_charge.sum().tolist() == approx((8 * flows.net_kw.max()).tolist(), abs=1e-3)
    beyond = (6 * flows.bought_kw.sum() - 300).clip(lower=0)
    assert beyond.max() > 100
    assert costs.block_tariff.sum().tolist() == approx((0.1 * beyond).tolist(), abs=1e-3)
    paid = result.costs.filter(["grid", "imbalance"]).to_numpy().sum()
    if "forecast" not in options:
        assert paid == approx(6 * (0.25 * flows.bought_kw.sum() - 0.05 * flows.sold_kw.sum()).sum())


def test_a_resumed_run_keeps_the_peak(tmp_path):
    market = month(days=5)
    whole = p2p.simulate(market, tmp_path, report=False, look_ahead_hours=12)
    (tmp_path / "windows" / "00004.npz").unlink()
    again = p2p.simulate(market, tmp_path, report=False, look_ahead_hours=12)
    assert again.bills.equals(whole.bills)


def home(kw, *terms):
    return p2p.Market(
        [p2p.Agent("home", [p2p.Load(kw)], terms=terms)], p2p.Horizon(4, 12), grid=p2p.Grid(price=0.3)
    )


def test_delivery_is_billed_at_the_agents_own_prices_and_checked_against_its_limits():
    terms = p2p.Retail(0.5, 0.2), p2p.ConnectionLimit(import_kw=3)
    result = p2p.simulate(home([2, 4, 2, 1], *terms), forecast=home(2, *terms))
    assert result.bills.imbalance[0] == approx(12 * (2 * 0.5 - 0.2), abs=1e-4)
    assert result.warnings == (
        "window 1: as delivered, a limit of agent 'home', ConnectionLimit is broken by at least 1",
    )


def test_a_users_peak_is_carried_or_named():
    @dataclass(frozen=True)
    class Carried(p2p.Term):
        so_far: float = 0.0

        carry_over: ClassVar = {"so_far": "peak"}

        def model(self, time, agent):
            peak = cp.Variable(name="peak")
            return p2p.Model(
                lump_sum=peak - self.so_far, constraints=[peak >= self.so_far, agent.net_kw <= peak]
            )

    for ahead in 0, 12:
        result = p2p.simulate(home([1, 3, 5, 2], Carried()), look_ahead_hours=ahead)
        assert (result.bills.carried[0], result.warnings) == (approx(5, abs=1e-4), ())
    result = p2p.simulate(home([1, 3, 5, 2], PeakFee(1, 9)))
    assert result.bills.peak_fee[0] == approx(8, abs=1e-4)
    assert "PeakFee's cost belongs to no step, so it is charged anew in each window" in result.warnings[0]


@pytest.mark.parametrize(("own", "line"), [(Favourite("a4", 0.01), "favourite"), (Levy(0.02), "levy")])
def test_terms_on_trades_are_billed_on_the_steps_that_count(own, line):
    market = random_market(3, resale=False)
    agents = [replace(agent, terms=[agent.terms[0], own]) for agent in market.agents[:4]]
    market = market.replace(agents=[*agents, replace(market.agents[4], terms=())])
    whole = p2p.clear(market, "central")
    rolled = p2p.simulate(market, look_ahead_hours=24, method="central", savings=True)
    assert whole.bills[line].sum() > 0.1
    assert rolled.bills[line].tolist() == approx(whole.bills[line].tolist(), abs=1e-3)
    assert rolled.details["saving"] > 0


@dataclass(frozen=True)
class Fuse(p2p.Term):
    kw: float

    def model(self, time, agent):
        return p2p.Model(constraints=[cp.abs(agent.net_kw) <= self.kw, cp.norm(agent.net_kw) <= 2 * self.kw])


def test_a_broken_limit_with_variables_of_its_own_leaves_the_other_terms_exact():
    terms = Fuse(3), p2p.DemandCharge(1)
    result = p2p.simulate(home([2, 7, 2, 1], *terms), forecast=home(2, *terms), look_ahead_hours=12)
    assert result.bills.demand_charge[0] == approx(7, abs=1e-4)
    assert "window 1: as delivered, a limit of agent 'home', Fuse is broken" in result.warnings[0]


def test_a_cost_across_the_windows_seams_is_named():
    @dataclass(frozen=True)
    class Smooth(p2p.Term):
        def model(self, time, agent):
            return p2p.Model(cp.sum_squares(cp.diff(agent.net_kw)))

    assert "Smooth has a constraint or cost across" in p2p.simulate(home([1, 1, 9, 9], Smooth())).warnings[0]


def test_resale_is_reported_once_and_as_delivered():
    def market(sun, **fields):
        roof = p2p.Agent(
            "roof", [p2p.Solar(5, sun, curtailable=False)], terms=[p2p.Retail([0.3, 0.3, 0.1, 0.1], 0)]
        )
        return p2p.Market(
            [roof, p2p.Agent("inn", [p2p.Load(5)])], p2p.Horizon(4), grid=p2p.Grid(price=0.2), **fields
        )

    (warning,) = p2p.simulate(market(0), window_hours=2, look_ahead_hours=2, method="central").warnings
    assert "by 'roof' 10 kWh" in warning
    result = p2p.simulate(market(0, resale=False), forecast=market(1), window_hours=2, method="central")
    assert "by 'roof' 20 kWh" in result.warnings[-1]
