"""A switch's rated current is a limit of its own."""

import numpy as np
import pandapower as pp
import pytest

import p2p_cvx as p2p
from tests.network.nets import awkward_net, flows_by_pandapower, reported_draws, two_buses


def selling(net, bus, kw, **options):
    park = p2p.Agent("park", [p2p.Solar(kw, 1.0)], bus=bus)
    network = p2p.Network(net=net, **options)
    return p2p.Market([park], p2p.Horizon(1), grid=p2p.Grid(price=0.3, feed_in=0.05), network=network)


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "paper", "ac_correction": False}, {"model": "socp", "ac_correction": False}],
    ids=str,
)
def test_every_model_holds_the_weakest_switch_of_a_line(options):
    net = two_buses(ohms=1e-4, reactance=1e-4, amps=100)
    net.line["max_loading_percent"] = 50.0  # of the line's rating, and not of its switches'
    pp.create_switch(net, 0, 0, "l", in_ka=0.04)
    pp.create_switch(net, 1, 0, "l", in_ka=0.02, name="cable")
    result = p2p.clear(selling(net, "end", 60, **options), "central")
    assert -result.exchange.net_kw[0] == pytest.approx(np.sqrt(3) * 0.4 * 20, rel=1e-3)
    loading = dict(zip(result.loading.branch, result.loading.loading_percent, strict=True))
    assert loading == pytest.approx({"cable": 20, "switch 0": 50, "cable (switch 1)": 100}, abs=0.1)
    assert result.loading.loss_kw.sum() == pytest.approx(result.losses.ac_kw[0])
    assert result.nodal_prices.congestion[0] == pytest.approx(-0.05, abs=1e-3)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("et", "element", "at", "ka", "seller", "current"),
    [
        ("l", 40, "lv", 0.1, "end", "i_ka"),
        ("t", 9, "lv", 0.1, "end", "i_lv_ka"),
        ("t", 9, "b", 0.002, "end", "i_hv_ka"),
        ("t3", 4, "ten", 0.4, "ten", "i_lv_ka"),
        ("t3", 4, "hv", 0.05, "ten", "i_hv_ka"),
    ],
)
def test_runpp_finds_the_rated_current_at_the_switch(et, element, at, ka, seller, current):
    net = awkward_net()
    switch = pp.create_switch(net, net.bus.index[net.bus.name == at][0], element, et, in_ka=ka)
    market = selling(net, seller, 200 if seller == "end" else 30_000)
    result = p2p.clear(market)
    solved = next(flows_by_pandapower(market, *reported_draws(market, result)))
    table = {"l": "res_line", "t": "res_trafo", "t3": "res_trafo3w"}[et]
    assert solved[table][current][element] == pytest.approx(ka, rel=1e-3)
    assert result.details["ac_safe"] and result.details["max_loading_branch"] == f"switch {switch}"
