"""Losses that are bought in the clearing, against pandapower's AC optimal power flow."""

import dataclasses

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import p2p_cvx as p2p
from tests.network.nets import selector, two_buses

PRICE = 0.2
NETS = {
    "case33bw": pn.case33bw,
    "cigre-mv": pn.create_cigre_network_mv,
    "kerber": pn.create_kerber_landnetz_freileitung_1,
}


def with_generators(net, **options):
    """Four generators whose costs rise through the grid's price, and so are dispatched by their losses."""
    kw = 1000 * net.load.p_mw.sum() / 30 if net.load.p_mw.sum() > 10 else 1000 * net.load.p_mw.sum() / 4
    agents = [
        p2p.Agent(
            f"plant{k}",
            [p2p.Generator(max_kw=kw, cost=0.17 + 0.01 * k, quadratic_cost=0.04 / kw)],
            bus=selector(net, bus),
        )
        for k, bus in enumerate(net.load.bus.sample(4, random_state=1))
    ]
    network = p2p.Network(net=net, **{"losses": True, "limits": "off"} | options)
    return p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=PRICE, feed_in=PRICE), network=network)


def optimal_flow(market):
    """What the generators and the losses cost, less what their power saves; and the price at each."""
    net = pp.from_json_string(pp.to_json(market.network.net))
    net.poly_cost = net.poly_cost.iloc[:0]
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.5, 1.5
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 1e4
    net.line["max_i_ka"] = net.line.max_i_ka.clip(upper=1)  # Its solver fails on a placeholder.
    net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -1e3, 1e3, -1e3, 1e3
    net.load["controllable"] = False
    pp.create_poly_cost(net, 0, "ext_grid", 1000 * PRICE)
    buses = net.load.bus.sample(4, random_state=1)
    for agent, bus in zip(market.agents, buses, strict=True):
        plant = agent.devices[0]
        bounds = {"min_p_mw": 0, "max_p_mw": plant.max_kw / 1000, "min_q_mvar": 0, "max_q_mvar": 0}
        index = pp.create_sgen(net, bus, 0, controllable=True, **bounds)
        pp.create_poly_cost(net, index, "sgen", 1e3 * plant.cost, cp2_eur_per_mw2=1e6 * plant.quadratic_cost)
    pp.runopp(
        net,
        numba=False,
        init="pf",
        calculate_voltage_angles=False,
        PDIPM_COSTTOL=1e-8,
    )
    return net.res_cost - 1000 * PRICE * net.load.p_mw.sum(), net.res_bus.lam_p[buses].to_numpy() / 1000


@pytest.mark.parametrize("method", ["central", "admm"])
@pytest.mark.parametrize("name", NETS)
def test_cost_and_prices_are_those_of_the_optimal_power_flow(name, method):
    market = with_generators(NETS[name]())
    result, (cost, prices) = p2p.clear(market, method=method), optimal_flow(market)
    assert result.converged
    assert result.potential == pytest.approx(cost, rel=1e-3)
    assert result.nodal_prices.price.to_numpy() == pytest.approx(prices, rel=1e-3)
    assert result.nodal_prices.losses.max() > 0.005 * PRICE


def one_cable(**options):
    home = p2p.Agent("home", [p2p.Load(40.0), p2p.Generator(max_kw=1, cost=9)], bus="end")
    network = p2p.Network(net=two_buses(), **{"losses": True} | options)
    return p2p.Market([home], p2p.Horizon(2, 0.5), grid=p2p.Grid(price=PRICE), network=network)


def test_the_bills_of_one_cable_worked_by_hand():
    root = np.sqrt(1 - 4 * 40 * 0.1 / 160)  # 40 kW behind 0.1 ohm at 400 V
    lost, marginal = 40 * 2 / (1 + root) - 40, 1 / root - 1
    result = p2p.clear(one_cable())
    assert result.potential == pytest.approx(PRICE * (40 + lost), rel=1e-5)
    assert result.nodal_prices.losses.to_numpy() == pytest.approx(PRICE * marginal, rel=1e-4)
    assert result.details["loss_cost"] == pytest.approx(PRICE * lost, rel=1e-4)
    assert result.bills.network[0] == pytest.approx(PRICE * marginal * 40, rel=1e-4)
    assert result.details["loss_surplus"] == pytest.approx(PRICE * (marginal * 40 - lost), rel=1e-3)
    assert result.details["congestion_rent"] == pytest.approx(0, abs=1e-9)
    assert result.accounts.total.sum() == pytest.approx(0, abs=1e-9)
    assert result.accounts.total.iloc[-1] == pytest.approx(-result.potential, rel=1e-4)


def test_losses_are_not_charged_twice():
    with pytest.raises(p2p.MarketError, match="charge for them twice"):
        p2p.clear(one_cable(), tariffs=p2p.LossAwareTariffs())


def test_losses_need_a_seller_and_the_ac_flow():
    market = one_cable()
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=99, cost=0.1)], bus="source")
    island = dataclasses.replace(
        market, agents=[*market.agents, plant], links=[p2p.Link("home", "plant")], grid=None
    )
    with pytest.raises(p2p.MarketError, match="bought from the grid"):
        p2p.clear(island)
    with pytest.raises(p2p.MarketError, match="leave ac_correction on"):
        p2p.clear(one_cable(ac_correction=False))
