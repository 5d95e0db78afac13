"""What a net holds is honoured or named, from an object and from a file alike."""

import copy
import re
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import p2p_cvx as p2p
from p2p_cvx.network.check import check_network
from p2p_cvx.network.site import Site

HV, A, B, C, TEN, SPARE = range(6)


@cache
def _plain():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, [110, 20, 20, 20, 10, 20], name=["hv", "a", "b", "c", "ten", "spare"])
    pp.create_ext_grid(net, HV)
    pp.create_transformer(net, HV, A, "25 MVA 110/20 kV")
    pp.create_transformer3w(net, HV, C, TEN, "63/25/38 MVA 110/20/10 kV")
    pp.create_line(net, A, B, 4, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, B, 2.0, 0.5)
    pp.create_load(net, TEN, 1.0)
    return net


def plain(*changes):
    net = copy.deepcopy(_plain())
    for change in changes:
        change(net)
    return net


def put(kind, **cells):
    def change(net):
        for column, value in cells.items():
            net[kind][column] = value

    return change


def market_on(net=None, feeder=None, bus="b", **options):
    network = p2p.Network(feeder, net=net, limits="off", **options)
    agents = [p2p.Agent("x", [p2p.Load(0)], bus=bus)]
    return p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3), network=network)


def by_runpp(net):
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, max_iteration=50)
    return net


def tap_table(net, position=1):
    rows = {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.02], "angle_deg": [0, 3]}
    net["trafo_characteristic_table"] = pd.DataFrame(rows | {"vk_percent": [11.0, 14.0], "vkr_percent": 0.3})
    put("trafo", tap_dependency_table=True, id_characteristic_table=0, tap_pos=position)(net)


def twin_at_another_tap(net):
    pp.create_transformer(net, HV, SPARE, "25 MVA 110/20 kV")
    tap_table(net, [1, 0])


def slack_generator(net):
    net.ext_grid["in_service"] = False
    pp.create_gen(net, A, 5.0, in_service=False)
    pp.create_gen(net, B, 1.0, 0.995, scaling=0.5)
    pp.create_gen(net, HV, 7.0, slack=True, min_p_mw=2.4, max_p_mw=2.7)


def option(**options):
    return lambda net: pp.set_user_pf_options(net, **options)


def dc_line(net, **more):
    pp.create_dcline(net, C, B, 3.0, 1, 0.01, 1.0, 1.0, **more)


ZIP = put("load", const_z_p_percent=70.0, const_i_q_percent=100.0)
HOT = put("line", temperature_degree_celsius=80.0, alpha=0.004)
SECOND_TAP = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 2, "tap2_step_percent": 1.0}

HONOURED = {
    "ratio tap": [put("trafo", tap_pos=3)],
    "phase shifter": [
        put("trafo", tap_pos=3, tap_changer_type="Ideal", tap_step_percent=0, tap_step_degree=2)
    ],
    "second tap": [put("trafo", **SECOND_TAP, tap2_changer_type="Ratio")],
    "tap at the star point": [put("trafo3w", tap_pos=2, tap_at_star_point=True, tap_step_degree=0.0)],
    "tap table": [tap_table],
    "parallel and derated": [put("line", parallel=2, df=0.7), put("trafo", parallel=2, df=0.9)],
    "hot line": [HOT, option(consider_line_temperature=True, max_iteration=40, enforce_q_lims=False)],
    "dc line at a voltage-dependent load": [ZIP, lambda net: dc_line(net, max_p_mw=5)],
    "generator at a voltage-dependent load": [ZIP, lambda net: pp.create_gen(net, B, 3, 1.01, max_q_mvar=99)],
    "slack generator after idle sources": [slack_generator],
    "extended ward": [lambda net: pp.create_xward(net, B, 0.4, 0.1, 0.2, 0.1, 1, 9, 1.01)],
    "uneven impedance": [lambda net: pp.create_impedance(net, B, SPARE, 0.1, 0.2, 10, 0.2, 0.3, bt_pu=0.1)],
    "shunt at its second step": [lambda net: pp.create_shunt(net, B, -0.5, vn_kv=21, step=2, max_step=3)],
}


