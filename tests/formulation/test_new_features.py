"""Features that the package does not have, each as one reduction, on markets solved by hand."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx.algorithms.registry import METHODS
from p2p_cvx.formulation import chain
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.game.trades import Trades, TradeTerms
from tests.cluster.threads import clear_in_threads


@dataclass(frozen=True)
class PeakFee(p2p.Device):
    per_kw: float
    fuse_kw: float

    def model(self, time):
        kw = cp.Variable(time.steps, name="kw")
        return p2p.Model(cost=self.per_kw * cp.max(kw), constraints=[kw <= self.fuse_kw])


def peak_fees(quantity, fuse_kw=99.0):
    class PeakFees(Reduction):
        """A template over a whole agent: the first player pays 1 per kW of its peak."""

        stage = Stage.TERMS

        def apply(self, formulation):
            self.fees = formulation.programs.add([(0, PeakFee(1.0, fuse_kw))], reads={"kw": quantity})

        def invert(self, result):
            result.bill_templates("peak_fee", self.fees)
            result.add_table("peaks", {"kw": result.quantity(quantity).max(axis=1, keepdims=True)})

    return PeakFees


class Exchange(Reduction):
    """A further player, with whom everyone trades. Buying from it costs 0.02 per kWh."""

    stage = Stage.TRADES

    def apply(self, formulation):
        count = len(formulation.market.players)
        formulation.programs.names.append("exchange")
        carriers = np.full(count, "electricity", dtype=object)
        self.ends, _ = Trades.between(np.arange(count), np.full(count, count), carriers, np.zeros(count))
        self.fees = TradeTerms.charges(0.02 * self.ends.is_first[:, None], np.zeros((2 * count, 1)))
        self.rows = formulation.add_trades(self.ends.under(self.ends.terms + self.fees))

    def invert(self, result):
        result.bill("fees", self.ends.owner, self.fees.costs(result.trades[self.rows]))


@pytest.fixture
def add(monkeypatch):
    return lambda cls: monkeypatch.setattr(
        chain, "REDUCTIONS", sorted([*chain.REDUCTIONS, cls], key=lambda c: c.stage)
    )


@pytest.fixture(params=[*METHODS, "workers"])
def clear(request):
    if request.param == "workers":
        return lambda market: clear_in_threads(market, 2, tolerance=1e-4)
    return lambda market: p2p.clear(market, request.param, tolerance=1e-4)


def bakery():
    """It draws 1 and 5 kW. Its battery can make that 3 and 3."""
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1}
    battery = p2p.Battery(capacity_kwh=9, initial_kwh=0, charge_kw=9, discharge_kw=9, **lossless)
    agents = [p2p.Agent("bakery", [p2p.Load([1, 5]), battery]), p2p.Agent("home", [p2p.Load(2)])]
    return p2p.Market(agents, p2p.Horizon(2), grid=p2p.Grid(price=0.2))


def test_a_cost_on_the_meter_has_its_table_and_its_line_of_the_bill(add, clear):
    add(peak_fees("electricity"))
    result = clear(bakery())
    assert result.converged
    assert result.peaks.kw.tolist() == approx([3, 2, 3, 2], abs=1e-3)
    assert result.bills.peak_fee.tolist() == approx([3, 0], abs=1e-3)
    assert result.total_cost == approx(3 + 0.2 * 10, abs=1e-3)
    assert result.potential == approx(result.total_cost, abs=1e-3)
    assert p2p.certify(result).gains.gain.max() < 1e-3


def test_purchases_that_a_template_reads_are_not_spread_over_free_links(add):
    add(peak_fees("bought_kw"))
    result = p2p.clear(bakery(), "central")
    assert result.exchange.groupby("agent").bought_kw.sum().tolist() == approx([0, 10], abs=1e-5)
    assert result.total_cost == approx(0.2 * 10, abs=1e-5)


def test_its_limit_is_named_when_the_market_is_infeasible(add):
    add(peak_fees("electricity", fuse_kw=4))
    result = p2p.clear(bakery().replace(agents=[p2p.Agent("bakery", [p2p.Load([1, 5])])]), "central")
    assert "fuse_kw in the PeakFee of 'bakery' is 1 kW too low at 01:00" in result.message


def test_another_way_to_trade_stands_beside_the_links(add, clear):
    """The link carries 1 kW for nothing, and the exchange the other 3."""
    add(Exchange)
    agents = [p2p.Agent("plant", [p2p.Generator(max_kw=9, cost=0.1)]), p2p.Agent("home", [p2p.Load(4)])]
    links = [p2p.Link("plant", "home", limit_kw=[1, 1])]
    result = clear(p2p.Market(agents, p2p.Horizon(2), grid=p2p.Grid(price=0.3), links=links))
    assert result.converged
    assert result.trades.kw.tolist() == approx([1, 1], abs=1e-3)
    assert result.bills.fees.tolist() == approx([0, 2 * 3 * 0.02], abs=1e-4)
    assert result.potential == approx(2 * (4 * 0.1 + 3 * 0.02), abs=1e-4)
