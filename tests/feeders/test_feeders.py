import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import p2p_cvx as p2p


@pytest.mark.parametrize(
    ("name", "source_pu", "losses_kw", "lowest_pu", "lowest_bus", "loading"),
    [
        ("ieee33", 1.0, 202.68, 0.9131, "18", 52.6),
        ("ieee37", 1.0, 58.75, 0.9573, "740", 52.2),
        ("ieee123", 1.0, 99.40, 0.9446, "114", 101.1),
        ("ieee123", 1.05, 88.57, 0.9994, "114", 95.1),
        ("ieee123-meshed", 1.0, 91.43, 0.9494, "114", 100.7),
    ],
)
def test_feeder_at_full_load(name, source_pu, losses_kw, lowest_pu, lowest_bus, loading):
    net = p2p.feeders.load(name)
    net.load.scaling, net.ext_grid.vm_pu = 1.0, source_pu
    pp.runpp(net, numba=False)
    assert 1000 * net.res_line.pl_mw.sum() == pytest.approx(losses_kw, abs=0.006)
    assert net.res_bus.vm_pu.min() == pytest.approx(lowest_pu, abs=6e-5)
    assert net.bus.name[net.res_bus.vm_pu.idxmin()] == lowest_bus
    assert net.res_line.loading_percent.max() == pytest.approx(loading, abs=0.06)


@pytest.mark.parametrize("name", ["ieee123", "ieee123-meshed"])
def test_ieee123_keeps_usual_limits_by_default(name):
    net = p2p.feeders.load(name)
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent.max() < 85
    assert net.res_bus.vm_pu.between(0.955, 1.05).all()


def test_editing_a_loaded_net_changes_no_other():
    p2p.feeders.load("ieee33").line.max_i_ka = 0.0
    assert p2p.feeders.load("ieee33").line.max_i_ka.min() == 0.2


def test_pandapower_nets_load_by_either_name():
    assert {"cigre_lv", "cigre_mv", "mv_oberrhein", "case33bw"} <= set(p2p.feeders.names())
    assert p2p.feeders.load("create_cigre_network_mv").line.equals(p2p.feeders.load("cigre_mv").line)


@pytest.mark.parametrize("name", ["ieee73", "from_json", "sorted_from_json", "os"])
def test_a_name_calls_nothing_but_a_net(name):
    with pytest.raises(p2p.MarketError, match=f"no feeder '{name}'"):
        p2p.feeders.load(name)


def measured_net():
    """A year in SimBench's form, whose one profile is the clock's hour."""
    clock = pd.date_range("2016-01-01", "2016-12-31 23:45", freq="15min", tz="Europe/Berlin")
    table = pd.DataFrame({"time": clock.strftime("%d.%m.%Y %H:%M"), "hour": clock.hour + clock.minute / 60})
    return {"profiles": {"renewables": table}}


@pytest.mark.parametrize("start", ["2025-01-15", "2023-07-01", "2024-02-29", "2025-12-31 12:00"])
def test_profiles_are_means_at_the_same_clock_time(start):
    time = p2p.Horizon(8, 3, start)
    means = p2p.feeders.profiles(measured_net(), time)
    assert np.allclose(means.hour, time.index.hour + 1.375)


def test_profiles_finer_than_their_samples():
    means = p2p.feeders.profiles(measured_net(), p2p.Horizon(3, 1 / 6, "2025-03-03 10:00"))
    assert np.allclose(means.hour, [10, 10.125, 10.25])
