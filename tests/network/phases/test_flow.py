"""The flow in three phases, against power-grid-model, pandapower and the balanced flow."""

import dataclasses

import numpy as np
import pandapower as pp
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from tests.network.phases.nets import (
    PHASES,
    by_phase,
    homes,
    independent_flow,
    random_feeder,
    unbalance_percent,
)

EARTHED = [("D", "yn", 5), ("D", "yn", 11), ("YN", "yn", 0), ("YN", "yn", 6)]


def assert_same_flow(market):
    result = p2p.clear(market, method="central")
    voltages, loading = independent_flow(market, result)
    assert by_phase(result.voltages, "voltage_pu") == pytest.approx(np.abs(voltages), abs=1e-6)
    assert by_phase(result.loading, "loading_percent") == pytest.approx(loading, abs=1e-3)
    unbalance = by_phase(result.voltages, "unbalance_percent")[..., 0]
    assert unbalance == pytest.approx(unbalance_percent(voltages), abs=1e-4)
    return result


@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 1000), st.sampled_from(EARTHED), st.integers(0, 2))
def test_random_feeders_have_the_flow_of_power_grid_model(seed, group, loops):
    net = random_feeder(seed, high=group[0], low=group[1], clock=group[2], loops=loops)
    result = assert_same_flow(homes(net, seed=seed, on=[*PHASES, None, "a"], limits="off"))
    assert result.details["max_unbalance_percent"] > 0.01


def test_a_zigzag_winding_carries_the_neutral_current():
    net = random_feeder(high="Y", low="zn")
    net.trafo[["vk0_percent", "vkr0_percent"]] *= 0.1  # As power-grid-model takes it.
    assert_same_flow(homes(net, on=["a"], limits="off"))


@pytest.mark.parametrize(("high", "low", "clock"), [("Y", "d", 5), ("D", "d", 0), ("YN", "d", 11)])
def test_behind_a_delta_nothing_hangs_on_one_phase(high, low, clock):
    net = random_feeder(high=high, low=low, clock=clock, own_loads=False)
    net.line["c0_nf_per_km"] = 0.0
    assert p2p.clear(homes(net, on=[None])).details["max_unbalance_percent"] < 1e-6
    with pytest.raises(p2p.MarketError, match=r"agent 'home0'.*no path to earth"):
        p2p.clear(homes(net))
    pp.create_asymmetric_load(net, 3, p_a_mw=0.002)
    with pytest.raises(p2p.MarketError, match=r"n1 on phase a.* has no path to earth"):
        p2p.clear(homes(net, on=[None]))


def test_a_weak_source_and_delta_loads_agree_with_pandapower():
    net = random_feeder(source={"s_sc_max_mva": 3.0, "rx_max": 0.3, "x0x_max": 2.0, "r0x0_max": 0.2})
    net.asymmetric_load.loc[0, "type"] = "delta"
    net.trafo["mag0_percent"] = 1e8
    alone = p2p.Agent("idle", [p2p.Load(0.0), p2p.Solar(1.0, 0.0)], bus="n1")
    market = p2p.Market(
        [alone], p2p.Horizon(1), grid=p2p.Grid(price=0.3), network=p2p.Network(net=net, phases=3)
    )
    ours = by_phase(p2p.clear(market).voltages, "voltage_pu")[0]
    pp.runpp_3ph(net, numba=False, tolerance_mva=1e-10)
    assert ours == pytest.approx(net.res_bus_3ph[[f"vm_{p}_pu" for p in PHASES]].to_numpy(), abs=2e-5)
    assert np.ptp(ours[0]) > 2e-4


@pytest.mark.parametrize("losses", [False, True])
def test_a_symmetric_market_gives_the_balanced_result(losses):
    net = random_feeder(3, own_loads=False)
    three = homes(net, on=[None], solar_kw=50, max_voltage_pu=1.06, losses=losses)
    one = dataclasses.replace(three, network=dataclasses.replace(three.network, phases=1))
    three, one = (p2p.clear(market, method="central") for market in (three, one))
    assert one.details["congestion_rent"] > 0.1
    assert three.potential == pytest.approx(one.potential, rel=1e-5)
    assert three.details["losses_kwh"] == pytest.approx(one.details["losses_kwh"], rel=1e-3)
    assert three.nodal_prices.price.to_numpy() == pytest.approx(one.nodal_prices.price, abs=1e-4)
    assert three.voltages.voltage_pu.to_numpy() == pytest.approx(one.voltages.voltage_pu.repeat(3), abs=1e-5)
    assert three.branches.rating_kva.to_numpy() == pytest.approx(one.branches.rating_kva)


@pytest.mark.parametrize(
    ("table", "column", "words"),
    [
        ("line", "r0_ohm_per_km", "line .*lacks r0_ohm_per_km"),
        ("ext_grid", "s_sc_max_mva", "lacks s_sc_max_mva"),
        ("trafo", "vector_group", "no known vector_group"),
        ("trafo", "vk0_percent", "lacks vk0_percent"),
    ],
)
def test_missing_data_is_named(table, column, words):
    net = random_feeder()
    del net[table][column]
    with pytest.raises(p2p.MarketError, match=words):
        p2p.clear(homes(net))


def test_an_element_without_a_model_is_named():
    net = random_feeder()
    pp.create_gen(net, 3, 0.01, name="mill")
    with pytest.raises(p2p.MarketError, match=r"mill.* has no model in three phases"):
        p2p.clear(homes(net))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"phases": 2}, "phases is 2"),
        ({"phases": 1, "max_unbalance_percent": 2}, "no unbalance to limit"),
        ({"model": "socp"}, "knows nothing of phases"),
    ],
)
def test_options_that_cannot_work_are_refused(options, words):
    with pytest.raises(p2p.MarketError, match=words):
        p2p.clear(homes(random_feeder(), **options))


def test_a_spare_transformer_that_is_switched_off_changes_nothing():
    net = random_feeder()
    before = p2p.clear(homes(net), method="central").voltages.voltage_pu
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, "vector_group"] = "Dy"
    pp.create_switch(net, net.trafo.hv_bus[1], 1, "t", closed=False)
    after = p2p.clear(homes(net), method="central").voltages.voltage_pu
    assert after.to_numpy() == pytest.approx(before, abs=1e-5)
