"""Rolling operation on a feeder, against pandapower's own flow."""

import re

import numpy as np
import pandapower as pp
import pytest

import p2p_cvx as p2p
from tests.rolling.markets import assert_balanced


def lateral(load_kw):
    """A cheap plant behind a line of about 1,300 kVA, and a town near the source."""
    agents = [
        p2p.Agent("plant", [p2p.Generator(max_kw=2000, cost=0.1)], bus="722"),
        p2p.Agent("town", [p2p.Load(1800.0)], bus="701"),
        p2p.Agent("mine", [p2p.Load(load_kw)], bus="736"),
    ]
    return p2p.Market(
        agents,
        p2p.Horizon(4, 12),
        grid=p2p.Grid(price=0.3),
        links=p2p.all_links(agents, tariff=0.01),
        network=p2p.Network("ieee37", background=0.0, min_voltage_pu=0.95),
    )


def test_the_accounts_add_up_without_the_look_ahead():
    result = p2p.simulate(lateral(100.0), look_ahead_hours=12, method="central", prices="fair")
    whole = p2p.clear(lateral(100.0), "central", prices="fair")
    for name in ("congestion_rent", "losses_kwh", "max_loading_percent"):
        assert result.details[name] == pytest.approx(whole.details[name], rel=1e-3)
    assert result.details["congestion_rent"] > 1000
    assert result.accounts.market[:3].tolist() == result.bills.total.tolist()
    assert whole.accounts.market[:3].tolist() == whole.bills.total.tolist()
    assert result.accounts[["market", "network", "total"]].sum().tolist() == pytest.approx([0] * 3, abs=1e-6)
    assert_balanced(result)


def test_flows_are_those_of_the_delivered_schedule():
    result = p2p.simulate(lateral([100, 100, 1400, 100]), forecast=lateral(100.0), method="central")
    net = p2p.feeders.load("ieee37")
    net.load["scaling"] = 0.0
    for bus, kw in zip(("722", "701", "736"), result.exchange.net_kw[6:9], strict=True):
        pp.create_load(net, np.flatnonzero(net.bus.name == bus)[0], kw / 1000)
    pp.runpp(net, numba=False)
    assert result.details["max_loading_percent"] == pytest.approx(
        net.res_line.loading_percent.max(), abs=0.01
    )
    assert result.details["min_voltage_pu"] == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-5)
    assert not result.details["ac_safe"]
    assert re.match(
        r"window 2: as delivered, branch 710-736 is at .*; bus 736 is at 0.9", result.warnings[-1]
    )
