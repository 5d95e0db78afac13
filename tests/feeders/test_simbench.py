"""A real SimBench grid, against SimBench's own absolute profiles and `runpp`."""

import pandapower as pp
import pytest
import simbench

import p2p_cvx as p2p

CODE = "1-MV-urban--0-sw"  # its transformers are one tap below neutral


def test_a_grid_follows_its_taps_and_profiles_without_a_warning():
    net = p2p.feeders.load(CODE)
    agent = p2p.Agent("idle", [p2p.Load(0)], bus=net.bus.name[net.load.bus.iloc[0]])
    time = p2p.Horizon(1, 0.25, "2025-01-02 12:00")
    network = p2p.Network(CODE, profiles=True)
    result = p2p.clear(p2p.Market([agent], time, grid=p2p.Grid(price=0.3), network=network))

    for (kind, column), values in simbench.get_absolute_values(net, True).items():
        if len(net[kind]):
            net[kind][column] = values.loc[96 + 48]
    # The tap, written into the winding.
    net.trafo["vn_hv_kv"] *= 1 + net.trafo.tap_pos * net.trafo.tap_step_percent / 100
    assert (net.trafo.tap_pos == -1).all()
    net.trafo["tap_pos"] = 0
    pp.runpp(net, numba=False)
    assert result.voltages.voltage_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-6)
    assert result.warnings == ()
