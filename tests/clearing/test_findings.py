"""What is doubtful about a result that has converged is named."""

from dataclasses import dataclass

import cvxpy as cp
import pytest

import p2p_cvx as p2p


def island(capacity_kw):
    agents = [
        p2p.Agent("mill", [p2p.Generator(max_kw=capacity_kw, cost=0.2)]),
        p2p.Agent("inn", [p2p.Load([3, 7])]),
    ]
    return p2p.Market(agents, p2p.Horizon(2, start="2025-01-01"))


@pytest.mark.parametrize("method", ["admm", "ppp", "central"])
def test_a_price_that_is_not_unique(method):
    (warning,) = p2p.clear(island(7), method).warnings
    assert "not unique for 'mill', 'inn' at 2025-01-01 01:00:" in warning
    assert not p2p.clear(island(7.5), method).warnings


@dataclass(frozen=True)
class Source(p2p.Device):
    carrier: str

    def model(self, time):
        kw = cp.Variable(time.steps, bounds=[0, 2])
        return p2p.Model(draws={self.carrier: -kw})


@pytest.mark.parametrize(
    ("device", "words"),
    [
        (Source("electricty"), "nothing takes 'electricty' from 'a', so none flows there; did you mean"),
        (Source("steam"), "nothing takes 'steam' from 'a'"),
        (p2p.GasBoiler(max_kw=5), "nothing supplies 'gas' to 'a'"),
    ],
)
def test_a_carrier_that_cannot_flow(device, words):
    market = p2p.Market([p2p.Agent("a", [device, p2p.Load(1)])], p2p.Horizon(2), grid=p2p.Grid(price=0.3))
    assert words in "\n".join(p2p.clear(market).warnings)
