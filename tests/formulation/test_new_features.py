"""A feature that the package does not have, as one reduction, on a market solved by hand."""

import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx.algorithms.registry import METHODS
from p2p_cvx.formulation import chain
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.game.trades import Trades, TradeTerms
from tests.cluster.threads import clear_in_threads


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