@pytest.mark.parametrize("name", HONOURED)
def test_what_is_honoured_gives_the_flow_of_runpp_and_no_warning(name):
    net = plain(*HONOURED[name])
    result, solved = p2p.clear(market_on(net)), by_runpp(net)
    expected = solved.res_bus.dropna(subset="vm_pu")
    assert result.voltages.voltage_pu.tolist() == pytest.approx(expected.vm_pu.tolist(), abs=1e-7)
    assert result.voltages.angle_degree.tolist() == pytest.approx(expected.va_degree.tolist(), abs=1e-5)
    assert result.loading.loading_percent[:2].tolist() == pytest.approx(
        [solved.res_line.loading_percent[0], solved.res_trafo.loading_percent[0]], abs=1e-4
    )
    assert result.warnings == ()


IDLE_TAPS = {
    "trafo 0 .* tap_changer_type": put("trafo", tap_pos=3, tap_changer_type=None),
    "trafo 0 .* such as 'Ratio'": put("trafo", tap_pos=3, tap_changer_type="Tabular"),
    "trafo 0 .* tap_side": put("trafo", tap_pos=3, tap_side="HV"),
    "trafo 0 .* tap_neutral": put("trafo", tap_pos=3, tap_neutral=np.nan),
    "trafo 0 .* tap_step_percent": put("trafo", tap_pos=3, tap_step_percent=np.nan, tap_step_degree=5.0),
    "trafo 0 .* tap2_changer_type": put("trafo", **SECOND_TAP),
    "trafo3w 0 .* tap_changer_type": put("trafo3w", tap_pos=3, tap_changer_type=None),
    "trafo3w 0 .* tap_step_degree": put("trafo3w", tap_pos=3, tap_at_star_point=True, tap_step_degree=np.nan),
}


@pytest.mark.parametrize("words", IDLE_TAPS)
def test_a_tap_is_named_where_runpp_ignores_it(words):
    net = plain(IDLE_TAPS[words])
    assert np.allclose(by_runpp(net).res_bus.vm_pu, by_runpp(plain()).res_bus.vm_pu, equal_nan=True)
    (note,) = Site(market_on(net)).notes
    assert re.search(words, note)


NAMED = {
    "controller 0 is not run": lambda net: DiscreteTapControl(net, 0, 1.04, 1.06),
    "trafo 0 keeps its tap_pos": put("trafo", tap_pos=12),
    "trafo_characteristic_table lacks": lambda net: tap_table(net, 2),
    "trafo 0, 1 shares its id_characteristic_table": twin_at_another_tap,
    "tap_dependent_impedance, which is not applied": put("trafo", tap_dependent_impedance=True),
    "shunt 0 keeps its step": lambda net: pp.create_shunt(net, B, 0.1, step=3, max_step=2),
    "switch 0 joins two buses into one": lambda net: pp.create_switch(net, B, SPARE, "b", in_ka=0.01),
    "switch 0 has a z_ohm": lambda net: pp.create_switch(net, A, 0, "l", z_ohm=2),
    "switch 0 is not limited": lambda net: pp.create_switch(net, A, 0, "l", in_ka=0),
    "switch 0 is not at an end": lambda net: (pp.create_switch(net, A, 0, "l"), put("switch", bus=C)(net)),
    "load 0 depends on the voltage": lambda net: (ZIP(net), pp.create_sgen(net, B, 1.0)),
    "load 2 depends on the voltage": lambda net: pp.create_load(net, B, 0.001, const_z_p_percent=100),
    "line 0 has a temperature": HOT,
    "has a min_vm_pu that is no usable limit": put("bus", min_vm_pu=95.0, max_vm_pu=2.0),
    "line 0 has a max_loading_percent that is no usable limit": put("line", max_loading_percent=0.0),
    "line 0 is marked tdpf": put("line", tdpf=True),
    "load 0 has no value for in_service": put("load", in_service=[np.nan, True]),
    "sgen 0 is controllable": lambda net: pp.create_sgen(net, B, 1.0, controllable=True),
    "sgen 0 keeps its p_mw": lambda net: pp.create_sgen(net, B, 1.0, max_p_mw=0.5),
    "gen 0 keeps its vm_pu": lambda net: pp.create_gen(net, B, 1.0, 1.01, max_vm_pu=1.0),
    "dcline 0 keeps its p_mw": lambda net: dc_line(net, max_p_mw=2),
    "dcline 0 has an end that is not supplied": lambda net: pp.create_dcline(net, SPARE, B, 1, 0, 0, 1, 1),
    "option enforce_q_lims": option(enforce_q_lims=True),
    "option run_control": option(run_control=True),
    "option of_next_year": option(of_next_year=2),
    "net.line.max_p_mw": put("line", max_p_mw=0.1),
    "net.fuse_box": lambda net: net.update(fuse_box=pd.DataFrame({"bus": [B], "amps": [3]})),
    "gen 0 goes beyond its max_q_mvar": lambda net: pp.create_gen(net, B, 0.0, 1.02, max_q_mvar=0.1),
    "dcline 0 goes beyond its min_q_to_mvar": lambda net: dc_line(net, min_q_to_mvar=5.0),
    "impedance 0 carries more": lambda net: (
        pp.create_impedance(net, B, SPARE, 0.01, 0.01, 0.5),
        pp.create_load(net, SPARE, 0.6),
    ),
}


