from dataclasses import dataclass

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.methods import AgentStep, CouplingStep, InertialPpp, Iterate, Method, penalties
from tests.algorithms.markets import DISTRIBUTED, solved


@dataclass(frozen=True)
class PlainAdmm(Method):
    """A user's method, from public names alone."""

    name = "plain <admm>"

    def iterate(self, game, start):
        weight = penalties(game)
        agents, couplings = AgentStep(game, weight), CouplingStep(game, weight)
        target = start.values - start.prices / weight
        while True:
            offered = agents(target)
            agreed = couplings(2 * offered - target)
            yield Iterate(
                offered=offered,
                agreed=agreed,
                prices=weight * (offered - target),
                price_error=np.abs(weight * (agreed - offered)).max(initial=0),
                plan=agents.plan,
                operator_plan=couplings.operator.decisions,
            )
            target = target + agreed - offered


def test_all_methods_by_default():
    market, exact = solved("island")
    comparison = p2p.compare(market)
    table = comparison.table.set_index("method")
    assert table.index.tolist() == ["central", "admm", *DISTRIBUTED]
    assert comparison.converged and (table.gap < 3e-4).all()
    assert np.allclose(table.gap, abs(table.potential / exact.potential - 1), atol=1e-12)
    assert table.messages.central == 0 and (table.messages.drop("central") > 0).all()
    last = comparison.history.groupby("method", sort=False).last()
    assert (last["round"] == table.rounds).all() and np.allclose(last.potential, table.potential)
    assert (last.seconds <= table.seconds).all()
    assert len(comparison.plot().get_legend().get_texts()) == 6


def test_the_price_of_anarchy_worked_by_hand():
    """Two buyers value a kWh at 3 and the price is σ. Each buys 1 at the equilibrium, and 0.75 at best.

    A load of 1 kW that it meets itself at 10 keeps each one's cost positive.
    """
    devices = [p2p.FlexibleLoad(max_kw=9, value=3), p2p.Load(1), p2p.Generator(min_kw=1, max_kw=1, cost=10)]
    agents = [p2p.Agent(name, devices) for name in "ab"]
    market = p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price_slope=1), links="none")
    assert p2p.compare(market, []).price_of_anarchy == pytest.approx((20 - 2) / (20 - 2.25))
    assert p2p.compare(market, [], concept="wardrop").price_of_anarchy == pytest.approx(20 / 17.75)
    assert p2p.compare(market, [], concept="social").price_of_anarchy == 1


def test_a_users_method_and_labels():
    market = solved("community")[0]
    methods = [PlainAdmm(), "ppp-inertial", InertialPpp(theta=0.1), InertialPpp(), "central"]
    comparison = p2p.compare(market, methods)
    assert list(comparison.results) == ["central", "plain <admm>", "ppp-inertial", "ppp-inertial (2)"]
    assert comparison.converged and comparison.table.gap.max() < 1e-4
    assert "plain &lt;admm&gt;" in comparison._repr_html_()
    short = p2p.compare(market, {"mine": PlainAdmm()}, max_rounds=3)
    assert short.table.status.tolist() == ["converged", "round_limit"] and not short.converged


def test_an_infeasible_market_runs_no_method():
    comparison = p2p.compare(solved("island")[0].replace(links="none"))
    assert comparison.table.status.tolist() == ["infeasible"]
    assert np.isnan(comparison.price_of_anarchy)


def test_an_unknown_method():
    with pytest.raises(p2p.MarketError, match="did you mean 'rci'"):
        p2p.compare(solved("island")[0], ["admm", "rcj"])
