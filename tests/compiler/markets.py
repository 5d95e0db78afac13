"""Devices and markets that are written in a line."""

from dataclasses import dataclass

import cvxpy as cp

import p2p_cvx as p2p


def custom(body, **attributes):
    """A class whose model is `body(self, x, time)`: a cost and constraints on its draw x."""

    @dataclass(frozen=True)
    class Custom(p2p.Device):
        a: float = 1.0
        b: p2p.Series = 1.0

        def model(self, time):
            x = cp.Variable(time.steps, name="x", **attributes)
            return p2p.Model(*body(self, x, time), {"electricity": x})

    return Custom


def alone(*devices, time=None, price=0.25, **fields):
    """Each device with an owner of its own, who only deals with the grid."""
    agents = [p2p.Agent(f"a{k}", [device]) for k, device in enumerate(devices)]
    grid = p2p.Grid(price=price, feed_in="net")
    return p2p.Market(agents, time or p2p.Horizon(2), grid=grid, links="none", **fields)


def drawn(market, method="central"):
    result = p2p.clear(market, method)
    assert result.converged, result.message
    return result.exchange.net_kw.tolist()