@pytest.mark.parametrize("words", NAMED)
def test_what_is_not_honoured_is_named(words, tmp_path):
    net = plain(NAMED[words])
    pp.to_json(net, str(tmp_path / "net.json"))
    from_object, from_file = (p2p.clear(market_on(given)).warnings for given in (net, tmp_path / "net.json"))
    assert from_object == from_file
    assert sum(words in warning for warning in from_object) == 1


@pytest.mark.parametrize("quantity", ["p_mw", "q_mvar"])
@pytest.mark.parametrize("margin", [-0.001, 0.001])
def test_a_sources_bounds_are_judged_by_what_it_feeds(quantity, margin):
    net = plain(
        lambda net: pp.create_load(net, HV, 0.7, 0.2),
        lambda net: pp.create_ward(net, HV, 0.3, 0.1, 0.2, 0.1),
        lambda net: pp.create_dcline(net, HV, B, 0.5, 1, 0, 1.0, 1.0, min_q_from_mvar=0, max_q_from_mvar=0),
    )
    solved = by_runpp(net)
    fed = solved.res_ext_grid[quantity][0] - (quantity == "q_mvar") * solved.res_dcline.q_from_mvar[0]
    net.ext_grid[f"max_{quantity}"] = fed + margin
    warnings = p2p.clear(market_on(net)).warnings
    assert any(f"ext_grid 0 goes beyond its max_{quantity}" in text for text in warnings) == (margin < 0)


@pytest.mark.parametrize(
    "feeder",
    [
        "ieee123",
        "cigre_lv",
        "cigre_mv",
        "cigre_hv",
        "case33bw",
        "case9",
        "mv_oberrhein",
        "example_multivoltage",
    ],
)
def test_an_ordinary_net_draws_no_warning(feeder):
    net = p2p.feeders.load(feeder)
    source = net.ext_grid.bus.iloc[0]
    name = net.bus.name[source]
    assert Site(market_on(feeder=feeder, bus=str(source if pd.isna(name) else name))).notes == ()


@pytest.mark.parametrize(
    ("words", "change"),
    [
        ("load 0, 1 has neither True nor False", put("load", in_service="False")),
        ("line 0 has a to_bus that the net lacks", put("line", to_bus=-1)),
        (
            "switch 0 joins a bus that the net lacks",
            lambda net: (pp.create_switch(net, B, SPARE, "b"), put("switch", element=9)(net)),
        ),
        ("index of net.load", lambda net: net.update(load=net.load.set_axis([0, 0]))),
        ("net.sgen is no table", lambda net: net.update(sgen=None)),
        ("user_pf_options is no dict", lambda net: net.update(user_pf_options=[1])),
        ("bus 1000000000000, pandapower would hold", lambda net: pp.create_bus(net, 20, index=10**12)),
    ],
)
def test_a_net_that_pandapower_would_misread_is_refused(words, change):
    with pytest.raises(p2p.MarketError, match=words):
        check_network(market_on(plain(change)))
